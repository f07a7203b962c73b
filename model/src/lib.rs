//! Ids, time, updates, queries and answers, as nearflow passes them around.

mod answer_rows;
mod answers;
mod change;
mod error;
mod event_time;
mod events;
pub mod flat;
mod id;
mod interleaved;
mod limits;
mod queries;
mod query_rows;
mod slice;
mod time;
mod update_rows;
mod updates;
mod watch_commands;
mod watches;

pub use answer_rows::{AnswerHeader, AnswerRef, AnswerRows, Neighbor, QueryOrigin};
pub use answers::{AnswerLocation, AnswerTable, NO_ANSWER};
pub use change::AnswerChange;
pub use error::{Error, check_space};
pub use event_time::EventTime;
pub use events::Events;
pub use id::Id;
pub use interleaved::{Interleaved, QueryGroup};
pub use limits::{InputError, MAX_ID_BYTES, MAX_K, checked_id, checked_kind};
pub use queries::{DEFAULT_K, Queries, Query};
pub use query_rows::{MAX_VERSIONS, QueryForm, QueryRow, QueryRows, VersionTimes};
pub use slice::BatchSlice;
pub use time::Time;
pub use update_rows::{UpdateRow, UpdateRows, checked_corner};
pub use updates::{Update, Updates};
pub use watch_commands::WatchCommands;
pub use watches::Watches;
