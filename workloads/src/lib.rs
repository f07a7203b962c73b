//! Where nearflow's events come from.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! - [`Updates`] and [`Queries`] are checked batches of events, and [`flat`] turns their columns
//!   into bytes.
//! - [`read`] streams them from files, in time order.
//! - [`generate`] makes seeded workloads.

mod events;
pub mod flat;
pub mod generate;
pub mod parallel;
pub mod read;

pub use events::{
    DEFAULT_K, Events, InputError, Interleaved, MAX_ID_BYTES, MAX_K, MAX_VERSIONS, Queries, Query,
    QueryForm, QueryGroup, QueryRow, QueryRows, Time, Update, UpdateRow, UpdateRows, Updates,
    VersionTimes, Watches,
};
