//! The index that holds one worker's cells of a grid.

mod index;
mod search;

pub use index::CellIndex;
