//! nearflow's topologies, and the engine that runs one on threads and hosts.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! - [`wiring`] joins the operators. Each topology's file says where its objects live and how its
//!   queries travel.
//! - [`Controller`] owns the worker threads, and [`cluster`] connects the processes.
//! - [`monitor`] is a second dataflow, which consumes the logs of the first.

mod changes;
mod dknn;
mod gorder;
mod settings;
mod stored;
mod topology;
mod vihco;
mod wiring;

pub use changes::{collection, consolidated};
pub use settings::{DataflowSettings, Tuning};
pub use topology::Topology;
pub use wiring::{Sources, StandingStreams, wire, wire_nested};
