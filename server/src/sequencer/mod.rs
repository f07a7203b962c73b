//! The one order of all clients' requests, and their way through the log to the engine.
//!
//! [`stages`] is the loop. It takes requests from the [`queue`], has the [`keyspace`] turn Redis
//! commands into updates and queries, and hands those to the [`committer`] and then to the
//! [`batcher`]. The [`responder`] waits for the watches' changes.

mod batcher;
mod cluster;
mod committer;
mod dating;
mod freshness;
mod history;
mod housekeeping;
mod keyspace;
mod queue;
mod recovery;
mod responder;
mod stage_end;
mod stages;

pub use history::History;
pub(crate) use stages::Sequencer;
