//! XXX

mod engine_args;
mod failure;
mod file_run;
mod logging;
mod output_args;
mod progress;
mod report;

pub(crate) use engine_args::{ClusterArgs, EngineArgs, ReadArgs, join_cluster, parse_k, secret};
pub(crate) use failure::{Failure, Result, stop, supervise};
pub(crate) use file_run::FileRun;
pub(crate) use logging::start_logging;
pub(crate) use output_args::{OutputArgs, open_sink, show};
pub(crate) use progress::Progress;
