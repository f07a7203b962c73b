//! The options that make a service a replica.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use nearflow_server::{DataFolder, ReplicaFile, ReplicaPart, ReplicaSettings};

use super::cluster_args::{ClusterArgs, read_hosts};
use super::failure::{Failure, Result};

#[derive(Args)]
#[command(next_help_heading = "Replicas")]
pub struct ReplicaArgs {
    /// Run as one of several replicas, whose host:port addresses this lists, one a line; needs --data
    #[arg(long, value_name = "FILE", group = "peers")]
    pub replicas: Option<PathBuf>,
    /// This replica's line in that file, from 0
    #[arg(short, long, value_name = "I", default_value_t = 0, requires = "replicas")]
    replica: usize,
    /// Where to listen for the other replicas, if that is not the address in the file
    #[arg(long, value_name = "ADDRESS", requires = "replicas")]
    replica_listen: Option<String>,
}

impl ReplicaArgs {
    /// Opens the replica's port and its file in the `data` folder.
    pub fn part(
        &self,
        cluster: &ClusterArgs,
        data: Option<&Path>,
        remembers: Duration,
        least_log_bytes: u64,
    ) -> Result<Option<ReplicaPart>> {
        let Some(path) = &self.replicas else {
            data.into_iter().try_for_each(DataFolder::check_alone)?;
            return Ok(None);
        };
        let hosts = read_hosts(path, "replica", self.replica)?;
        if cluster.process > 0 {
            return Ok(Some(ReplicaPart::Other));
        }
        let data = data.ok_or_else(|| Failure::Usage("a replica needs --data".to_owned()))?;
        let address = self.replica_listen.clone().unwrap_or_else(|| hosts[self.replica].clone());
        cluster.check_exposure(&address)?;
        let terms =
            vec![("role", "replica".to_owned()), ("--remember-deletes", format!("{remembers:?}"))];
        let cluster = cluster.among(hosts, self.replica, terms)?;
        let port = TcpListener::bind(&address)
            .map_err(|cause| Failure::System(format!("cannot listen on {address}: {cause}")))?;
        let file = ReplicaFile::open(data)?;
        Ok(Some(ReplicaPart::First(Box::new(ReplicaSettings {
            cluster,
            port,
            file,
            least_log_bytes,
        }))))
    }
}

/// Runs the same command again in this process, which keeps its id. Returns only if that fails.
pub fn restart() -> Failure {
    #[cfg(unix)]
    let cause = {
        use std::os::unix::process::CommandExt;
        let mut arguments = std::env::args_os();
        // By its first name it is found even if an upgrade has replaced the file.
        std::process::Command::new(arguments.next().unwrap_or_default()).args(arguments).exec()
    };
    #[cfg(not(unix))]
    let cause = std::io::ErrorKind::Unsupported;
    Failure::System(format!("start this replica again, as it cannot do so itself: {cause}"))
}
