//! Ids, time, updates, queries and answers, as nearflow passes them around.

mod error;
mod events;
pub mod flat;
mod limits;
mod queries;
mod time;
mod updates;
mod watches;

pub use error::Error;
pub use events::{Events, Interleaved, QueryGroup};
pub use limits::{InputError, MAX_ID_BYTES, MAX_K, checked_id, checked_kind};
pub use queries::{
    DEFAULT_K, MAX_VERSIONS, Queries, Query, QueryForm, QueryRow, QueryRows, VersionTimes,
};
pub use time::Time;
pub use updates::{Update, UpdateRow, UpdateRows, Updates, corner};
pub use watches::Watches;
