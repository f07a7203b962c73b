//! XXX

mod classic;
mod grid;
mod replicated;
mod scan;
mod tuned;

pub(crate) use classic::ClassicPlan;
pub(crate) use grid::GridPlan;
pub(crate) use replicated::ReplicatedPlan;
pub(crate) use scan::ScanPlan;
pub(crate) use tuned::{DknnPlan, SlabDirectory};
