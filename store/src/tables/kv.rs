//! All that a store needs of a key-value engine, and how redb provides it.

use std::borrow::Cow;
use std::fs::File;
use std::ops::{Range, RangeInclusive};
use std::path::Path;

use bytemuck::Pod;
use redb::{
    Builder, CompactionMode, DatabaseError, ReadOnlyDatabase, ReadOnlyTable, ReadableDatabase,
    ReadableTable, StorageError, TableDefinition,
};

use super::overlay::OverlayBackend;
use crate::error::{Result, StoreError, damaged};

const CACHE_BYTES: usize = 64 << 20;

#[derive(Clone, Copy)]
pub(crate) enum Table {
    Meta,
    Rows,
    Cells,
    Ids,
}

const DEFINITIONS: [TableDefinition<'static, u64, &[u8]>; 5] = [
    TableDefinition::new("meta"),
    TableDefinition::new("rows"),
    TableDefinition::new("cells"),
    TableDefinition::new("ids"),
    TableDefinition::new("tails"),
];
const TAILS: usize = 4;
const PAGE_BYTES: usize = 4096;
/// What redb needs of a page for itself, or a little more.
const PAGE_OVERHEAD: usize = 32;

/// redb gives a long value a power of two of pages, and so up to twice its size. So a row that
/// would waste much is cut to fill half that room, and the rest goes in another table.
fn head_bytes(length: usize) -> usize {
    let room = (length + PAGE_OVERHEAD).next_power_of_two();
    if room > PAGE_BYTES && length < room / 8 * 7 { room / 2 - PAGE_OVERHEAD } else { length }
}

fn has_tail(table: Table, length: usize) -> bool {
    let room = length + PAGE_OVERHEAD;
    matches!(table, Table::Rows) && room >= PAGE_BYTES && room.is_power_of_two()
}

/// Takes a key and its value, and says whether to go on.
pub(crate) type RowVisitor<'a> = &'a mut dyn FnMut(u64, &[u8]) -> Result<bool>;

/// Ordered tables of bytes.
pub(crate) trait ReadTables {
    /// Shows `read` a value, which must exist.
    fn get<T>(&self, table: Table, key: u64, read: impl FnOnce(&[u8]) -> Option<T>) -> Result<T>;

    fn scan(&self, table: Table, keys: RangeInclusive<u64>, visit: RowVisitor<'_>) -> Result<()>;

    fn array<T: Pod>(&self, table: Table, key: u64) -> Result<Vec<T>> {
        self.get(table, key, |bytes| {
            bytes.len().is_multiple_of(size_of::<T>()).then(|| bytemuck::pod_collect_to_vec(bytes))
        })
    }

    fn scan_run(&self, table: Table, keys: Range<u64>, visit: RowVisitor<'_>) -> Result<()> {
        self.scan(table, keys.start..=keys.end - 1, visit)
    }
}

/// Changes that take effect together or not at all. They are seen by its own reads.
pub(crate) trait WriteTables: ReadTables {
    fn put(&mut self, table: Table, key: u64, value: &[u8]) -> Result<()>;

    fn delete(&mut self, table: Table, key: u64) -> Result<()>;

    fn clear(&mut self, table: Table) -> Result<()>;
}

fn failed(error: impl Into<redb::Error>) -> StoreError {
    use std::io::ErrorKind::{InvalidData, UnexpectedEof};
    match error.into() {
        redb::Error::DatabaseAlreadyOpen => {
            StoreError::Refused("the store is locked: another process is using it".to_owned())
        }
        redb::Error::Io(cause) if !matches!(cause.kind(), InvalidData | UnexpectedEof) => {
            cause.into()
        }
        other => StoreError::Damaged(other.to_string()),
    }
}

/// redb checks its pages only on demand, so each value ends in a checksum of itself and its key.
fn checksum(key: u64, value: &[u8]) -> [u8; 4] {
    (xxhash_rust::xxh3::xxh3_64_with_seed(value, key) as u32).to_le_bytes()
}

fn checked(key: u64, stored: &[u8]) -> Result<&[u8]> {
    let whole = stored.split_last_chunk().filter(|(value, sum)| checksum(key, value) == **sum);
    whole
        .map(|(value, _)| value)
        .ok_or_else(|| StoreError::Damaged("a row fails its checksum".to_owned()))
}

/// Open tables, and whatever must outlive them.
pub(crate) struct Redb<T, Owner>(Vec<T>, Owner);

pub(crate) type ReadSnapshot = Redb<ReadOnlyTable<u64, &'static [u8]>, ReadOnlyDatabase>;
pub(crate) type WriteTransaction<'a> = Redb<redb::Table<'a, u64, &'static [u8]>, ()>;

impl<R: ReadableTable<u64, &'static [u8]>, Owner> Redb<R, Owner> {
    fn whole<'a>(&self, table: Table, key: u64, head: &'a [u8]) -> Result<Cow<'a, [u8]>> {
        if !has_tail(table, head.len()) {
            return Ok(Cow::Borrowed(head));
        }
        let tail = self.0[TAILS].get(key).map_err(failed)?.ok_or_else(|| damaged("a row"))?;
        Ok(Cow::Owned([head, tail.value()].concat()))
    }
}

impl<R: ReadableTable<u64, &'static [u8]>, Owner> ReadTables for Redb<R, Owner> {
    fn get<T>(&self, table: Table, key: u64, read: impl FnOnce(&[u8]) -> Option<T>) -> Result<T> {
        let stored =
            self.0[table as usize].get(key).map_err(failed)?.ok_or_else(|| damaged("a row"))?;
        read(checked(key, &self.whole(table, key, stored.value())?)?)
            .ok_or_else(|| damaged("a row"))
    }

    fn scan(&self, table: Table, keys: RangeInclusive<u64>, visit: RowVisitor<'_>) -> Result<()> {
        for entry in self.0[table as usize].range(keys).map_err(failed)? {
            let (key, stored) = entry.map_err(failed)?;
            let whole = self.whole(table, key.value(), stored.value())?;
            if !visit(key.value(), checked(key.value(), &whole)?)? {
                break;
            }
        }
        Ok(())
    }
}

impl WriteTables for WriteTransaction<'_> {
    fn put(&mut self, table: Table, key: u64, value: &[u8]) -> Result<()> {
        let stored = [value, &checksum(key, value)].concat();
        let mut head = &stored[..];
        if has_tail(table, head_bytes(stored.len())) {
            let tail;
            (head, tail) = stored.split_at(head_bytes(stored.len()));
            self.0[TAILS].insert(key, tail).map_err(failed)?;
        }
        self.0[table as usize].insert(key, head).map(drop).map_err(failed)
    }

    fn delete(&mut self, table: Table, key: u64) -> Result<()> {
        if matches!(table, Table::Rows) {
            self.0[TAILS].remove(key).map_err(failed)?;
        }
        self.0[table as usize].remove(key).map(drop).map_err(failed)
    }

    fn clear(&mut self, table: Table) -> Result<()> {
        self.0[table as usize].retain(|_, _| false).map_err(failed)
    }
}

fn builder() -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(CACHE_BYTES);
    builder
}

/// The file as it will be once a writer has repaired it.
fn repaired(file: &Path) -> Result<OverlayBackend> {
    let overlay = OverlayBackend::new(File::open(file)?)
        .map_err(|cause| failed(StorageError::from(cause)))?;
    let overlay = overlay.ok_or_else(|| failed(DatabaseError::DatabaseAlreadyOpen))?;
    builder().create_with_backend(overlay.clone()).map_err(failed)?.close().map_err(failed)?;
    Ok(overlay)
}

impl ReadSnapshot {
    pub fn open(file: &Path, is_thorough: bool) -> Result<Self> {
        let mut reader = builder();
        let database = match reader.set_check_integrity_on_open(is_thorough).open_read_only(file) {
            Err(DatabaseError::RepairAborted) => {
                reader.open_read_only_with_backend(repaired(file)?)
            }
            opened => opened,
        };
        let database = database.map_err(failed)?;
        let reading = database.begin_read().map_err(failed)?;
        let tables = DEFINITIONS.into_iter().map(|table| reading.open_table(table).map_err(failed));
        Ok(Self(tables.collect::<Result<_>>()?, database))
    }
}

/// Runs `change` as one batch, which is on disk when this returns.
pub(crate) fn write_transaction<T>(
    file: &Path,
    is_new: bool,
    change: impl FnOnce(&mut WriteTransaction<'_>) -> Result<T>,
) -> Result<T> {
    let mut database =
        if is_new { builder().create(file) } else { builder().open(file) }.map_err(failed)?;
    let mut writing = database.begin_write().map_err(failed)?;
    // Otherwise the first opening after a crash would read the whole file.
    writing.set_quick_repair(true);
    let tables = DEFINITIONS.into_iter().map(|table| writing.open_table(table).map_err(failed));
    let outcome = change(&mut Redb(tables.collect::<Result<_>>()?, ()))?;
    writing.commit().map_err(failed)?;
    if is_new {
        // The file has grown by doubling.
        database.compact(CompactionMode::Balanced).map_err(failed)?;
    }
    database.close().map_err(failed)?;
    Ok(outcome)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_of_every_length_near_a_cut_read_back() {
        let (folder, row) = (tempfile::tempdir().unwrap(), |length: u64| {
            Vec::from_iter((0..length).map(|n| (n % 251) as u8))
        });
        let file = folder.path().join("store");
        let lengths =
            || [50, 4096, 7168, 8192, 16_384].into_iter().flat_map(|edge| edge - 50..edge + 10);
        write_transaction(&file, true, |batch| {
            lengths().try_for_each(|length| batch.put(Table::Rows, length, &row(length)))
        })
        .unwrap();
        let (tables, mut seen) = (ReadSnapshot::open(&file, true).unwrap(), Vec::new());
        tables
            .scan(Table::Rows, 0..=u64::MAX, &mut |length, bytes| {
                seen.push(length);
                Ok(bytes == row(length) && tables.array::<u8>(Table::Rows, length)? == bytes)
            })
            .unwrap();
        assert_eq!(seen, Vec::from_iter(lengths()));
    }
}
