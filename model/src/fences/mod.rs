//! Fences: their definitions, which travel and are stored among the updates, and their crossings.

mod batch;
mod commands;
mod crossings;
mod definition;
mod order;

pub use batch::Fences;
pub use commands::{FENCE_MARK, FenceCommand};
pub use crossings::{CrossingKind, CrossingRow, Crossings};
pub use definition::FenceDefinition;
