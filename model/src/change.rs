//! What has happened to a standing query's answer.

use std::fmt::Debug;

use crate::id::Id;

/// An object has entered or left an answer.
#[derive(Clone, Debug, PartialEq)]
pub struct AnswerChange {
    /// The standing query.
    pub query: Id,
    /// The object.
    pub id: Id,
    /// Whether it entered.
    pub entered: bool,
    /// How far away it is, unless it left or the query is a box.
    pub distance: Option<f64>,
}

impl AnswerChange {
    /// `enter` or `leave`.
    pub fn word(&self) -> &'static str {
        if self.entered { "enter" } else { "leave" }
    }
}

/// News of a standing query in a service, where a tick does only so much work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WatchStatus {
    /// Its changes must wait for a later tick.
    Behind,
    /// They have now come.
    CaughtUp,
    /// Those of one answer have now come, but it is behind again.
    Answered,
    /// Its answer is too large to keep, so it is being ended. Until it has caught up, it is behind.
    Refused,
}

impl WatchStatus {
    /// Each at the index that `as usize` gives.
    pub const ALL: [Self; 4] = [Self::Behind, Self::CaughtUp, Self::Answered, Self::Refused];
}
