//! The one order of all clients' requests, and their way through the log to the engine.
//!
//! [`stages`] is the loop. It takes the [`waiting`] requests, has the [`keyspace`] turn Redis
//! commands into updates and queries, and hands those to the [`committer`] and then to the
//! [`batcher`]. The [`responder`] waits for the watches' changes, and gives the fences' events to the
//! [`publisher`].

mod batcher;
mod cluster;
mod committer;
mod dating;
mod event_writer;
mod freshness;
mod history;
mod housekeeping;
mod keyspace;
mod publisher;
mod read_back;
mod recovery;
mod responder;
mod sequence;
mod stage_end;
mod stages;
mod ticks;
mod waiting;
mod watch_fences;

pub use history::History;
pub(crate) use stages::Sequencer;
