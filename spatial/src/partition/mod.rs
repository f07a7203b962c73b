//! Square cells: the [`GridFrame`] that lays them over the objects, and the [`CellSet`]s that a query asks
//! round by round.

mod cell_set;
mod chord_ring;
mod grid;
mod sample;
mod slabs;

pub use cell_set::{CellSet, Reach};
pub use chord_ring::ChordRing;
pub use grid::{GridCell, GridFrame, Quad, hilbert};
pub use sample::WeightedSample;
pub use slabs::Slabs;
