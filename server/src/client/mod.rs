//! A client of the JSON port.

mod json;
mod pipeline;

pub use json::{JsonReply, write_query, write_update};
pub use pipeline::ServiceClient;
