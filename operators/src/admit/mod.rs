//! Admit: splits the batches that enter a worker among the Entrances, by id.

mod queries;
mod updates;

pub use queries::admit_queries;
pub use updates::admit_updates;
