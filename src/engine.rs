//! The engine as callers use it.

use nearflow_engine::{Config, Controller, EngineSettings, PendingTick};
use nearflow_model::{
    Error, EventTime, Events, Queries, Time, Updates, WatchCommands, Watches, check_space,
};

use crate::answers::{Answers, Pending};
use crate::changes::Changes;

/// A running index of moving objects.
///
/// Calls take effect in the order made: a query sees exactly the updates sent before it. Work is
/// done in batches, so one call with many rows is far faster than many calls with one. Where
/// updates and queries take turns, [`submit_events`](Self::submit_events) takes both in one call.
///
/// ```
/// # use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
/// let mut engine = Engine::start(Config::new(Space::Plane).workers(2))?;
/// for x in [8.0, 2.0] {
///     let mut updates = Updates::new(Space::Plane);
///     updates.push(Update::place("van", x, 0.0))?;
///     engine.update(updates)?;
///
///     let mut queries = Queries::new(Space::Plane);
///     queries.push(Query::near(0.0, 0.0).k(1))?;
///     let answers = engine.ask(queries)?;
///     let nearest = answers.get(0).and_then(|answer| answer.iter().next()).unwrap();
///     assert_eq!((nearest.id, nearest.distance), ("van", Some(x)));
/// }
/// engine.finish()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Engine(Controller);

impl Engine {
    /// Starts the workers, unless a setting is refused.
    ///
    /// ```
    /// # use nearflow::{Config, Engine, Error, Space};
    /// assert!(Engine::start(Config::new(Space::Plane).workers(1)).is_ok());
    /// // χ belongs to another topology than the default.
    /// assert!(matches!(Engine::start(Config::new(Space::Plane).chi(4)), Err(Error::Config(_))));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn start(config: Config) -> Result<Self, Error> {
        Controller::start(EngineSettings::of(config)).map(Self)
    }

    /// Sends updates. It waits only when the workers are far behind.
    pub fn update(&mut self, updates: Updates) -> Result<(), Error> {
        self.0.update(updates)
    }

    /// Answers queries.
    pub fn ask(&mut self, queries: Queries) -> Result<Answers, Error> {
        self.submit(queries)?.wait()
    }

    /// Starts to answer queries, so that the next batch can be prepared meanwhile. [`Pending`] has
    /// an example.
    pub fn submit(&mut self, queries: Queries) -> Result<Pending, Error> {
        self.0.submit(queries).map(Pending)
    }

    /// Sends updates and queries that take turns, and starts to answer the queries. The answers are
    /// those that separate calls would give, but they come at the speed of one large batch.
    ///
    /// ```
    /// # use nearflow::{Config, Engine, Events, Query, Space, Update};
    /// let mut engine = Engine::start(Config::new(Space::Plane))?;
    /// let mut events = Events::new(Space::Plane);
    /// for x in [5.0, 3.0] {
    ///     events.push_update(Update::place("van", x, 0.0))?;
    ///     events.push_query(Query::near(0.0, 0.0))?;
    /// }
    /// let answers = engine.submit_events(events)?.wait()?;
    /// let distances = answers.iter().flat_map(|answer| answer.iter()).map(|van| van.distance);
    /// assert!(distances.eq([Some(5.0), Some(3.0)]));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn submit_events(&mut self, events: Events) -> Result<Pending, Error> {
        self.0.submit_events(events).map(Pending)
    }

    /// Starts, replaces and ends standing queries. The engine's settings must include
    /// [`standing_queries`](Config::standing_queries).
    ///
    /// ```
    /// # use nearflow::{Config, Engine, Query, Space, Update, Updates, Watches};
    /// let mut engine = Engine::start(Config::new(Space::Plane).standing_queries())?;
    /// let mut watches = Watches::new(Space::Plane);
    /// watches.start("depot", Query::near(0.0, 0.0).radius(10.0))?;
    /// engine.watch(watches)?;
    ///
    /// for (x, entered) in [(5.0, true), (50.0, false)] {
    ///     let mut updates = Updates::new(Space::Plane);
    ///     updates.push(Update::place("van", x, 0.0))?;
    ///     engine.update(updates)?;
    ///     let changes = engine.changes()?;
    ///     let change = changes.iter().next().unwrap();
    ///     assert_eq!((change.query, change.id, change.entered), ("depot", "van", entered));
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn watch(&mut self, watches: Watches) -> Result<(), Error> {
        check_space(self.0.settings().space, watches.space())?;
        self.tick(WatchCommands::of(watches)).map(drop)
    }

    /// Who has entered and left each standing query's answer since the last call, with expiry as
    /// of the latest update. Only the queries that a move can have affected are searched again.
    pub fn changes(&mut self) -> Result<Changes, Error> {
        self.changes_as_of(EventTime::END)
    }

    /// [`changes`](Self::changes), with expiry as of `now`. So an object that has fallen silent
    /// leaves, even if no other reports.
    ///
    /// ```
    /// # use nearflow::{Config, Engine, Query, Space, Time, Update, Updates, Watches};
    /// # use std::time::Duration;
    /// let config = Config::new(Space::Plane).standing_queries().ttl(Duration::from_secs(60));
    /// let mut engine = Engine::start(config)?;
    /// # let mut watches = Watches::new(Space::Plane);
    /// # watches.start("depot", Query::near(0.0, 0.0).k(1))?;
    /// # engine.watch(watches)?;
    /// // A standing query wants the object nearest to 0, 0.
    /// let mut updates = Updates::new(Space::Plane);
    /// updates.push(Update::place("van", 3.0, 4.0).time(Time::from_secs(0)))?;
    /// engine.update(updates)?;
    ///
    /// for (second, entered) in [(60, true), (61, false)] {
    ///     let changes = engine.changes_at(Time::from_secs(second))?;
    ///     assert!(changes.iter().map(|change| change.entered).eq([entered]));
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn changes_at(&mut self, now: Time) -> Result<Changes, Error> {
        self.changes_as_of(EventTime::of(now))
    }

    fn changes_as_of(&mut self, now: EventTime) -> Result<Changes, Error> {
        Ok(Changes(self.tick(WatchCommands::tick(now))?.wait()?.changes))
    }

    fn tick(&mut self, commands: WatchCommands) -> Result<PendingTick, Error> {
        if self.0.settings().standing.is_none() {
            let refusal = "the engine was started without Config::standing_queries";
            return Err(Error::Config(refusal.to_owned()));
        }
        self.0.tick(commands)
    }

    /// Finishes what was sent, and stops the workers. Dropping the engine does the same, but
    /// cannot report a failure.
    pub fn finish(self) -> Result<(), Error> {
        self.0.finish()
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("space", &self.0.settings().space).finish_non_exhaustive()
    }
}
