//! Square cells: the [`Frame`] that lays them over the objects, the [`Zone`]s that a query asks
//! round by round, and the index that holds one worker's cells.

mod frame;
mod index;
mod search;
mod zone;

pub(crate) use frame::hilbert;
pub use frame::{Cell, Frame, Quad};
pub use index::Cells;
pub(crate) use index::{Extended, take_out};
pub use zone::{Reach, Zone};
