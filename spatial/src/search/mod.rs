//! XXX

mod hits;
mod top_k;

pub use hits::{Hit, HitSpan, Hits};
pub use top_k::TopK;
