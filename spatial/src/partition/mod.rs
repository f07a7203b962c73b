//! Dividing space among workers: in vertical slabs, or in the cells of a grid.

mod cell_set;
mod chord_ring;
mod grid;
mod hilbert;
mod load;
mod quad;
mod sample;
mod slabs;

pub use cell_set::{CellSet, Reach};
pub use chord_ring::ChordRing;
pub use grid::Grid;
pub use hilbert::hilbert;
pub use load::{HistogramBucket, RangeLoad};
pub use quad::{GridCell, Quad};
pub use sample::WeightedSample;
pub use slabs::Slabs;
