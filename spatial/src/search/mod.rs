//! What goes into a local index, and what comes out: objects, searches and their hits.

mod hits;
mod object;
mod request;
mod top_k;

pub use hits::{Hit, HitSpan, Hits};
pub use object::{FarCorner, NarrowObject, Object, Relocation};
pub use request::{Search, SearchScope, UNLIMITED};
pub use top_k::TopK;
