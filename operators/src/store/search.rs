//! Searching a store: the nearest rows first, until the next lies beyond the k-th point so far.

use hashbrown::HashSet;
use nearflow_spatial::leaves::{HilbertGrid, LeafRow};
use nearflow_spatial::{HitSpan, Hits, QueryMetric, Search, StringArena, TopK, UNLIMITED};

use super::cells::LeafEntry;
use super::header::Layout;
use super::kv::{ReadTables, Table};
use super::{Result, Store, damaged};
use crate::counters::Counters;

/// After this many doublings, the region has no limit.
const MOST_DOUBLINGS: u32 = 14;

struct Searcher<'a> {
    store: &'a Store,
    counters: &'a Counters,
    kind: &'a [u8],
    metric: QueryMetric,
    best: &'a mut TopK,
    arena: StringArena,
}

impl Store {
    /// As [`LocalIndex::search`](nearflow_spatial::LocalIndex::search), for one kind or for all.
    pub(crate) fn search(
        &self,
        kind: &[u8],
        searches: &[Search],
        counters: &Counters,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        // Searches in one place read the same rows.
        let mut order: Vec<usize> = (0..searches.len()).collect();
        let curve = HilbertGrid::over(self.header.root, 10);
        order.sort_by_cached_key(|&i| curve.key(searches[i].shape.anchor()));
        let mut best = TopK::default();
        for i in order {
            let search = &searches[i];
            let (metric, radius) = QueryMetric::of(self.space(), search.shape);
            best.reset(search.k, radius);
            let mut searcher = Searcher {
                store: self,
                counters,
                kind,
                metric,
                best: &mut best,
                arena: StringArena::default(),
            };
            searcher.run(search.k).unwrap_or_else(|error| (self.on_failure)(error));
            spans[i] = searcher.best.finish(
                &searcher.arena,
                search.wants_positions,
                &mut buffers[search.buffer as usize],
            );
        }
    }
}

impl Searcher<'_> {
    fn run(&mut self, k: u32) -> Result<()> {
        let (Store { header, tree, .. }, metric, limit) =
            (self.store, self.metric, self.best.limit());
        match header.layout() {
            Layout::Cowi => {
                tree.nearest_first(&metric, header.bounds, limit, |leaf| self.read(leaf.key))
            }
            Layout::Kr if k == UNLIMITED => self.read_range(),
            Layout::Kr | Layout::Coni => self.widen(if k == UNLIMITED { limit } else { 0.0 }),
        }
    }

    fn offer(&mut self, bytes: &[u8]) -> Option<()> {
        let row = LeafRow::read(bytes)?;
        self.counters.rows_read.add(1);
        self.counters.points_read.add(row.count() as u64);
        row.offer(&self.metric, self.kind, self.best, &mut self.arena)
    }

    /// Returns the new limit.
    fn read(&mut self, key: u64) -> Result<f64> {
        let store = self.store;
        store.tables.get(Table::Rows, key, |bytes| self.offer(bytes)).map(|()| self.best.limit())
    }

    /// The gap and key of each leaf within the limit, from the cells within `radius`. A leaf is
    /// listed in every cell that it touches, so those `seen` are left out.
    fn leaves(&self, radius: f64, seen: &mut HashSet<u64>) -> Result<Vec<(f64, u64)>> {
        let (Store { header, tables, .. }, mut leaves) = (self.store, Vec::new());
        let score_limit = self.metric.score_limit(self.best.limit());
        for run in header.grid.runs(&self.metric, radius, header.bounds) {
            tables.scan_run(Table::Cells, run, &mut |_, cell| {
                self.counters.cells_read.add(1);
                let min_dists = LeafEntry::all(cell)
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

    /// Widens the region until it holds k points, and then reads the rest of the k-th's circle.
    fn widen(&mut self, mut radius: f64) -> Result<()> {
        let (header, mut seen, mut doublings) = (&self.store.header, HashSet::new(), 0);
        let nearest = self.metric.floor(self.metric.min_dist(&header.bounds));
        loop {
            let mut leaves = self.leaves(radius, &mut seen)?;
            leaves.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
            for (min_dist, key) in leaves {
                if min_dist <= self.metric.score_limit(self.best.limit()) {
                    self.read(key)?;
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

    /// Reads every leaf within the limit, each run of adjacent keys in one scan.
    fn read_range(&mut self) -> Result<()> {
        let leaves = self.leaves(self.best.limit(), &mut HashSet::new())?;
        let mut keys: Vec<u64> = leaves.into_iter().map(|leaf| leaf.1).collect();
        keys.sort_unstable_by(|a, b| b.cmp(a));
        let store = self.store;
        while let Some(&first) = keys.last() {
            store.tables.scan(Table::Rows, first..=keys[0], &mut |key, bytes| {
                let is_wanted = keys.pop_if(|next| *next == key).is_some();
                if is_wanted {
                    self.offer(bytes).ok_or_else(|| damaged("a row"))?;
                }
                Ok(is_wanted && !keys.is_empty())
            })?;
            if keys.last() == Some(&first) {
                return Err(damaged("a row"));
            }
        }
        Ok(())
    }
}
