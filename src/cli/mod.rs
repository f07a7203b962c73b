//! The command line: a file for each command, and in `support` what they share.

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
mod restore;
mod run;
mod serve;
mod store;
mod support;
mod watch;

use clap::Subcommand;

use support::Result;
pub(crate) use support::{start_logging, supervise};

#[derive(Subcommand)]
pub enum Command {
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
    pub fn run(self) -> Result<()> {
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
