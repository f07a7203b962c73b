//! Every key's members, kept beside the engine, because most replies depend on what was there.
//!
//! The sequencer runs all commands here in one order, and each becomes updates or a query.

mod execute;
mod key_commands;
mod key_expiries;
mod member_commands;
mod member_rows;
mod members;
mod positions;
mod samples;
mod score_order;
mod search;
mod state;

pub use key_expiries::append_index;
pub use state::Keyspace;
