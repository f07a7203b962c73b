//! `nearflow completions`.

use std::io::Write;

use clap::Args;
use clap_complete::Shell;
use nearflow_workloads::write::WriteError;

use super::support::Result;

/// Print the script that completes nearflow's options in a shell
#[derive(Args)]
#[command(after_help = "Example:\n  source <(nearflow completions bash)")]
pub struct Completions {
    /// The shell
    shell: Shell,
}

impl Completions {
    /// `command` is the whole command line, of which this is a part.
    pub fn run(self, mut command: clap::Command) -> Result<()> {
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut command, "nearflow", &mut script);
        std::io::stdout()
            .write_all(&script)
            .map_err(|cause| WriteError::io("standard output", cause).into())
    }
}
