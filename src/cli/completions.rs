//! `nearflow completions`.

use std::io::Write;

use clap::{Args, Subcommand};
use clap_complete::Shell;
use nearflow_workloads::write::WriteError;

use super::Command;
use super::support::Result;

/// Print the script that completes nearflow's options in a shell
#[derive(Args)]
#[command(after_help = "Example:\n  source <(nearflow completions bash)")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    pub fn run(self) -> Result<()> {
        let (mut command, mut scenario) =
            (Command::augment_subcommands(clap::Command::new("nearflow")), Vec::new());
        clap_complete::generate(self.shell, &mut command, "nearflow", &mut scenario);
        std::io::stdout()
            .write_all(&scenario)
            .map_err(|cause| WriteError::io("standard output", cause).into())
    }
}
