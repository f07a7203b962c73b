//! `coni`: the coordinator with no index (Cahsai, Ntarmos, Anagnostopoulos and Triantafillou, ICDCS
//! 2017).
//!
//! Rows are the leaves of a quadtree, as in COWI, but a *meta table* on disk finds them, so memory
//! does not follow the size. That table has the form of KR+'s key table, and both use one search,
//! [`Searcher::widen`]. CONI's own parts are its quadtree, its larger rows and its coarser grid.

use nearflow_spatial::UNLIMITED;

use super::rules::LayoutRules;
use crate::error::Result;
use crate::leaves::HilbertGrid;
use crate::options::BuildOptions;
use crate::searcher::Searcher;

const DEFAULT_ALPHA: u64 = 2000;

/// The rules of `coni`.
pub struct Coni;

impl LayoutRules for Coni {
    fn capacity(&self, _: &BuildOptions, _: u64) -> u64 {
        DEFAULT_ALPHA
    }

    fn is_quadtree(&self) -> bool {
        true
    }

    fn has_cell_table(&self) -> bool {
        true
    }

    /// A few leaves to a cell.
    fn grid_order(&self, rows: u64) -> Option<u32> {
        Some((rows.ilog2() / 2).min(HilbertGrid::MOST_ORDER))
    }

    fn search(&self, searcher: &mut Searcher<'_>, k: u32) -> Result<()> {
        searcher.widen(if k == UNLIMITED { searcher.best.limit() } else { 0.0 })
    }
}
