//! A store that is open for queries.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use nearflow_model::{
    Details, Error, FieldRecord, ReadCounts, Selector, StoredIndex, put_field, put_time, reserved,
};
use nearflow_spatial::{
    AxisKey, HitSpan, Hits, Point, PreparedPolygon, QueryMetric, Search, Slabs, Space, StringArena,
    TopK,
};

use crate::damage::{ALWAYS_CHECKED_BYTES, diagnosing_panics};
use crate::error::{Result, StoreError};
use crate::folder::existing_file;
use crate::layouts::rules;
use crate::leaves::{CutTree, HilbertGrid};
use crate::searcher::Searcher;
use crate::tables::{
    EDGES, Header, PointFilter, ReadSnapshot, ReadTables, StoredUpdate, Table, format_for, locate,
    read_field_names, read_tree,
};

/// A store that is open for queries, from any number of threads.
pub struct Store {
    /// What it holds.
    pub header: Header,
    /// Its file.
    pub file: PathBuf,
    /// The size of that.
    pub bytes: u64,
    /// The names of its points' fields.
    pub field_names: Vec<String>,
    tables: ReadSnapshot,
    /// The least key of each shard after the first.
    edges: Vec<AxisKey>,
    /// Empty but for `cowi`.
    tree: CutTree,
}

/// Those of a point's `details` that its row has.
fn record_of(point: StoredUpdate<'_>, details: Details) -> Vec<u8> {
    let mut record = Vec::new();
    if details.has(Details::FIELDS) {
        FieldRecord::default().merge_into(point.fields, &mut record);
    }
    if details.has(Details::KIND) && !point.kind.is_empty() {
        put_field(&mut record, reserved::KIND, (*String::from_utf8_lossy(point.kind)).into());
    }
    record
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
            let field_names = read_field_names(&tables)?;
            Ok(Self { header, file: file.clone(), bytes, field_names, tables, edges, tree })
        })
    }

    /// The version of its format.
    pub fn format(&self) -> u64 {
        format_for(&self.field_names)
    }

    /// Gives the hits of a span their details. `taken` has each one's kind and fields.
    fn add_details(
        &self,
        details: Details,
        taken: &mut HashMap<Vec<u8>, Vec<u8>>,
        hits: &mut Hits,
        span: HitSpan,
    ) -> Result<()> {
        for row in span {
            let id = hits.arena.bytes(&hits.rows[row].id);
            let mut record = taken.remove(id).unwrap_or_default();
            if details.has(Details::REPORTED)
                && let Some((_, time)) = locate(&self.tables, id)?
            {
                put_time(&mut record, reserved::REPORTED, time);
            }
            let record = hits.arena.add(&record);
            hits.set_record(row, record);
        }
        Ok(())
    }

    fn search_all(
        &self,
        selector: &[u8],
        searches: &[Search],
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) -> Result<ReadCounts> {
        // Searches near each other read the same rows.
        let mut order: Vec<usize> = (0..searches.len()).collect();
        let curve = HilbertGrid::over(self.header.root, 10);
        order.sort_by_cached_key(|&i| curve.key(searches[i].shape.anchor()));
        let (mut best, mut counts) = (TopK::default(), ReadCounts::default());
        let selector @ Selector { kind, details, .. } = Selector::read(selector);
        let condition = Selector { kind: &[], ..selector }.condition();
        let polygon = (!selector.polygon.is_empty())
            .then(|| PreparedPolygon::new(selector.polygon, self.space()));
        let filter = PointFilter { kind, condition: condition.as_ref(), polygon: polygon.as_ref() };
        for i in order {
            let mut records = HashMap::new();
            let mut taken = |point: StoredUpdate<'_>| {
                if details.has(Details::KIND | Details::FIELDS) {
                    records.insert(point.id.to_vec(), record_of(point, details));
                }
            };
            let search = &searches[i];
            let (metric, radius) = QueryMetric::of(self.space(), search.shape);
            best.reset(
                search.k,
                polygon.as_ref().map_or(radius, |own| radius.min(own.farthest(&metric))),
            );
            let mut searcher = Searcher {
                header: &self.header,
                tables: &self.tables,
                tree: &self.tree,
                filter: &filter,
                taken: &mut taken,
                metric,
                best: &mut best,
                arena: StringArena::default(),
                counts: &mut counts,
            };
            rules(self.header.layout()).search(&mut searcher, search.k)?;
            let out = &mut buffers[search.buffer as usize];
            spans[i] = searcher.best.finish(&searcher.arena, search.wants_positions, out);
            if details != Details::NONE {
                self.add_details(details, &mut records, out, spans[i].clone())?;
            }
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
        self.reading(|| Ok(locate(&self.tables, id)?.map(|(at, _)| at)))
    }

    fn search(
        &self,
        selector: &[u8],
        searches: &[Search],
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) -> Result<ReadCounts, Error> {
        self.reading(|| self.search_all(selector, searches, buffers, spans))
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.header.fmt(f)
    }
}
