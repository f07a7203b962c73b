//! nearflow's side: through the whole dataflow, one tick at a time.

use std::time::Instant;

use nearflow_operators::Answer;
use nearflow_topologies::{Config, Engine};
use nearflow_workloads::Queries;

use crate::events::{Digest, Events, WARM_UP};
use crate::median_ms;

pub fn digest(answer: Answer<'_>) -> Digest {
    Digest::of(answer.iter().map(|near| (near.id[1..].parse().unwrap(), near.distance.unwrap())))
}

/// An engine that holds the first positions.
pub fn loaded(config: Config, events: &Events) -> Engine {
    let mut engine = Engine::start(config.with_space(events.space)).unwrap();
    engine.update(events.load.clone()).unwrap();
    engine.ask(Queries::new(events.space)).unwrap();
    engine
}

/// The median tick in milliseconds, and the answers.
pub fn run(config: Config, events: &Events) -> (f64, Vec<Vec<Digest>>) {
    let (mut engine, mut times, mut digests) = (loaded(config, events), Vec::new(), Vec::new());
    for tick in &events.ticks {
        let (updates, queries) = (tick.updates.clone(), tick.queries.clone());
        let start = Instant::now();
        engine.update(updates).unwrap();
        let answers = engine.ask(queries).unwrap();
        times.push(start.elapsed());
        digests.push(answers.iter().map(digest).collect());
    }
    (median_ms(times.split_off(WARM_UP)), digests)
}
