//! What has happened to a standing query's answer.

use std::fmt::Debug;

use crate::answer_rows::Neighbor;
use crate::fields::FieldRecord;
use crate::id::Id;

/// An object has entered or left a standing query's answer.
///
/// ```
/// # use nearflow::{Config, Engine, Query, Space, Update, Updates, Watches};
/// # let mut engine = Engine::start(Config::new(Space::Plane).standing_queries())?;
/// # let mut watches = Watches::new(Space::Plane);
/// # watches.start("depot", Query::near(0.0, 0.0).k(1))?;
/// # engine.watch(watches)?;
/// // The standing query "depot" wants the one object nearest to 0, 0.
/// let mut updates = Updates::new(Space::Plane);
/// updates.push(Update::place("van", 3.0, 4.0))?;
/// engine.update(updates)?;
///
/// let changes = engine.changes()?;
/// let change = changes.iter().next().unwrap();
/// assert_eq!((change.query, change.id), ("depot", "van"));
/// assert_eq!((change.entered, change.distance), (true, Some(5.0)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct NeighborChange<'a> {
    /// The standing query's id.
    pub query: &'a str,
    /// The object's id.
    pub id: &'a str,
    /// Whether it entered.
    pub entered: bool,
    /// How far away it is, unless it left or the query is a box.
    pub distance: Option<f64>,
    record: FieldRecord<'a>,
}

impl<'a> NeighborChange<'a> {
    /// The object as it was in the answer that it entered or left, with what the query has asked of it.
    pub fn neighbor(&self) -> Neighbor<'a> {
        self.record.of_neighbor(self.id, self.distance)
    }
}

/// A [`NeighborChange`] that owns its ids.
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
    /// The bytes of its details.
    pub record: Box<[u8]>,
}

impl AnswerChange {
    /// Its borrowed form.
    pub fn borrowed(&self) -> NeighborChange<'_> {
        neighbor_change(&self.query, &self.id, self.entered, self.distance, &self.record)
    }
}

/// Makes a change. It is no method, as those of [`NeighborChange`] would be promised to users.
#[inline]
pub fn neighbor_change<'a>(
    query: &'a str,
    id: &'a str,
    entered: bool,
    distance: Option<f64>,
    record: &'a [u8],
) -> NeighborChange<'a> {
    NeighborChange { query, id, entered, distance, record: FieldRecord(record) }
}

/// `enter` or `leave`.
pub fn change_word(entered: bool) -> &'static str {
    if entered { "enter" } else { "leave" }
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
