//! XXX

mod classic;
mod grid;
mod replicated;
mod scan;
mod tuned;

pub(crate) use classic::Classic;
pub(crate) use grid::Grid;
pub(crate) use replicated::Replicated;
pub(crate) use scan::Scan;
pub(crate) use tuned::{Dknn, Local};
