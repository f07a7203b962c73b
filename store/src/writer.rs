//! What `build` and `apply` share: writing leaves, and keeping the tree and the tables in step.

use bytemuck::{bytes_of, cast_slice};
use nearflow_model::{FieldValue, InputError, MAX_FIELDS, put_field};
use nearflow_spatial::{Point, Rect};

use crate::error::{Result, StoreError};
use crate::layouts::rules;
use crate::leaves::{CutTree, HilbertGrid, Leaf, Link, Splitter, WeightedPoint};
use crate::tables::{
    BOUNDS, FIELD_NAMES, FORKS, HEADER, Header, LEAVES, LeafEntry, LeafRow, StoredUpdate, Table,
    VERSION, WriteTables, format_for, update_cells,
};

/// A row's key is the Hilbert value of its centre, and then a serial number, as two can share one.
const KEY_ORDER: u32 = 14;
const SERIAL_BITS: u32 = 64 - 2 * KEY_ORDER;
/// The tree is walked by recursion, and many applies along one edge make it deep.
const STACK_BYTES: usize = 64 << 20;

pub(crate) fn on_deep_stack<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    std::thread::scope(|scope| {
        let thread =
            std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

pub(crate) struct StoreWriter<'a, B> {
    pub batch: &'a mut B,
    pub header: Header,
    /// It has dead parts until [`commit_tree`](Self::commit_tree).
    pub tree: CutTree,
    /// By leaf.
    pub bounds: Vec<Rect>,
}

impl<B: WriteTables> StoreWriter<'_, B> {
    /// Writes the points in `bytes` as one leaf or more, unless there are none.
    pub fn write_leaves(&mut self, bytes: &[u8]) -> Result<Option<Link>> {
        let (mut items, mut rest) = (Vec::new(), bytes);
        while let (offset, Some(record)) = (bytes.len() - rest.len(), StoredUpdate::read(&mut rest))
        {
            items.push(WeightedPoint { at: record.at, hash: record.hash(), weight: 1, offset });
        }
        if items.is_empty() {
            return Ok(None);
        }
        let around = |items: &[WeightedPoint]| Rect::around(items.iter().map(|item| item.at));
        if self.header.root.is_empty() {
            self.header.root = around(&items);
        }
        let (Self { batch, header, tree: CutTree { forks, leaves }, bounds }, mut row) =
            (self, Vec::new());
        let (splitter, keys) = (splitter(header), HilbertGrid::over(header.root, KEY_ORDER));
        let point = |item: &WeightedPoint| {
            StoredUpdate::read(&mut &bytes[item.offset..]).expect("it was read before")
        };
        let mut leaf = |items: &[WeightedPoint]| {
            let Rect { min, max } = around(items);
            bounds.push(Rect { min, max });
            let centre = Point::new(min.x.midpoint(max.x), min.y.midpoint(max.y));
            let key = u64::from(keys.key(centre)) << SERIAL_BITS | header.rows_ever;
            header.rows_ever += 1;
            row.clear();
            LeafRow::write(items.iter().map(point), &mut row);
            leaves.push(Leaf { key, count: items.len() as u64 });
            batch.put(Table::Rows, key, &row).map(|()| Link::to_leaf(leaves.len() - 1))
        };
        splitter.grow(&mut items, forks, &mut leaf).map(Some)
    }

    /// Drops all that is not below `root`, and brings the header and the cells up to date.
    pub fn commit_tree(&mut self, root: Option<Link>) -> Result<()> {
        let (mut tree, mut numbers) = (CutTree::default(), Vec::new());
        root.map(|root| self.tree.copy_below(root, &mut tree, &mut numbers));
        let entry = |number: usize| LeafEntry {
            leaf: self.tree.leaves[number],
            bounds: self.bounds[number],
        };
        let bounds: Vec<Rect> = numbers.iter().map(|&number| self.bounds[number]).collect();
        let (listed, rows, header) =
            (self.header.rows as usize, numbers.len() as u64, &mut self.header);
        let rules = rules(header.layout());
        if rules.has_cell_table() {
            if rows > 0 && !(header.rows_at_regrid / 2..=2 * header.rows_at_regrid).contains(&rows)
            {
                let order = (header.fixed_order as u32).checked_sub(1).or(rules.grid_order(rows));
                (header.grid, header.rows_at_regrid) =
                    (HilbertGrid::for_leaves(&bounds, order), rows);
                self.batch.clear(Table::Cells)?;
                update_cells(
                    self.batch,
                    header.grid,
                    &numbers.into_iter().map(entry).collect::<Vec<_>>(),
                    0,
                )?;
            } else {
                let mut is_live = vec![false; self.bounds.len()];
                numbers.into_iter().for_each(|number| is_live[number] = true);
                let mut entries: Vec<LeafEntry> =
                    (0..listed).filter(|&number| !is_live[number]).map(entry).collect();
                let gone = entries.len();
                entries
                    .extend((listed..is_live.len()).filter(|&number| is_live[number]).map(entry));
                update_cells(self.batch, header.grid, &entries, gone)?;
            }
        }
        (header.rows, header.points) = (rows, tree.leaves.iter().map(|leaf| leaf.count).sum());
        header.bounds = bounds.iter().copied().fold(Rect::EMPTY, Rect::union);
        (self.tree, self.bounds) = (tree, bounds);
        Ok(())
    }

    pub fn finish(self, field_names: &[String]) -> Result<Header> {
        if field_names.len() > MAX_FIELDS {
            return Err(StoreError::Refused(InputError::TooManyFields.to_string()));
        }
        if !field_names.is_empty() {
            let mut record = Vec::new();
            field_names
                .iter()
                .for_each(|name| put_field(&mut record, name.as_bytes(), FieldValue::Null));
            self.batch.put(Table::Meta, FIELD_NAMES, &record)?;
        }
        let values: [(u64, &[u8]); _] = [
            (VERSION, &format_for(field_names).to_le_bytes()),
            (HEADER, bytes_of(&self.header)),
            (FORKS, cast_slice(&self.tree.forks)),
            (LEAVES, cast_slice(&self.tree.leaves)),
            (BOUNDS, cast_slice(&self.bounds)),
        ];
        values.into_iter().try_for_each(|(key, value)| self.batch.put(Table::Meta, key, value))?;
        Ok(self.header)
    }
}

/// How the store with this header divides a full leaf.
pub(crate) fn splitter(header: &Header) -> Splitter {
    let quadtree = rules(header.layout()).is_quadtree().then_some(header.root);
    Splitter { capacity: header.capacity, quadtree }
}
