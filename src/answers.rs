//! Answers as callers read them.

use std::fmt;

use nearflow_engine::PendingAnswers;
use nearflow_model::{AnswerRef, AnswerTable, Error, Neighbor};

/// The answers to a batch of queries, in the order asked.
///
/// ```
/// # use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
/// # let mut engine = Engine::start(Config::new(Space::Plane))?;
/// # let mut updates = Updates::new(Space::Plane);
/// # updates.push(Update::place("van", 3.0, 4.0))?;
/// # updates.push(Update::place("bike", 6.0, 8.0))?;
/// # engine.update(updates)?;
/// // The engine has a van at 3, 4 and a bike at 6, 8.
/// let mut queries = Queries::new(Space::Plane);
/// queries.push(Query::near(0.0, 0.0))?;
/// queries.push(Query::near(0.0, 0.0).radius(1.0))?;
/// let answers = engine.ask(queries)?;
///
/// assert!(answers.iter().map(|answer| answer.len()).eq([2, 0]));
/// assert!(answers.get(2).is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Answers(pub(crate) AnswerTable);

impl Answers {
    /// The number of queries.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The answer to the query with this number in its batch, from zero.
    #[inline]
    pub fn get(&self, query: usize) -> Option<Answer<'_>> {
        self.0.get(query).map(Answer)
    }

    /// The answers in order.
    pub fn iter(&self) -> impl Iterator<Item = Answer<'_>> {
        self.0.iter().map(Answer)
    }
}

impl fmt::Debug for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One query's neighbours: nearest first, and in the byte order of their ids among equal distances
/// and in a box.
///
/// ```
/// # use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
/// # let mut engine = Engine::start(Config::new(Space::Plane))?;
/// # let mut updates = Updates::new(Space::Plane);
/// # updates.push(Update::place("van", 3.0, 4.0))?;
/// # updates.push(Update::place("bike", 6.0, 8.0))?;
/// # engine.update(updates)?;
/// // The engine has a van at 3, 4 and a bike at 6, 8.
/// let mut queries = Queries::new(Space::Plane);
/// queries.push(Query::near(0.0, 0.0))?;
/// let answers = engine.ask(queries)?;
///
/// let answer = answers.get(0).unwrap();
/// let found: Vec<_> = answer.iter().map(|near| (near.id, near.distance)).collect();
/// assert_eq!(found, [("van", Some(5.0)), ("bike", Some(10.0))]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy)]
pub struct Answer<'a>(AnswerRef<'a>);

impl<'a> Answer<'a> {
    /// The number of neighbours.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The neighbours.
    pub fn iter(&self) -> impl Iterator<Item = Neighbor<'a>> + use<'a> {
        self.0.iter()
    }
}

impl fmt::Debug for Answer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Answers that are being worked out. Updates that are sent meanwhile do not change them.
///
/// ```
/// # use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
/// # let mut engine = Engine::start(Config::new(Space::Plane))?;
/// # let mut updates = Updates::new(Space::Plane);
/// # updates.push(Update::place("van", 3.0, 4.0))?;
/// # updates.push(Update::place("bike", 6.0, 8.0))?;
/// # engine.update(updates)?;
/// // The engine has a van at 3, 4 and a bike at 6, 8.
/// let mut queries = Queries::new(Space::Plane);
/// queries.push(Query::near(0.0, 0.0))?;
/// let pending = engine.submit(queries)?;
///
/// let mut later = Updates::new(Space::Plane);
/// later.push(Update::delete("van"))?;
/// engine.update(later)?;
///
/// assert_eq!(pending.wait()?.get(0).unwrap().len(), 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[must_use]
pub struct Pending(pub(crate) PendingAnswers);

impl Pending {
    /// Waits for the answers.
    pub fn wait(self) -> Result<Answers, Error> {
        self.0.wait().map(Answers)
    }
}

impl fmt::Debug for Pending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pending").finish_non_exhaustive()
    }
}
