//! Runs nearflow's dataflow on threads and hosts.

#[cfg(feature = "cluster")]
pub mod cluster;
mod config;
mod controller;
mod monitor;
mod network;
mod pending;
mod settings;
mod workers;

pub use config::Config;
pub use controller::{Controller, QUERIES_WORTH_AN_EPOCH};
pub use monitor::{MetricsSnapshot, SharedMetrics};
pub use pending::{PendingAnswers, PendingTick, TickOutput};
pub use settings::EngineSettings;
