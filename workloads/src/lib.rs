//! Where nearflow's events come from.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! - [`Updates`] and [`Queries`] are checked batches of events, and [`flat`] turns their columns
//!   into bytes.
//! - [`read`] streams them from files, in time order.
//! - [`generate`] makes seeded workloads.

pub mod generate;
pub mod parallel;
pub mod read;
pub mod write;
