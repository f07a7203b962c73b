//! Which column plays which role, going by both names and values.
//!
//! Where they leave doubt, the [`chooser`] goes on with its best guess. So one message can name every
//! role that is in doubt, with a hint that has been tried.

mod assignment;
mod choose;
mod chooser;
mod header;
mod id;
mod one_cell;
mod position;
mod qualifiers;
mod sample;
mod time;
mod vocabulary;
mod words;

pub(crate) use assignment::RoleColumns;
pub(crate) use choose::{choose_roles, finds_position};
pub(crate) use chooser::RoleChoice;
pub(crate) use header::{names_a_position, numbered_position};
pub(crate) use sample::Sample;
