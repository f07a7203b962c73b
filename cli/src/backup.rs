//! `nearflow backup`.

use std::path::PathBuf;

use clap::Args;
use nearflow_server::back_up;

use super::serve::JSON_ADDRESS;
use super::support::{Result, secret};

/// Copy a running service's data, as of one moment, into a new data folder
#[derive(Args)]
#[command(after_help = "Example:\n  nearflow backup monday\n  nearflow restore monday --to fleet")]
pub struct Backup {
    /// The folder to write, which must be new or empty
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// The service's JSON-lines address; for a cluster, those of all its processes, with commas
    #[arg(long, value_name = "ADDRESS", default_value = JSON_ADDRESS, value_delimiter = ',')]
    from: Vec<String>,
    /// The service's secret [default: the variable NEARFLOW_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Connect over TLS, trusting the PEM certificates in this file
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
}

impl Backup {
    pub fn run(self) -> Result<()> {
        let secret = secret(self.secret_file.as_deref())?;
        let objects = back_up(&self.from, self.tls_ca.as_deref(), secret.as_deref(), &self.folder)?;
        tracing::info!("{}: a backup of {objects} objects", self.folder.display());
        Ok(())
    }
}
