//! The one order of all clients' requests, and their way through the log to the engine.
//!
//! [`stages`] is the loop. It has the [`keyspace`] turn Redis commands into updates and queries,
//! and the [`batcher`] gather those for the engine. The [`responder`] waits for the watches'
//! changes.

mod batcher;
mod history;
mod keyspace;
mod recovery;
mod responder;
mod stages;

pub use history::History;
pub(crate) use stages::Sequencer;
