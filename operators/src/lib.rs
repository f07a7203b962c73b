//! nearflow's timely operators, and the messages that they exchange.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! ```text
//! updates ─► Admit ─► Entrance ─► Index ─► Radius ─► Index ─► Merge ─► Output
//! queries ─► Admit ─►    ▲         │ └─ answers that need no other worker ─► Output
//!                        └─────────┘ load reports
//! ```
//!
//! Every worker runs every operator. A topology is a [`Plan`]: it chooses the local index, and a
//! [`Directory`] that says where objects live and which workers a query visits. The operators are
//! the same for all. [`standing_queries`] adds the two that keep standing queries current, and [`fence()`] and
//! [`events`] are those of the fences.

mod admit;
mod context;
mod counters;
mod entrance;
mod exchange;
mod fence;
mod fields;
mod index;
mod map_sampler;
mod merge;
mod messages;
mod moment;
mod output;
mod plan;
mod radius;
mod standing;

pub use admit::{admit_queries, admit_updates};
pub use context::{Context, FenceSettings, OperatorSettings, ServiceSettings, StandingSettings};
pub use counters::{Counter, Counters};
pub use entrance::{EntranceStreams, IdTable, entrance};
pub use exchange::{BatchStream, WireCodec};
pub use fence::{FenceCount, FenceEvents, Membership, counts, events, fence};
pub use index::index;
pub use map_sampler::SampleRequest;
pub use merge::merge;
pub use messages::{ChangeRow, NeighborChanges, QueryStream, Reports};
pub use moment::{Moment, MomentSummary};
pub use output::output;
pub use plan::{ClusterLoad, Directory, Home, NewDirectory, Plan, QueryState, ReplyTo, Visit};
pub use radius::radius;
pub use standing::{AnswerSet, admit_watch_commands, standing_queries};
