//! The experiments of the papers that nearflow builds.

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
