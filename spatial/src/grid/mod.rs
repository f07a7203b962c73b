//! Square cells: the [`GridFrame`] that lays them over the objects, and the [`CellSet`]s that a query asks
//! round by round.

mod frame;
mod zone;

pub(crate) use frame::hilbert;
pub use frame::{GridCell, GridFrame, Quad};
pub use zone::{CellSet, Reach};
