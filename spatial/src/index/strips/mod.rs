//! The Dynamic Strip Index (Yu, Liu, Yu and Pu, TKDE 2015), for one worker.
//!
//! [`list`] holds the strips, [`routing`] takes changes to them, and [`split_merge`] keeps them to size. A strip
//! is either [`unordered`], as published, or [`ordered`] along its length. Ordered strips are changed by [`patch`]
//! or [`rebuild`], and are searched by [`guess`], or failing that by [`branch_and_bound`]. [`delta`] builds on
//! them to hold the objects that move during an epoch, and [`valued`] to filter them.

mod branch_and_bound;
mod cut;
mod delta;
mod estimate;
mod guess;
mod last_blocks;
mod list;
mod mask;
mod ordered;
mod patch;
mod period;
mod rebuild;
mod routing;
mod search_order;
mod slot_values;
mod split_merge;
mod tuned;
mod unordered;
mod validity;
mod valued;

pub use cut::Occupancy;
pub use delta::Delta;
pub use tuned::OrderedStrips;
pub use validity::Validity;

/// One family of strips as published. A removal or a search reads whole strips of up to θ objects.
pub type ClassicStrips = list::StripIndex<unordered::UnorderedStrip>;
