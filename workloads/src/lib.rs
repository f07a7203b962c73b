//! Where nearflow's events come from, and where its answers go.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! - [`read`] streams updates and queries from files, in time order.
//! - [`write`](mod@write) spells answers as CSV, JSON Lines, GeoJSON or Parquet.
//! - [`generate`] makes seeded workloads.

pub mod generate;
pub mod parallel;
pub mod read;
pub mod write;
