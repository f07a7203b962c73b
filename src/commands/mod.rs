//! One file for each command.

mod ask;
mod completions;
mod demo;
mod generate;
mod join;
mod run;
mod watch;

use clap::Subcommand;

use crate::failure::Result;

#[derive(Subcommand)]
pub enum Command {
    Demo(demo::Demo),
    Run(Box<run::Run>),
    Watch(Box<watch::Watch>),
    Join(Box<join::Join>),
    Generate(generate::Generate),
    Completions(completions::Completions),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Demo(command) => command.run(),
            Self::Run(command) => command.run(),
            Self::Watch(command) => command.run(),
            Self::Join(command) => command.run(),
            Self::Generate(command) => command.run(),
            Self::Completions(command) => command.run(),
        }
    }
}
