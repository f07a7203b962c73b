//! What every process knows of the fences: their latest events, and each one's definition and count.

mod board;
mod event;
mod kept;

pub(crate) use board::{BoardEntry, BoardNews, FenceBoard};
pub(crate) use event::{EventFrame, FenceEvent};
pub(crate) use kept::KeptEvents;
