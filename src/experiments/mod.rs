//! XXX

mod catalogue;
mod error;
mod experiment;
mod findings;
mod outcome;
mod plot;
mod stored;
mod trial;

pub(crate) use catalogue::catalogue;
pub(crate) use error::ExperimentError;
