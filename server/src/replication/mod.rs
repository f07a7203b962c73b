//! Replicas: one Raft log of the service's input, and a whole engine on each replica.
//!
//! ```text
//! connections ─► proposer ─► leader ─► openraft ─► state machine ─► sequencer
//!                   │        stamps    on a majority's               logs, answers
//!                   │                  disks                            ▲
//!                   └─ queries, once this replica is current ───────────┘
//! ```
//!
//! | Files | Job |
//! |---|---|
//! | `start`, `settings`, `replica`, `status` | A running replica |
//! | `proposer`, `refusal`, `freeze`, `agreement` | A client's requests, on their way into the log |
//! | `leader`, `group_clock` | What the leader does for them |
//! | `types`, `changes`, `state_machine`, `progress` | Entries, and their way to the sequencer |
//! | `replica_file`, `log_writer`, `log_store` | The log on disk |
//! | `wire`, `links`, `network`, `listener` | Calls between replicas |
//! | `transfer`, `incoming` | Sending the data folder to a replica that the log no longer reaches |
//! | `meeting`, `membership`, `upkeep` | Founding a group, changing it, and keeping its log short |
//!
//! The data folder is the state machine's own storage, and Raft's snapshot. Each of its commits names the entry that it
//! came from, so it may be ahead of the snapshot that it stands for.

mod agreement;
mod changes;
mod freeze;
mod group_clock;
mod incoming;
mod leader;
mod links;
mod listener;
mod log_store;
mod log_writer;
mod meeting;
mod membership;
mod network;
mod progress;
mod proposer;
mod refusal;
mod replica;
mod replica_file;
mod settings;
mod start;
mod state_machine;
mod status;
mod transfer;
mod types;
mod upkeep;
mod wire;

pub(crate) use freeze::OVERDUE;
pub(crate) use progress::ReplicaEnd;
pub(crate) use replica::Replica;
pub use replica_file::ReplicaFile;
pub(crate) use settings::LoadedData;
pub use settings::{ReplicaPart, ReplicaSettings, is_address};
pub use status::ReplicaStatus;
pub(crate) use wire::CallFailure;
