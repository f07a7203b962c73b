//! The last report of each object of one Entrance, and what has changed since the indexes heard.

mod apply;
mod expiry;
mod id_table;
mod journal;
mod lookahead;
mod paged;
mod sample;
mod state;
mod tidy;
mod versions;

pub(crate) use state::Registry;
pub(crate) use versions::Versions;
