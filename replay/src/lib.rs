//! Plays files through nearflow's engine in time order, and prints the answers.

mod error;
mod expiries;
mod feed;
mod follower;
mod inputs;
mod join;
mod printer;
mod signal;
mod snapshots;
mod tick_pages;
mod ticks;
mod upcoming;
mod versions;
mod watch;

pub use error::ReplayError;
pub use feed::Replay;
pub use inputs::{Inputs, log_warnings};
pub use printer::Printer;
