//! The `nearflow` command.

mod allocator;
mod cli;

use std::process::ExitCode;

use clap::Parser;

use cli::{start_logging, supervise};

/// Exact k-nearest-neighbour search over moving objects
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = "Example:\n  nearflow demo")]
struct Cli {
    #[command(subcommand)]
    command: cli::Command,
}

fn main() -> ExitCode {
    allocator::keep_freed_memory();
    let Cli { command } = Cli::parse();
    start_logging();
    match supervise(|| command.run()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            if failure.status() != 0 {
                tracing::error!("{}", failure.reason());
            }
            failure.status().into()
        }
    }
}
