//! Putting rows in time order, and stepping through them.

mod batches;
mod cursor;
mod leaps;
mod live;
mod merge;
mod sort;

pub(crate) use batches::{TimedBatch, TimedBatches, TimedRows, verify_order};
pub use cursor::Cursor;
pub(crate) use leaps::warn_of_last_leap;
pub(crate) use live::live;
pub(crate) use merge::merge;
pub(crate) use sort::sort;
