//! The last update of each object of one Entrance, and what has changed since the indexes heard.
//!
//! Each object has a *slot*: its row in the registry's columns.

mod apply;
mod entries;
mod expiry;
mod field_columns;
mod id_table;
mod journal;
mod kinds;
mod lookahead;
mod paged;
mod plain;
mod read_back;
mod reporting;
mod sample;
mod slot_set;
mod state;
mod tidy;
mod versions;
mod widening;

pub(crate) use entries::RegistryEntry;
pub use id_table::IdTable;
pub(crate) use journal::{FlushCause, Move};
pub(crate) use reporting::ReportKey;
pub(crate) use state::Registry;
pub(crate) use versions::Versions;
