//! Plays files through nearflow's engine in time order, and prints the answers.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! [`Inputs`] opens the files. A [`Replay`] feeds their updates to the engine, and has a method for
//! each command: [`answer`](Replay::answer), [`watch`](Replay::watch), [`fence`](Replay::fence) and [`join`](Replay::join).
//! Each gives its answers to a [`Printer`]. In a cluster, the other processes
//! [`follow`](Replay::follow).

mod answer_pages;
mod error;
mod expiries;
mod feed;
mod fence;
mod follower;
mod inputs;
mod join;
mod printer;
mod signal;
mod snapshots;
mod summary;
mod tick_pages;
mod ticks;
mod upcoming;
mod versions;
mod watch;

pub use answer_pages::PendingBatch;
pub use error::ReplayError;
pub use feed::Replay;
pub use inputs::{Inputs, log_warnings};
pub use join::SelfJoin;
pub use printer::Printer;
pub use snapshots::{MOST_BATCH_HITS, MOST_BATCH_QUERIES, MOST_BATCH_TEXT_BYTES};
pub use summary::FileSummary;
