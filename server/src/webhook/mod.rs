//! Posting the fences' events to the operator's URL, in order and at least once.
//!
//! It reads them as any listener does, or from disk once it is further behind. So nothing waits for it.

mod delivery;
mod target;

pub(crate) use delivery::{deliver_events, resume_webhook};
pub use target::Webhook;
