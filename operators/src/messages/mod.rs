//! The batches that operators exchange. Each is a few flat arrays, and so crosses processes as it
//! is.

mod admitted;
mod alike;
mod changes;
mod neighbor_changes;
mod replies;
mod reports;
mod request_batch;
mod requests;

pub(crate) use admitted::{AdmittedQueries, AdmittedUpdates, SharedQueries, SharedUpdates};
pub(crate) use alike::AlikeRequests;
pub(crate) use changes::{IndexChanges, MoveNotice, ObjectColumns, ObjectExtras};
pub use neighbor_changes::{ChangeRow, NeighborChanges};
pub(crate) use replies::{BucketHistogram, LoadReport, SearchReplies};
pub(crate) use reports::ReportRow;
pub use reports::Reports;
pub(crate) use request_batch::SearchRequests;
pub use requests::QueryStream;
pub(crate) use requests::{QUERY_STREAMS, SearchRequest};
