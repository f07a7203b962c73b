//! nearflow's side for snapshot queries: through the whole dataflow, one tick at a time.

use nearflow_engine::EngineSettings;
use nearflow_topologies::Topology;
use std::time::{Duration, Instant};

use nearflow_engine::{Config, Controller};
use nearflow_model::{AnswerRef, Queries};
use nearflow_spatial::Space;

use crate::WORKERS;
use crate::events::{Digest, Events};
use crate::race::Side;

pub fn settings() -> EngineSettings {
    on(Topology::Dknn)
}

pub fn on(topology: Topology) -> EngineSettings {
    EngineSettings::of(Config::new(Space::Plane).topology(topology).workers(WORKERS))
}

/// Starts an engine for `space`, whatever the space of `settings`.
pub fn start(mut settings: EngineSettings, space: Space) -> Controller {
    settings.dataflow.space = space;
    Controller::start(settings).unwrap()
}

pub fn digest(answer: AnswerRef<'_>) -> Digest {
    Digest::of(answer.iter().map(|near| (near.id[1..].parse().unwrap(), near.distance.unwrap())))
}

/// An engine that holds the first positions.
pub fn loaded(settings: EngineSettings, events: &Events) -> Controller {
    let mut engine = start(settings, events.space);
    engine.update(events.load.clone()).unwrap();
    engine.ask(Queries::new(events.space)).unwrap();
    engine
}

/// It has its own events, so that it can race itself on another workload.
pub struct Snapshots<'a>(Controller, &'a Events);

impl<'a> Snapshots<'a> {
    pub fn new(settings: EngineSettings, events: &'a Events) -> Self {
        Self(loaded(settings, events), events)
    }
}

impl Side for Snapshots<'_> {
    fn name(&self) -> &'static str {
        "nearflow"
    }

    fn tick(&mut self, _: &Events, number: usize, _: Duration) -> Option<(Duration, Vec<Digest>)> {
        let (updates, queries) =
            (self.1.ticks[number].updates.clone(), self.1.ticks[number].queries.clone());
        let start = Instant::now();
        self.0.update(updates).unwrap();
        let answers = self.0.ask(queries).unwrap();
        Some((start.elapsed(), answers.iter().map(digest).collect()))
    }
}

/// The median ticks of nearflow under several settings or on several workloads, run in turns.
pub fn in_turns(entries: Vec<(EngineSettings, &Events)>) -> Vec<f64> {
    let (count, first) = (entries.len(), entries[0].1);
    let sides = entries
        .into_iter()
        .map(|(settings, events)| Box::new(Snapshots::new(settings, events)) as Box<dyn Side + '_>);
    crate::race::race(first, sides.collect(), count).into_iter().map(|result| result.1).collect()
}
