//! The monitoring dataflow.
//!
//! ```text
//! timely's log ───────┐
//! differential's log ─┼─► Logs ─► Aggregate ─► Gather ─► a snapshot on every process
//! our own events ─────┘    on each worker    one a process
//! ```
//!
//! It is built before the loggers are registered, so it does not log itself. The search dataflow
//! never waits for it.
//!
//! timely's network threads are not workers, and so cannot feed a dataflow. Their logger adds the
//! bytes sent to a counter in [`SharedMetrics`], which the process's first worker reads into its
//! own figures.

mod aggregator;
mod dataflow;
mod event;
mod shared;
mod snapshot;

pub(crate) use dataflow::Monitor;
pub use shared::SharedMetrics;
pub use snapshot::MetricsSnapshot;
