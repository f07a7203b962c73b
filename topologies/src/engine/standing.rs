//! Standing queries on an [`Engine`].

use std::fmt::{self, Debug};

use nearflow_model::{AnswerChange, Error, EventTime, Time, WatchCommands, Watches, check_space};

use super::Engine;

impl Engine {
    /// Starts, replaces and ends standing queries. The engine's settings must include
    /// [`standing_queries`](crate::Config::standing_queries).
    ///
    /// ```
    /// # use nearflow_spatial::Space;
    /// # use nearflow_topologies::{Config, Engine};
    /// # use nearflow_workloads::{Query, Update, Updates, Watches};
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
        check_space(self.space, watches.space())?;
        self.check_standing()?;
        self.tick(WatchCommands::of(watches)).map(drop)
    }

    /// Who has entered and left each standing query's answer since the last call, with expiry as
    /// of the latest update. Only the queries that a move can have affected are searched again.
    pub fn changes(&mut self) -> Result<Changes, Error> {
        self.changes_as_of(EventTime::END)
    }

    /// [`changes`](Self::changes), with expiry as of `now`.
    pub fn changes_at(&mut self, now: Time) -> Result<Changes, Error> {
        self.changes_as_of(EventTime::of(now))
    }

    fn changes_as_of(&mut self, now: EventTime) -> Result<Changes, Error> {
        self.check_standing()?;
        let mut tick_output = self.tick(WatchCommands::tick(now))?.wait()?;
        tick_output.sort();
        Ok(Changes(tick_output.changes))
    }

    fn check_standing(&self) -> Result<(), Error> {
        let refusal = || "the engine was started without Config::standing_queries".to_owned();
        if self.has_standing { Ok(()) } else { Err(Error::Config(refusal())) }
    }
}

/// The net changes of the standing queries' answers.
#[derive(Clone, Default)]
pub struct Changes(Vec<AnswerChange>);

impl Changes {
    /// The number of changes.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// By query. Within one, those that left come first, by id, and then those that entered,
    /// nearest first.
    pub fn iter(&self) -> impl Iterator<Item = NeighborChange<'_>> {
        self.0.iter().map(|change| NeighborChange {
            query: &change.query,
            id: &change.id,
            entered: change.entered,
            distance: change.distance,
        })
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}

/// An object has entered or left a standing query's answer.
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
}
