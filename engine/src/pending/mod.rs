//! XXX

mod answers;
mod tick;

pub use answers::PendingAnswers;
pub(crate) use answers::{AnswerCollector, AnswerShare};
pub use tick::{PendingTick, TickOutput};
