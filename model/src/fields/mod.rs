//! An object's named values, and the filters on them.
//!
//! Fields travel as a [`FieldRecord`], which spells its names out and so means the same anywhere. A
//! query names its filter by the text, in a [`Selector`].

mod condition;
mod filter;
mod names;
mod parser;
mod record;
mod selector;
mod tokens;
mod value;

pub use condition::{Comparison, Condition, FieldTest, Literal};
pub use filter::{Filter, FilterError, MAX_FILTER_BYTES, MAX_FILTER_DEPTH};
pub use names::FieldNames;
pub use record::{FieldMode, FieldRecord, put_field, put_time, reserved};
pub use selector::{Details, Selector};
pub use value::{FieldValue, check_field};
