//! The `nearflow` command.

mod client;
mod commands;
mod experiments;
mod failure;
mod log;
mod options;
mod progress;
mod report;
mod service;
mod session;
mod stores;
mod ticks;
mod write;

use clap::Parser;

// Batches are allocated on one thread and freed on another, which the system allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Exact k-nearest-neighbour search over moving objects
#[derive(Parser)]
#[command(version, max_term_width = 100, after_help = "Example:\n  nearflow demo")]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() {
    failure::exit_on_panic();
    if let Err(failure) = Cli::parse().command.run() {
        failure.exit();
    }
}
