//! Updates and queries in one order, as callers build them.

use std::fmt::Debug;

use nearflow_spatial::Space;

use crate::event_time::EventTime;
use crate::interleaved::Interleaved;
use crate::limits::InputError;
use crate::queries::Query;
use crate::query_rows::QueryRow;
use crate::time::Time;
use crate::updates::Update;

/// A batch of checked updates and queries, in which each query sees exactly the updates before it.
///
/// This is the fast way to send a stream whose moves and queries take turns.
///
/// ```
/// use nearflow::{Config, Engine, Events, Query, Space, Update};
///
/// let mut events = Events::new(Space::Plane);
/// events.push_update(Update::place("van", 1.0, 0.0))?;
/// events.push_query(Query::near(0.0, 0.0))?;
/// events.push_update(Update::delete("van"))?;
/// events.push_query(Query::near(0.0, 0.0))?;
///
/// let answers = Engine::start(Config::new(Space::Plane))?.submit_events(events)?.wait()?;
/// assert!(answers.iter().map(|answer| answer.len()).eq([1, 0]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Events {
    space: Space,
    now: EventTime,
    events: Interleaved,
}

impl Events {
    /// An empty batch for an engine of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, now: EventTime::END, events: Interleaved::default() }
    }

    /// Adds an update. A refused one leaves the batch as it was.
    #[inline]
    pub fn push_update(&mut self, update: Update<'_>) -> Result<(), InputError> {
        self.events.updates.push_checked(update, self.space)
    }

    /// Adds a query. A refused one leaves the batch as it was.
    #[inline]
    pub fn push_query(&mut self, query: Query<'_>) -> Result<(), InputError> {
        let query = QueryRow::checked(query, self.space, &mut self.events.queries.arena)?;
        self.events.push_query(query, self.now);
        Ok(())
    }

    /// Sets the time against which the queries from here on judge expiry. Until then, each goes
    /// by the time of the latest update before it.
    ///
    /// ```
    /// use nearflow::{Config, Engine, Events, Query, Space, Time, Update};
    ///
    /// use std::time::Duration;
    ///
    /// let mut events = Events::new(Space::Plane);
    /// let van = Update::place("van", 1.0, 0.0).time(Time::from_secs(0));
    /// events.push_update(van.ttl(Duration::from_secs(60)))?;
    /// for second in [60, 61] {
    ///     events.set_time(Time::from_secs(second));
    ///     events.push_query(Query::near(0.0, 0.0))?;
    /// }
    ///
    /// let answers = Engine::start(Config::new(Space::Plane))?.submit_events(events)?.wait()?;
    /// assert!(answers.iter().map(|answer| answer.len()).eq([1, 0]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn set_time(&mut self, now: Time) {
        self.now = EventTime::of(now);
    }

    /// Asks for the position of each neighbour as well, in every query of the batch.
    pub fn want_positions(&mut self) {
        self.events.queries.wants_positions = true;
    }

    /// The number of updates and queries together.
    pub fn len(&self) -> usize {
        self.events.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The space that the positions were checked for.
    pub fn space(&self) -> Space {
        self.space
    }
}

impl Interleaved {
    /// The rows of a caller's batch.
    pub fn of(events: Events) -> Self {
        events.events
    }
}
