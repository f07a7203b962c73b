//! nearflow's topologies, and the engine that runs one on threads and hosts.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! - [`wiring`] joins the operators. Each topology's file says where its objects live and how its
//!   queries travel.
//! - [`Engine`] owns the worker threads, and [`cluster`] connects the processes.
//! - [`monitor`] is a second dataflow, which consumes the logs of the first.

pub mod cluster;
mod config;
mod dknn;
mod engine;
pub mod monitor;
mod nearest;
mod stored;
mod vihco;
mod wiring;

pub use config::{Config, Topology};
pub use engine::{
    Changes, Engine, NeighborChange, Pending, PendingTick, QUERIES_WORTH_AN_EPOCH, TickOutput,
};
pub use nearest::{Nearest, Watched};
