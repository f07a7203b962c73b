//! The tables in a store's file, and the bytes of their rows.

mod cells;
mod header;
mod ids;
mod kv;
mod overlay;
mod record;
mod row;

pub(crate) use cells::{LeafEntry, update_cells};
pub use header::Header;
pub(crate) use header::{
    BOUNDS, EDGES, FIELD_NAMES, FORKS, HEADER, LEAVES, VERSION, format_for, read_field_names,
    read_tree,
};
pub(crate) use ids::{IdRows, locate, update_ids};
pub(crate) use kv::{ReadSnapshot, ReadTables, Table, WriteTables, write_transaction};
pub(crate) use record::{LatestUpdates, StoredUpdate, each_update};
pub(crate) use row::{LeafRow, PointFilter};
