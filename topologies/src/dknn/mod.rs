//! The systems of Yu, Liu, Yu and Pu, *Scalable Distributed Processing of k Nearest Neighbor
//! Queries over Moving Objects* (TKDE 2015): DKNN as published, DKNN tuned, and the paper's three
//! baselines.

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
