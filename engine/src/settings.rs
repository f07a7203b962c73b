//! The settings of an engine.

use std::fmt::Debug;

use nearflow_model::Error;
use nearflow_topologies::DataflowSettings;

/// The most workers in a process.
pub const MAX_WORKERS: usize = 256;

/// All that an engine can be set to do. [`Config`](crate::Config) builds the public part.
#[derive(Clone, Debug)]
pub struct EngineSettings {
    /// What its workers run.
    pub dataflow: DataflowSettings,
    /// The worker threads in this process.
    pub workers: usize,
    /// Whether they also run the monitoring dataflow.
    pub is_monitored: bool,
}

impl EngineSettings {
    /// Refuses a setting that is out of range, or that the topology would ignore.
    pub fn check(&self) -> Result<(), Error> {
        if !(1..=MAX_WORKERS).contains(&self.workers) {
            return Err(Error::Config(format!("workers must be from 1 to {MAX_WORKERS}")));
        }
        self.dataflow.check()
    }
}
