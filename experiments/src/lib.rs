//! The experiments of the papers that nearflow builds.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! [`catalogue()`] lists them. Each is a figure with a few curves, and each point of a curve is one
//! trial on a fresh engine.

mod catalogue;
mod error;
mod experiment;
mod findings;
mod outcome;
mod plot;
mod stored;
mod trial;

pub use catalogue::catalogue;
pub use error::ExperimentError;
