//! `gorder` and `gorder-classic`: the kNN join of Gorawski and Gębczyk (ICEIS 2007).
//!
//! Each worker runs the Gorder join of [`GorderIndex`] between its own objects and each batch of
//! queries. The join is sharded by the slabs and the two rounds of `dknn`, so neither set is copied
//! to every worker. `docs/standing.md` lists the departures from the paper.

use std::rc::Rc;

use nearflow_operators::{Directory, Plan};
use nearflow_spatial::{GorderIndex, GorderSettings, LocalIndex, Space};

use crate::dknn::SlabDirectory;

pub(crate) struct GorderPlan {
    pub space: Space,
    pub settings: GorderSettings,
    pub workers: usize,
    pub is_classic: bool,
}

impl Plan for GorderPlan {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        let new = if self.is_classic { GorderIndex::classic } else { GorderIndex::new };
        Box::new(new(self.space, self.settings))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(SlabDirectory::new(self.space, self.workers))
    }

    fn is_plain(&self) -> bool {
        // The objects that move within an epoch are searched by strips, and not by a join.
        !self.is_classic
    }
}
