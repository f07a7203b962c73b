//! The changes of standing queries, as callers read them.

use std::fmt;

use nearflow_engine::TickChanges;
use nearflow_model::NeighborChange;

/// The net changes of the standing queries' answers.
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
/// assert_eq!(engine.changes()?.len(), 1);
/// assert!(engine.changes()?.is_empty());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Default)]
pub struct Changes(pub(crate) TickChanges);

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
        self.0.iter()
    }
}

impl fmt::Debug for Changes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
