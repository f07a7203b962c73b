//! XXX

mod error;
mod expiries;
mod feed;
mod follower;
mod inputs;
mod join;
mod printer;
mod signal;
mod tick_pages;
mod upcoming;
mod versions;
mod watch;

pub(crate) use error::{ReplayError, Result};
pub(crate) use feed::Replay;
pub(crate) use inputs::{Inputs, log_warnings};
pub(crate) use printer::{Page, Printer};
