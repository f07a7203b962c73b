//! The index that holds one worker's cells of a grid.

mod index;
mod search;

pub use index::Cells;
pub(crate) use index::{Extended, take_out};
