//! Point sets on disk: the KR+ index (Wei, Hsu, Peng and Lee), and COWI and CONI (Cahsai, Ntarmos,
//! Anagnostopoulos and Triantafillou, ICDCS 2017).
//!
//! All three keep a leaf of points in a row, and differ in how leaves are cut and found.

mod apply;
mod build;
mod cells;
mod header;
mod ids;
mod kv;
mod record;
mod search;
mod spill;
mod writer;

use std::path::{Path, PathBuf};

use nearflow_spatial::leaves::CutTree;
use nearflow_spatial::{AxisKey, Point, Slabs, Space};
use nearflow_workloads::read::ReadError;

pub use apply::apply;
pub use build::{BuildOptions, build};
pub use header::{Header, Layout};
use kv::{ReadSnapshot, ReadTables, Table};

/// The file in a store's folder.
const FILE: &str = "store.redb";
/// Up to this size, checking every page is quick enough to do at each opening.
const ALWAYS_CHECKED_BYTES: u64 = 64 << 20;

/// Why a store cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    /// What is wrong with the call or the input.
    #[error("{0}")]
    Refused(String),
    /// What is wrong with the file.
    #[error("the store is damaged: {0}")]
    Damaged(String),
    /// A failure of the disk.
    #[error("{0}")]
    Io(#[from] std::io::Error),
    /// A bad file of updates.
    #[error(transparent)]
    Read(#[from] ReadError),
}

type Result<T, E = StoreError> = std::result::Result<T, E>;

fn damaged(what: &str) -> StoreError {
    StoreError::Damaged(format!("{what} is missing or malformed"))
}

fn existing_file(folder: &Path) -> Result<PathBuf> {
    let reason = match (folder.join(FILE).exists(), folder.join(build::UNFINISHED).exists()) {
        (true, _) => return Ok(folder.join(FILE)),
        (_, true) => "the build of this store has not finished",
        _ => "there is no store here; `nearflow store build` makes one",
    };
    Err(StoreError::Refused(reason.to_owned()))
}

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
    on_failure: fn(StoreError) -> !,
}

impl Store {
    /// Opens a store, having checked every page if `is_thorough`. A worker that cannot read it
    /// later calls `on_failure`.
    pub fn open(folder: &Path, is_thorough: bool, on_failure: fn(StoreError) -> !) -> Result<Self> {
        let file = existing_file(folder)?;
        let bytes = file.metadata()?.len();
        let tables = ReadSnapshot::open(&file, is_thorough || bytes <= ALWAYS_CHECKED_BYTES)?;
        let header = Header::read(&tables)?;
        let tree = if header.layout() == Layout::Cowi {
            header::read_tree(&tables)?
        } else {
            CutTree::default()
        };
        let edges = tables.array(Table::Meta, header::EDGES)?;
        Ok(Self { header, file, bytes, tables, edges, tree, on_failure })
    }

    /// The space of its points.
    pub fn space(&self) -> Space {
        self.header.space()
    }

    /// The region of each shard.
    pub fn shards(&self) -> Slabs {
        Slabs::cut_at(self.space(), &self.edges)
    }

    /// Where an object is, on whichever shard.
    pub(crate) fn locate(&self, id: &[u8]) -> Option<Point> {
        ids::locate(&self.tables, id).unwrap_or_else(|error| (self.on_failure)(error))
    }
}

impl std::fmt::Debug for Store {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.header.fmt(f)
    }
}
