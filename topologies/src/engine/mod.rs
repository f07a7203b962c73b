//! The handle to a dataflow that runs on its own threads.

mod crew;
mod idling;
mod interleave;
mod pending;
mod standing;
mod ticked;
mod worker;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::sync_channel;

use nearflow_model::{
    AnswerTable, BatchSlice, Error, EventTime, Queries, QueryRows, UpdateRows, Updates,
    WatchCommands, check_space,
};
use nearflow_operators::{Counters, Plan};
use nearflow_spatial::Space;

use crate::cluster::Links;
use crate::config::{Config, Topology};
use crate::monitor::SharedMetrics;
use crew::WorkerPool;
pub use interleave::QUERIES_WORTH_AN_EPOCH;
use pending::AnswerCollector;
pub use pending::Pending;
pub use standing::{Changes, NeighborChange};
pub use ticked::{PendingTick, TickOutput};
use worker::Work;

/// A worker admits at most this many updates in one timestamp, so that they are still in cache
/// when Entrance reads them.
const UPDATES_PER_SLICE: usize = 16_384;
/// Fewer rows than this are not worth sharing among workers.
const LEAST_SLICE: usize = 256;
/// The processes of a cluster meet at multiples of this timestamp. It leaves room for 10^12
/// stages, and for 16 million batches in one.
const STAGE: u64 = 1 << 24;

/// A running index of moving objects.
///
/// Calls take effect in the order made: a query sees exactly the updates sent before it. Work is
/// done in batches, so one call with many rows is far faster than many calls with one. Where
/// updates and queries take turns, [`submit_events`](Self::submit_events) takes both in one call.
pub struct Engine {
    space: Space,
    topology: Topology,
    pool: WorkerPool,
    /// The timestamp of the next batch.
    epoch: u64,
    /// Whether the directory must hear of the updates before queries can be routed well.
    needs_load_reports: bool,
    takes_versions: bool,
    has_standing: bool,
    ticks_end_stages: bool,
}

impl Engine {
    /// Starts the workers.
    pub fn start(config: Config) -> Result<Self, Error> {
        Self::start_in(config, None)
    }

    /// Starts this process's workers, as part of a cluster if there are `links`.
    #[doc(hidden)]
    pub fn start_in(config: Config, links: Option<Links>) -> Result<Self, Error> {
        config.check()?;
        Self::with_plan(config, links, Config::plan)
    }

    fn with_plan(
        config: Config,
        links: Option<Links>,
        plan: fn(&Config, usize) -> Box<dyn Plan>,
    ) -> Result<Self, Error> {
        let sample = plan(&config, 1);
        Ok(Self {
            space: config.space,
            topology: config.topology,
            epoch: 0,
            needs_load_reports: sample.lists_strips(),
            takes_versions: sample.takes_versions(),
            ticks_end_stages: false,
            has_standing: config.standing_settings.is_some(),
            pool: WorkerPool::start(config, links, plan)?,
        })
    }

    /// Sends updates. It waits only when the workers are far behind.
    pub fn update(&mut self, updates: Updates) -> Result<(), Error> {
        check_space(self.space, updates.space())?;
        self.send(UpdateRows::of(updates).into())
    }

    /// Answers queries.
    pub fn ask(&mut self, queries: Queries) -> Result<AnswerTable, Error> {
        self.submit(queries)?.wait()
    }

    /// Starts to answer queries, so that the next batch can be prepared meanwhile.
    pub fn submit(&mut self, queries: Queries) -> Result<Pending, Error> {
        check_space(self.space, queries.space())?;
        self.submit_rows(QueryRows::of(queries))
    }

    /// [`update`](Self::update), for rows that are already checked.
    #[doc(hidden)]
    pub fn send(&mut self, updates: BatchSlice<UpdateRows>) -> Result<(), Error> {
        self.topology.check_extents(&updates.batch)?;
        let stride = UPDATES_PER_SLICE * self.pool.len();
        for start in updates.rows.clone().step_by(stride) {
            let rows = start..updates.rows.end.min(start + stride);
            self.send_epoch(&[updates.with_rows(rows)], None)?;
        }
        Ok(())
    }

    /// [`submit`](Self::submit), for rows that are already checked.
    #[doc(hidden)]
    pub fn submit_rows(&mut self, queries: QueryRows) -> Result<Pending, Error> {
        self.refresh_directory(queries.now, true)?;
        self.submit_epoch(Vec::new(), Some(queries))
    }

    /// Sends one epoch. Each worker admits a consecutive run of the updates, and one of the queries.
    fn send_epoch(
        &mut self,
        updates: &[BatchSlice<UpdateRows>],
        queries: Option<(QueryRows, &AnswerCollector)>,
    ) -> Result<(), Error> {
        let mut work: Vec<Work> =
            std::iter::repeat_with(Work::default).take(self.pool.len()).collect();
        let total = updates.iter().map(|slice| slice.rows.len()).sum();
        for (work, share) in work.iter_mut().zip(self.shares(total)) {
            let mut before = 0;
            for slice in updates {
                let row =
                    |i: usize| slice.rows.start + i.saturating_sub(before).min(slice.rows.len());
                let rows = row(share.start)..row(share.end);
                work.updates.extend((!rows.is_empty()).then(|| slice.with_rows(rows)));
                before += slice.rows.len();
            }
        }
        if let Some((queries, collector)) = queries {
            let length = queries.rows.len();
            let all = BatchSlice::new(queries, length);
            for (work, share) in work.iter_mut().zip(self.shares(length)) {
                work.queries = Some((all.with_rows(share), collector.share()));
            }
        }
        self.advance(self.epoch + 1, work.into_iter())
    }

    /// Cuts rows into consecutive runs, at least one and at most one a worker.
    fn shares(&self, length: usize) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = (length / LEAST_SLICE).clamp(1, self.pool.len());
        (0..count).map(move |n| length * n / count..length * (n + 1) / count)
    }

    /// Gives the workers their shares of the current timestamp, and moves on to `next`.
    fn advance(&mut self, next: u64, work: impl Iterator<Item = Work>) -> Result<(), Error> {
        self.epoch = next;
        let next_watch_commands =
            if self.ticks_end_stages { next / STAGE * STAGE + STAGE - 1 } else { next };
        self.pool.send(next, next_watch_commands, work)
    }

    /// Moves to the next stage. Whatever any process of a cluster sends in one stage comes before
    /// whatever any sends in a later one.
    #[doc(hidden)]
    pub fn next_stage(&mut self) -> Result<(), Error> {
        self.advance((self.epoch / STAGE + 1) * STAGE, std::iter::empty())
    }

    /// Sends orders for standing queries, for an engine whose settings ask for those.
    #[doc(hidden)]
    pub fn tick(&mut self, watch_commands: WatchCommands) -> Result<PendingTick, Error> {
        self.refresh_directory(watch_commands.now, watch_commands.is_tick)?;
        self.send_watch_commands(watch_commands, self.epoch + 1)
    }

    /// [`tick`](Self::tick) after all that any process sends in this stage, and then
    /// [`next_stage`](Self::next_stage).
    #[doc(hidden)]
    pub fn end_stage(&mut self, watch_commands: WatchCommands) -> Result<PendingTick, Error> {
        self.refresh_directory(watch_commands.now, watch_commands.is_tick)?;
        let next = (self.epoch / STAGE + 1) * STAGE;
        if watch_commands.is_tick {
            self.advance(next - 1, std::iter::empty())?;
        }
        self.send_watch_commands(watch_commands, next)
    }

    /// Promises that orders will come only by [`end_stage`](Self::end_stage). Then the operators for
    /// standing queries take no part in any other epoch.
    #[doc(hidden)]
    pub fn tick_only_at_stage_ends(&mut self) {
        self.ticks_end_stages = true;
    }

    fn send_watch_commands(
        &mut self,
        watch_commands: WatchCommands,
        next: u64,
    ) -> Result<PendingTick, Error> {
        let (reply, tick_output) = sync_channel(1);
        self.advance(
            next,
            [Work { watch_commands: Some((watch_commands, reply)), ..Work::default() }].into_iter(),
        )?;
        Ok(PendingTick { tick_output, first_failure: Arc::clone(&self.pool.first_failure) })
    }

    /// A batch of no queries makes the indexes catch up, and so report their parts.
    fn refresh_directory(&mut self, now: EventTime, will_ask: bool) -> Result<(), Error> {
        if self.needs_load_reports && will_ask {
            drop(self.submit_epoch(Vec::new(), Some(QueryRows { now, ..QueryRows::default() }))?);
        }
        Ok(())
    }

    /// Says whether an idle worker may poll before it parks. That helps only while cores are spare.
    #[doc(hidden)]
    pub fn allow_polling(&self, may_poll: bool) {
        self.pool.may_poll.store(may_poll, Ordering::Relaxed);
    }

    /// Where the monitoring dataflow, if there is one, posts its figures.
    #[doc(hidden)]
    pub fn shared_metrics(&self) -> Arc<SharedMetrics> {
        Arc::clone(&self.pool.shared_metrics)
    }

    /// The counters of this process's workers.
    #[doc(hidden)]
    pub fn counters(&self) -> &[Arc<Counters>] {
        &self.pool.counters
    }

    /// Calls `hook` as soon as a worker or a peer fails, from whichever thread notices.
    #[doc(hidden)]
    pub fn on_failure(&self, hook: impl FnOnce(&Error) + Send + 'static) {
        self.pool.first_failure.on_raise(Box::new(hook));
    }

    /// Finishes what was sent, and stops the workers. Dropping the engine does the same, but
    /// cannot report a failure.
    pub fn finish(mut self) -> Result<(), Error> {
        self.pool.stop()
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Engine").field("space", &self.space).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use nearflow_model::{Query, QueryRow, Update};
    use nearflow_operators::{Directory, Home, Visit};
    use nearflow_spatial::{LocalIndex, Object, StringArena};

    use super::*;

    /// Panics in the one worker that routes an object.
    struct Faulty;

    impl Plan for Faulty {
        fn index(&self, family: usize) -> Box<dyn LocalIndex> {
            Config::new(Space::Plane).plan(1).index(family)
        }

        fn directory(&self) -> Rc<dyn Directory> {
            Rc::new(Faulty)
        }
    }

    impl Directory for Faulty {
        fn homes(&self, _: &[Object], _: &StringArena, _: &mut Vec<Home>) {
            panic!("a planted fault");
        }

        fn first(&self, _: &QueryRow, here: usize, _: &mut Vec<Visit>) -> usize {
            here
        }
    }

    #[test]
    fn a_panic_in_one_worker_is_an_error_and_not_a_hang() {
        let config = Config::new(Space::Plane).workers(3);
        let mut engine = Engine::with_plan(config, None, |_, _| Box::new(Faulty)).unwrap();
        let (mut updates, mut queries) = (Updates::new(Space::Plane), Queries::new(Space::Plane));
        updates.push(Update::place("a", 0.0, 0.0)).unwrap();
        queries.push(Query::near(0.0, 0.0)).unwrap();
        engine.update(updates).unwrap();
        let failure = engine.ask(queries).unwrap_err();
        assert!(failure.to_string().contains("a planted fault"), "{failure}");
        assert_eq!(engine.finish(), Err(failure));
    }
}
