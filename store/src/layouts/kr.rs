//! `kr`: the KR+ index (Wei, Hsu, Peng and Lee, Pervasive and Mobile Computing).
//!
//! Rows are small leaves that do not overlap, of m to M points, keyed by the Hilbert value of their
//! centres. The *key table* lists the leaves that touch each cell of a grid.
//!
//! The paper takes its leaves from an R+-tree. Here they come from a binary k-d tree, which halves
//! a full leaf across its longer side. No search reads the tree: it only sends updates to their
//! leaves.

use hashbrown::HashSet;
use nearflow_spatial::UNLIMITED;

use super::rules::LayoutRules;
use crate::error::{Result, damaged};
use crate::options::BuildOptions;
use crate::searcher::Searcher;
use crate::tables::{ReadTables, Table};

const DEFAULT_CAPACITY: u64 = 250;

/// The rules of `kr`.
pub struct Kr;

impl LayoutRules for Kr {
    fn capacity(&self, options: &BuildOptions, _: u64) -> u64 {
        options.least.map_or(0, |least| least.saturating_mul(2)).max(DEFAULT_CAPACITY)
    }

    fn least(&self, options: &BuildOptions, capacity: u64) -> u64 {
        options.least.unwrap_or(capacity / 2)
    }

    fn is_quadtree(&self) -> bool {
        false
    }

    fn has_cell_table(&self) -> bool {
        true
    }

    fn search(&self, searcher: &mut Searcher<'_>, k: u32) -> Result<()> {
        if k == UNLIMITED { read_range(searcher) } else { searcher.widen(0.0) }
    }
}

/// Reads every leaf within the limit, each run of adjacent keys in one scan.
fn read_range(searcher: &mut Searcher<'_>) -> Result<()> {
    let leaves = searcher.leaves(searcher.best.limit(), &mut HashSet::new())?;
    let mut keys: Vec<u64> = leaves.into_iter().map(|leaf| leaf.1).collect();
    keys.sort_unstable_by(|a, b| b.cmp(a));
    let tables = searcher.tables;
    while let Some(&first) = keys.last() {
        tables.scan(Table::Rows, first..=keys[0], &mut |key, bytes| {
            let is_wanted = keys.pop_if(|next| *next == key).is_some();
            if is_wanted {
                searcher.offer(bytes).ok_or_else(|| damaged("a row"))?;
            }
            Ok(is_wanted && !keys.is_empty())
        })?;
        if keys.last() == Some(&first) {
            return Err(damaged("a row"));
        }
    }
    Ok(())
}
