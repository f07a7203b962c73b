//! Ids, time, updates, queries and answers, as nearflow passes them around.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! | What a caller builds | The flat rows that it becomes |
//! |---|---|
//! | [`Time`] | [`EventTime`] |
//! | [`Update`], [`Updates`] | [`UpdateRow`], [`UpdateRows`] |
//! | [`Query`], [`Queries`] | [`QueryRow`], [`QueryRows`] |
//! | [`FieldValue`], [`Filter`] | [`FieldRecord`], [`Selector`] |
//! | [`Events`] | [`Interleaved`] |
//! | [`Watches`] | [`WatchCommands`] |
//! | [`Fences`] | [`FenceCommand`], among [`UpdateRows`] |
//!
//! Input is checked once, on its way into rows. [`flat`] turns rows into bytes. Answers come back
//! as [`AnswerRows`], which an [`AnswerTable`] puts in the order asked.

mod alike_updates;
mod answer_rows;
mod answer_sink;
mod answers;
mod arrival;
mod change;
mod error;
mod event_time;
mod events;
mod failure;
mod fences;
mod fields;
pub mod flat;
mod id;
mod interleaved;
mod limits;
mod panics;
mod polygon;
mod polygon_error;
mod queries;
mod query_rows;
mod slice;
mod stored_index;
mod time;
mod update_rows;
mod updates;
mod watch_commands;
mod watches;

pub use alike_updates::AlikeUpdates;
pub use answer_rows::{AnswerHeader, AnswerRef, AnswerRows, Neighbor, QueryOrigin};
pub use answer_sink::{AnswerSink, LocalSink};
pub use answers::{AnswerLocation, AnswerTable, NO_ANSWER};
pub use arrival::{Arrival, MOST_AHEAD_NS, SteadyTime};
pub use change::{AnswerChange, NeighborChange, WatchStatus, change_word, neighbor_change};
pub use error::{Error, check_space};
pub use event_time::EventTime;
pub use events::Events;
pub use failure::FirstFailure;
pub use fences::{
    CrossingKind, CrossingRow, Crossings, FENCE_MARK, FenceCommand, FenceDefinition, Fences,
};
pub use fields::{
    Comparison, Condition, Details, FieldMode, FieldNames, FieldRecord, FieldTest, FieldValue,
    Filter, FilterError, Literal, MAX_FILTER_BYTES, MAX_FILTER_DEPTH, Selector, check_field,
    put_field, put_time, reserved,
};
pub use id::Id;
pub use interleaved::{Interleaved, QueryGroup};
pub use limits::{
    InputError, MAX_FIELD_NAME_BYTES, MAX_FIELD_TEXT_BYTES, MAX_FIELDS, MAX_ID_BYTES, MAX_K,
    checked_id, checked_kind,
};
pub use panics::{PanicFate, contain_panic, panic_message, take_panic_fate};
pub use polygon::{
    ANTIMERIDIAN_ADVICE, Polygon, checked_polygon, goes_the_long_way, parse_wkt, polygon_of,
};
pub use polygon_error::{MAX_VERTICES, PolygonError};
pub use queries::{DEFAULT_K, Queries, Query};
pub use query_rows::{MAX_VERSIONS, QueryForm, QueryRow, QueryRows, VersionTimes};
pub use slice::BatchSlice;
pub use stored_index::{ReadCounts, StoredIndex};
pub use time::Time;
pub use update_rows::{ArrivalRun, UpdateRow, UpdateRows, checked_corner};
pub use updates::{Update, Updates};
pub use watch_commands::WatchCommands;
pub use watches::Watches;
