//! `nearflow export`.

use std::path::PathBuf;

use clap::Args;
use nearflow_server::export;
use nearflow_workloads::write::DetailColumns;

use super::serve::JSON_ADDRESS;
use super::support::{OutputArgs, Result, secret};

const FORMATS: &str = "jsonl, which can be restored whole, or csv, geojson, parquet or geoparquet [default: by -o, or jsonl]";

/// Write all of a running service's objects as a file of updates
#[derive(Args)]
#[command(
    after_help = "Example:\n  nearflow export -o fleet.jsonl\n  nearflow feed --restore fleet.jsonl",
    mut_arg("format", |format| format.help(FORMATS).hide_possible_values(true))
)]
pub struct Export {
    /// The service's JSON-lines address, or those of several replicas, with commas between; in a cluster, that of process 0
    #[arg(long, value_name = "ADDRESS", default_value = JSON_ADDRESS, value_delimiter = ',')]
    from: Vec<String>,
    /// The service's secret [default: the variable NEARFLOW_SECRET]
    #[arg(long, value_name = "FILE")]
    secret_file: Option<PathBuf>,
    /// Connect over TLS, trusting the PEM certificates in this file
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    #[command(flatten)]
    output: OutputArgs,
}

impl Export {
    pub fn run(mut self) -> Result<()> {
        self.output.default_to_jsonl();
        let (style, secret) =
            (self.output.style(DetailColumns::default())?, secret(self.secret_file.as_deref())?);
        let objects =
            export(&self.from, self.tls_ca.as_deref(), secret, self.output.open([])?, style)?;
        tracing::info!("exported {objects} objects");
        Ok(())
    }
}
