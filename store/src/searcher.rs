//! Searching a store: the nearest rows first, until the next lies beyond the k-th point so far.

use hashbrown::HashSet;
use nearflow_model::ReadCounts;
use nearflow_spatial::{QueryMetric, StringArena, TopK};

use crate::error::Result;
use crate::leaves::CutTree;
use crate::tables::{
    Header, LeafEntry, LeafRow, PointFilter, ReadSnapshot, ReadTables, StoredUpdate, Table,
};

/// After this many doublings, the region has no limit.
const MOST_DOUBLINGS: u32 = 14;

/// One search, with the steps that the layouts build theirs from.
pub(crate) struct Searcher<'a> {
    pub header: &'a Header,
    pub tables: &'a ReadSnapshot,
    /// Empty where a cell table finds the rows.
    pub tree: &'a CutTree,
    pub filter: &'a PointFilter<'a>,
    /// Hears of each point that is among the best for a time.
    pub taken: &'a mut dyn FnMut(StoredUpdate<'_>),
    pub metric: QueryMetric,
    pub best: &'a mut TopK,
    /// Holds the long ids in `best`.
    pub arena: StringArena,
    pub counts: &'a mut ReadCounts,
}

impl Searcher<'_> {
    /// Offers the points of a row to `best`. None if the row is malformed.
    pub fn offer(&mut self, bytes: &[u8]) -> Option<()> {
        let row = LeafRow::read(bytes)?;
        self.counts.rows += 1;
        self.counts.points += row.count() as u64;
        row.offer(&self.metric, self.filter, self.best, &mut self.arena, self.taken)
    }

    /// Reads the row with this key, and returns the new limit of the search.
    pub fn read_row(&mut self, key: u64) -> Result<f64> {
        let tables = self.tables;
        tables.get(Table::Rows, key, |bytes| self.offer(bytes)).map(|()| self.best.limit())
    }

    /// The `min_dist` and key of each leaf within the limit, from the cells within `radius`. A leaf
    /// is listed in every cell that it touches, so those `seen` are left out.
    pub fn leaves(&mut self, radius: f64, seen: &mut HashSet<u64>) -> Result<Vec<(f64, u64)>> {
        let (header, tables, mut leaves) = (self.header, self.tables, Vec::new());
        let score_limit = self.metric.score_limit(self.best.limit());
        for run in header.grid.runs(&self.metric, radius, header.bounds) {
            tables.scan_run(Table::Cells, run, &mut |_, cell| {
                self.counts.cells += 1;
                let min_dists = LeafEntry::all(cell)
                    .filter(|entry| self.filter.may_want(&entry.bounds))
                    .map(|entry| (self.metric.min_dist(&entry.bounds), entry.leaf.key));
                leaves.extend(
                    min_dists
                        .filter(|&(min_dist, key)| min_dist <= score_limit && seen.insert(key)),
                );
                Ok(true)
            })?;
        }
        Ok(leaves)
    }

    /// The search through a cell table. It widens its radius until that holds k points, and then
    /// reads the rest of the circle through the k-th.
    pub fn widen(&mut self, mut radius: f64) -> Result<()> {
        let (header, mut seen, mut doublings) = (self.header, HashSet::new(), 0);
        let nearest = self.metric.floor(self.metric.min_dist(&header.bounds));
        loop {
            let mut leaves = self.leaves(radius, &mut seen)?;
            leaves.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            for (min_dist, key) in leaves {
                if min_dist <= self.metric.score_limit(self.best.limit()) {
                    self.read_row(key)?;
                }
            }
            if self.best.limit() <= radius || seen.len() as u64 == header.rows {
                return Ok(());
            }
            let wider = nearest + header.grid.step(&self.metric) * f64::from(1 << doublings);
            let is_last = self.best.is_full() || doublings == MOST_DOUBLINGS;
            radius = if is_last { self.best.limit() } else { wider.min(self.best.limit()) };
            doublings += 1;
        }
    }
}
