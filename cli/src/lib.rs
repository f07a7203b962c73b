//! The command line: a file for each command, and in `support` what they share.
//!
//! This crate is internal. The program and the Python package both call its [`main`], and get its allocator.

pub mod allocator;
mod backup;
mod bench;
mod completions;
mod demo;
mod export;
mod feed;
mod fence;
mod generate;
mod import_redis;
mod inspect;
mod join;
mod replicas;
mod restore;
mod run;
mod serve;
mod store;
mod support;
mod watch;

use std::ffi::OsString;

use clap::{Parser, Subcommand};

use support::{Result, start_logging, supervise};

/// Exact k-nearest-neighbour search over moving objects
#[derive(Parser)]
#[command(
    name = "nearflow",
    version,
    max_term_width = 100,
    after_help = "Example:\n  nearflow demo"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

/// Runs the command in these arguments, and returns its exit status. A process may do that only once.
pub fn main(arguments: Vec<OsString>) -> u8 {
    allocator::keep_freed_memory();
    let Cli { command } = Cli::parse_from(arguments);
    start_logging();
    if matches!(command, Command::Serve(_) | Command::Demo(_)) {
        nearflow_engine::set_idle_hook(allocator::collect);
    }
    let Err(failure) = supervise(|| command.run()) else { return 0 };
    if failure.status() != 0 {
        tracing::error!("{}", failure.reason());
    }
    failure.status()
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Demo),
    Run(Box<run::Run>),
    Watch(Box<watch::Watch>),
    Fence(Box<fence::FenceArgs>),
    Join(Box<join::Join>),
    Inspect(Box<inspect::Inspect>),
    Serve(Box<serve::Serve>),
    Feed(Box<feed::Feed>),
    Export(export::Export),
    Backup(backup::Backup),
    Restore(restore::Restore),
    Replicas(replicas::Replicas),
    ImportRedis(import_redis::ImportRedis),
    #[command(
        subcommand,
        after_help = "Example:\n  nearflow store build --layout kr --updates airports.csv airports"
    )]
    Store(Box<store::StoreCommand>),
    Generate(generate::Generate),
    Bench(bench::Bench),
    Completions(completions::Completions),
}

impl Command {
    fn run(self) -> Result<()> {
        match self {
            Self::Demo(command) => command.run(),
            Self::Run(command) => command.run(),
            Self::Watch(command) => command.run(),
            Self::Fence(command) => command.run(),
            Self::Join(command) => command.run(),
            Self::Inspect(command) => command.run(),
            Self::Serve(command) => command.run(None),
            Self::Feed(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Backup(command) => command.run(),
            Self::Restore(command) => command.run(),
            Self::Replicas(command) => command.run(),
            Self::ImportRedis(command) => command.run(),
            Self::Store(command) => command.run(),
            Self::Generate(command) => command.run(),
            Self::Bench(command) => command.run(),
            Self::Completions(command) => {
                command.run(Self::augment_subcommands(clap::Command::new("nearflow")))
            }
        }
    }
}
