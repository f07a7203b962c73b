//! Which column plays which role.

mod choose;
mod vocabulary;

pub(super) use choose::{Cast, names_a_position, numbered_position};
