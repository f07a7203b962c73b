//! `cowi`: the coordinator with index (Cahsai, Ntarmos, Anagnostopoulos and Triantafillou, ICDCS
//! 2017).
//!
//! Rows are the leaves of a quadtree, of up to α points. The tree stays in memory, so a search
//! reads nothing but rows, nearest first. α is as small as the memory for the tree allows.

use nearflow_spatial::Rect;

use super::rules::LayoutRules;
use crate::error::Result;
use crate::leaves::{Fork, Leaf};
use crate::options::{BuildOptions, MOST_CAPACITY};
use crate::searcher::Searcher;

/// A smaller α saves less in a scan than it costs in reads.
const LEAST_DERIVED_ALPHA: u64 = 512;

/// The rules of `cowi`.
pub struct Cowi;

impl LayoutRules for Cowi {
    fn capacity(&self, options: &BuildOptions, points: u64) -> u64 {
        // Where points are even, a quadtree's leaves may be only a quarter full.
        let tree_bytes = 4 * points * (size_of::<Fork>() + size_of::<Leaf>()) as u64;
        tree_bytes.div_ceil(options.memory.max(1)).clamp(LEAST_DERIVED_ALPHA, MOST_CAPACITY)
    }

    fn is_quadtree(&self) -> bool {
        true
    }

    fn has_cell_table(&self) -> bool {
        false
    }

    fn search(&self, searcher: &mut Searcher<'_>, _: u32) -> Result<()> {
        let Searcher { header, tree, metric, filter, .. } = *searcher;
        let limit = searcher.best.limit();
        let is_wanted = |region: &Rect| filter.may_want(region);
        tree.nearest_first(&metric, header.bounds, limit, is_wanted, |leaf| {
            searcher.read_row(leaf.key)
        })
    }
}
