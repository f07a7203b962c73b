//! One measurement: load the objects, and then time moves and queries apart.
//!
//! So an epoch has one snapshot, and a topology that can batch snapshots gains nothing by that.

use std::time::Instant;

use nearflow_engine::{Config, Controller, EngineSettings};
use nearflow_model::{EventTime, Queries, Query, Update, Updates, WatchCommands, Watches};
use nearflow_operators::{Counter, Counters};
use nearflow_spatial::Space;
use nearflow_topologies::Routing;
use nearflow_workloads::generate::{METER_KINDS, Rectangles, RoadMap, Scenario, Spread, Traffic};

use crate::error::Result;
use crate::outcome::Outcome;
use crate::stored::StoreTrial;

/// Batches of no queries that let the directory settle before anything is timed.
const SETTLING: usize = 10;

#[derive(Clone, Copy)]
pub enum World {
    /// The DKNN paper's: vehicles on roads.
    Roads(Spread),
    /// The VIHCO paper's: rectangles with sides up to this.
    Rectangles(f64),
    /// The Gorder paper's: this many meters, watched by as many vehicles as there are queries.
    Meters(usize),
    /// The KR+ paper's: points on disk.
    Stored(StoreTrial),
}

#[derive(Clone)]
pub struct Trial {
    pub config: Config,
    pub world: World,
    pub objects: u32,
    pub top_speed: f64,
    pub share_moving: f64,
    pub queries: usize,
    pub k: usize,
    pub ticks: usize,
    pub routing: Routing,
}

fn timed(work: impl FnOnce() -> Result<()>) -> Result<f64> {
    let start = Instant::now();
    work().map(|()| start.elapsed().as_secs_f64() * 1e3)
}

fn median(mut times: Vec<f64>) -> f64 {
    times.sort_by(f64::total_cmp);
    times[times.len() / 2]
}

/// Waits until the indexes hold all that was sent.
fn catch_up(engine: &mut Controller, updates: Updates) -> Result<()> {
    engine.update(updates)?;
    Ok(engine.ask(Queries::new(Space::Plane)).map(drop)?)
}

impl Trial {
    pub fn run(&self) -> Result<Outcome> {
        let traffic = |spread, count| {
            Traffic::new(RoadMap::generate(100, 1), spread, count, self.top_speed, 1)
        };
        match self.world {
            World::Roads(spread) => {
                self.play(Scenario::new(traffic(spread, self.objects), Space::Plane))
            }
            World::Rectangles(side) => {
                self.play(Scenario::new(Rectangles::new(self.objects, side, 1), Space::Plane))
            }
            World::Meters(_) => {
                self.play(Scenario::new(traffic(Spread::Ud, self.queries as u32), Space::Plane))
            }
            World::Stored(stored) => stored.run(&self.config, self.objects, self.queries, self.k),
        }
    }

    fn play(&self, mut scenario: Scenario) -> Result<Outcome> {
        let is_standing = matches!(self.world, World::Meters(_));
        let config = self.config.clone();
        let mut settings =
            EngineSettings::of(if is_standing { config.standing_queries() } else { config });
        settings.dataflow.tuning.routing = self.routing;
        let mut engine = Controller::start(settings)?;
        let (mut load, mut watches) = (scenario.everything(), Watches::new(Space::Plane));
        if let World::Meters(count) = self.world {
            scenario.meters(count).iter().for_each(|(id, at, kind)| {
                load.push(Update::place(id, at.x, at.y).kind(kind)).expect("meters are valid")
            });
            for (id, kind) in (0..self.queries)
                .map(|vehicle| format!("v{vehicle}"))
                .zip(METER_KINDS.iter().cycle())
            {
                watches
                    .start(&id, Query::of(&id).kind(kind).k(self.k))
                    .expect("the queries are valid");
            }
        }
        let build_ms = timed(|| catch_up(&mut engine, load))?;
        (0..SETTLING).try_for_each(|_| catch_up(&mut engine, Updates::new(Space::Plane)))?;
        let tick = |engine: &mut Controller, watch_commands: WatchCommands| {
            Ok(engine.tick(watch_commands.at(EventTime::END))?.wait().map(drop)?)
        };
        let total = |engine: &Controller, of: fn(&Counters) -> &Counter| {
            engine.counters().iter().map(|worker| of(worker).get()).sum::<u64>() as f64
        };
        let splits_before = total(&engine, |c| &c.splits);
        let merges_before = total(&engine, |c| &c.merges);
        let (mut upkeep, mut asking, mut watches) =
            (Vec::new(), Vec::new(), Some(WatchCommands::of(watches)));
        for _ in 0..self.ticks {
            let moves = scenario.moves((self.share_moving * scenario.objects() as f64) as usize);
            upkeep.push(timed(|| catch_up(&mut engine, moves))?);
            let queries = scenario.queries(self.queries, self.k);
            asking.push(timed(|| {
                if is_standing {
                    tick(&mut engine, watches.take().unwrap_or_default())
                } else {
                    Ok(engine.ask(queries).map(drop)?)
                }
            })?);
        }
        let per_query = |of| total(&engine, of) / total(&engine, |c| &c.queries).max(1.0);
        let greatest_share = |of: fn(&Counters) -> &Counter, whole: f64| {
            engine.counters().iter().map(|worker| of(worker).get()).max().unwrap_or(0) as f64
                / whole.max(1.0)
        };
        Ok(Outcome {
            build_ms,
            upkeep_ms: median(upkeep),
            query_us: if self.queries == 0 {
                0.0
            } else {
                1e3 * median(asking) / self.queries as f64
            },
            splits: total(&engine, |c| &c.splits) - splits_before,
            merges: total(&engine, |c| &c.merges) - merges_before,
            rounds: per_query(|c| &c.queries) + per_query(|c| &c.later_rounds),
            // A request and a reply for each search, and a request for each time that one is passed
            // on.
            messages: 2.0 * per_query(|c| &c.searches) + per_query(|c| &c.hops),
            hops: per_query(|c| &c.hops),
            bytes: per_query(|c| &c.query_bytes),
            busiest: greatest_share(|c| &c.searches, total(&engine, |c| &c.searches)),
            fullest: if is_standing {
                0.0
            } else {
                greatest_share(|c| &c.objects, self.objects.into())
            },
            ..Outcome::default()
        })
    }
}
