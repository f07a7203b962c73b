//! Results on their way from the workers to the caller.

mod answers;
mod tick;

pub use answers::PendingAnswers;
pub(crate) use answers::{AnswerCollector, AnswerShare};
pub use tick::{PendingTick, TickOutput};
