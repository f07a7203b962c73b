//! What several commands share: groups of options, the terminal, and the way to fail.

mod cluster_args;
mod engine_args;
mod failure;
mod field_args;
mod file_run;
mod logging;
mod output_args;
mod progress;
mod read_args;
mod replica_args;
mod report;

pub(crate) use cluster_args::{ClusterArgs, join_cluster, read_setting, secret};
pub(crate) use engine_args::EngineArgs;
pub(crate) use failure::{Failure, Result, stop, supervise};
pub(crate) use field_args::FieldArgs;
pub(crate) use file_run::FileRun;
pub(crate) use logging::start_logging;
pub(crate) use output_args::{OutputArgs, open_sink, show};
pub(crate) use progress::Progress;
pub(crate) use read_args::{ReadArgs, parse_k};
pub(crate) use replica_args::{ReplicaArgs, restart};
