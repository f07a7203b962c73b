//! Fields in columns of eight bytes a value, as Entrance and Index hold them.

mod needs;
mod predicate;
mod table;

pub use needs::QueryNeeds;
pub(crate) use predicate::Predicate;
pub(crate) use table::{FieldTable, MISSING, is_text};
