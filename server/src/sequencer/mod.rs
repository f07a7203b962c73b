//! XXX

mod batcher;
mod history;
mod keyspace;
mod recovery;
mod responder;
mod stages;

pub use history::History;
pub(crate) use stages::Sequencer;
