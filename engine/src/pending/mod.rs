//! Results on their way from the workers to the caller.

mod answers;
mod changes;
mod tick;

pub use answers::PendingAnswers;
pub(crate) use answers::{AnswerCollector, AnswerShare};
pub use changes::TickChanges;
pub(crate) use tick::TickBatches;
pub use tick::{PendingTick, TickOutput};
