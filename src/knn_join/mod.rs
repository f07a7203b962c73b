//! The kNN join of two differential collections.
//!
//! The right side's records become objects and the left side's become standing queries, in the
//! dataflow of the `gorder` topology.

mod key;
mod operator;
mod position;
mod records;

pub use key::JoinKey;
pub use operator::{Joined, KnnJoin};
pub use position::{Distance, Position};
