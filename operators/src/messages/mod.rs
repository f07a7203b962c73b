//! The batches that operators exchange. Each is a few flat arrays, and so crosses processes as it
//! is.

mod admitted;
mod changes;
mod replies;
mod requests;

pub(crate) use admitted::{AdmittedQueries, AdmittedUpdates};
pub(crate) use changes::{IndexChanges, MoveNotice, ObjectColumns, ObjectExtras};
pub(crate) use replies::{BucketHistogram, LoadReport, SearchReplies};
pub use requests::QueryStream;
pub(crate) use requests::{QUERY_STREAMS, SearchRequest, SearchRequests};
