//! Which column plays which role.

mod choose;
mod vocabulary;

pub(crate) use choose::{RoleColumns, names_a_position, numbered_position};
