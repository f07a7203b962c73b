//! Runs nearflow's dataflow on threads and hosts, whatever its topology.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! | Folder | Holds |
//! |---|---|
//! | `controller` | The [`Controller`], which cuts what it is given into epochs |
//! | `workers` | The threads that step the dataflow |
//! | `pending` | Answers and changes on their way back |
//! | `monitor` | A second dataflow, which sums the logs of the first |
//! | `cluster` | The connections between processes, with the feature of that name |

#[cfg(feature = "cluster")]
pub mod cluster;
mod config;
mod controller;
mod idle_hook;
mod monitor;
mod network;
mod pending;
mod settings;
mod workers;

pub use config::Config;
pub use controller::{Controller, QUERIES_WORTH_AN_EPOCH};
pub use idle_hook::{run_idle_hook, set_idle_hook};
pub use monitor::{MetricsSnapshot, SharedMetrics};
pub use pending::{PendingAnswers, PendingTick, TickChanges, TickOutput};
pub use settings::{EngineSettings, MAX_WORKERS};
