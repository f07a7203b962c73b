//! A client of the JSON port.

mod backup;
mod json;
mod pipeline;

pub use backup::back_up;
pub use json::{JsonReply, write_query, write_update};
pub use pipeline::ServiceClient;
