//! The caller's side of an engine: sending it updates, queries and ticks, in order.

mod handle;
mod interleave;
mod stages;

pub use handle::Controller;
pub use interleave::QUERIES_WORTH_AN_EPOCH;
