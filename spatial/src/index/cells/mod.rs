//! The index that holds one worker's cells of a grid.

mod index;
mod search;

pub use index::CellIndex;
pub(crate) use index::{ExtendedObject, take_out};
