//! The monitoring dataflow.
//!
//! ```text
//! timely's log ───────┐
//! differential's log ─┤
//! the network's log ──┼─► Logs ─► Fold ─► Gather ─► a [`MetricsSnapshot`] on every process
//! our own events ─────┘   on each worker   one a process
//! ```
//!
//! It is built before the loggers are registered, so it does not log itself. The search dataflow
//! never waits for it.

mod aggregator;
mod dataflow;
mod event;
mod shared;
mod snapshot;

pub(crate) use dataflow::Monitor;
pub use shared::SharedMetrics;
pub use snapshot::MetricsSnapshot;
