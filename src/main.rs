//! The `nearflow` command.

use std::process::ExitCode;

fn main() -> ExitCode {
    nearflow_cli::main(std::env::args_os().collect()).into()
}
