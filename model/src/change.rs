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
