//! What sets one layout apart from another.

use crate::error::Result;
use crate::options::BuildOptions;
use crate::searcher::Searcher;

/// The choices of one paper's system. Building, applying and the bytes of a row are common to all.
pub(crate) trait LayoutRules {
    /// The most points in a row, for a store of this many, unless the user has said.
    fn capacity(&self, options: &BuildOptions, points: u64) -> u64;

    /// A row with fewer points than this gives them to its neighbour.
    fn least(&self, _options: &BuildOptions, _capacity: u64) -> u64 {
        1
    }

    /// Whether a full leaf is cut in quarters. Otherwise it is halved at the median.
    fn is_quadtree(&self) -> bool;

    /// Whether a table on disk lists the leaves of each grid cell. Otherwise the tree is in memory.
    fn has_cell_table(&self) -> bool;

    /// The order of that grid for this many rows. None fits the cells to the mean leaf.
    fn grid_order(&self, _rows: u64) -> Option<u32> {
        None
    }

    /// Leaves the answer in `searcher.best`.
    fn search(&self, searcher: &mut Searcher<'_>, k: u32) -> Result<()>;
}
