//! Square cells: the [`Frame`] that lays them over the objects, and the [`Zone`]s that a query asks
//! round by round.

mod frame;
mod zone;

pub(crate) use frame::hilbert;
pub use frame::{Cell, Frame, Quad};
pub use zone::{Reach, Zone};
