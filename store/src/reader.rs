//! A store that is open for queries.

use std::path::{Path, PathBuf};

use nearflow_model::{Error, ReadCounts, StoredIndex};
use nearflow_spatial::{
    AxisKey, HitSpan, Hits, Point, QueryMetric, Search, Slabs, Space, StringArena, TopK,
};

use crate::damage::{ALWAYS_CHECKED_BYTES, diagnosing_panics};
use crate::error::{Result, StoreError};
use crate::folder::existing_file;
use crate::layouts::rules;
use crate::leaves::{CutTree, HilbertGrid};
use crate::searcher::Searcher;
use crate::tables::{EDGES, Header, ReadSnapshot, ReadTables, Table, locate, read_tree};

/// A store that is open for queries, from any number of threads.
pub struct Store {
    /// What it holds.
    pub header: Header,
    /// Its file.
    pub file: PathBuf,
    /// The size of that.
    pub bytes: u64,
    tables: ReadSnapshot,
    /// The least key of each shard after the first.
    edges: Vec<AxisKey>,
    /// Empty but for `cowi`.
    tree: CutTree,
}

impl Store {
    /// Opens a store, having checked every page if `is_thorough`.
    pub fn open(folder: &Path, is_thorough: bool) -> Result<Self> {
        let file = existing_file(folder)?;
        let bytes = file.metadata()?.len();
        diagnosing_panics(&file, || {
            let tables = ReadSnapshot::open(&file, is_thorough || bytes <= ALWAYS_CHECKED_BYTES)?;
            let header = Header::read(&tables)?;
            let has_cell_table = rules(header.layout()).has_cell_table();
            let tree = if has_cell_table { CutTree::default() } else { read_tree(&tables)? };
            let edges = tables.array(Table::Meta, EDGES)?;
            Ok(Self { header, file: file.clone(), bytes, tables, edges, tree })
        })
    }

    fn search_all(
        &self,
        kind: &[u8],
        searches: &[Search],
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) -> Result<ReadCounts> {
        // Searches near each other read the same rows.
        let mut order: Vec<usize> = (0..searches.len()).collect();
        let curve = HilbertGrid::over(self.header.root, 10);
        order.sort_by_cached_key(|&i| curve.key(searches[i].shape.anchor()));
        let (mut best, mut counts) = (TopK::default(), ReadCounts::default());
        for i in order {
            let search = &searches[i];
            let (metric, radius) = QueryMetric::of(self.space(), search.shape);
            best.reset(search.k, radius);
            let mut searcher = Searcher {
                header: &self.header,
                tables: &self.tables,
                tree: &self.tree,
                kind,
                metric,
                best: &mut best,
                arena: StringArena::default(),
                counts: &mut counts,
            };
            rules(self.header.layout()).search(&mut searcher, search.k)?;
            let out = &mut buffers[search.buffer as usize];
            spans[i] = searcher.best.finish(&searcher.arena, search.wants_positions, out);
        }
        Ok(counts)
    }

    /// Runs a read on behalf of an engine.
    fn reading<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T, Error> {
        diagnosing_panics(&self.file, read).map_err(|error| match error {
            StoreError::Damaged(_) => Error::Damaged(error.to_string()),
            _ => Error::Failed(format!("cannot read the store: {error}")),
        })
    }
}

impl StoredIndex for Store {
    fn space(&self) -> Space {
        self.header.space()
    }

    fn shards(&self) -> Slabs {
        Slabs::cut_at(self.space(), &self.edges)
    }

    fn digest(&self) -> u64 {
        self.header.digest
    }

    fn locate(&self, id: &[u8]) -> Result<Option<Point>, Error> {
        self.reading(|| locate(&self.tables, id))
    }

    fn search(
        &self,
        kind: &[u8],
        searches: &[Search],
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) -> Result<ReadCounts, Error> {
        self.reading(|| self.search_all(kind, searches, buffers, spans))
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.header.fmt(f)
    }
}
