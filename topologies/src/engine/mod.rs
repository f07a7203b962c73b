//! The handle to a dataflow that runs on its own threads.

mod command;
mod controller;
mod crew;
mod idling;
mod in_flight;
mod interleave;
mod network;
mod pending;
mod settings;
mod stages;
mod ticked;
mod worker;

pub use controller::Controller;
pub use interleave::QUERIES_WORTH_AN_EPOCH;
pub(crate) use network::{Allocators, Network};
pub use pending::PendingAnswers;
pub use settings::EngineSettings;
pub(crate) use settings::MAX_WORKERS;
pub use ticked::{PendingTick, TickOutput};
