//! `nearflow restore`.

use std::path::PathBuf;

use clap::Args;
use nearflow_server::restore;

use super::support::Result;

/// Make data folders for any number of processes, from a backup or a stopped service's folders
#[derive(Args)]
#[command(after_help = "Example:\n  nearflow restore monday --to data0 data1 data2")]
pub struct Restore {
    /// A backup, or the data folders of all processes. They are only read
    #[arg(value_name = "DIR", required = true)]
    sources: Vec<PathBuf>,
    /// A new or empty folder for each process, in their order
    #[arg(long, value_name = "DIR", required = true, num_args = 1..)]
    to: Vec<PathBuf>,
}

impl Restore {
    pub fn run(self) -> Result<()> {
        let objects = restore(&self.sources, &self.to)?;
        tracing::info!("restored {objects} objects");
        Ok(())
    }
}
