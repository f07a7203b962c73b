//! Telling the indexes what has changed.

mod batches;
mod resend;
mod routing;

pub(super) use batches::{ChangeRouter, Direction};
