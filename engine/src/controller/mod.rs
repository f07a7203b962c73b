//! XXX

mod handle;
mod interleave;
mod stages;

pub use handle::Controller;
pub use interleave::QUERIES_WORTH_AN_EPOCH;
