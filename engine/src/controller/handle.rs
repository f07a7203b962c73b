//! The handle to a dataflow that runs on its own threads.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nearflow_model::{
    AnswerTable, BatchSlice, Error, EventTime, FieldNames, Queries, QueryRows, UpdateRows, Updates,
    check_space,
};
use nearflow_operators::Counters;
use nearflow_topologies::DataflowSettings;

use crate::monitor::SharedMetrics;
use crate::network::Network;
use crate::pending::{AnswerCollector, PendingAnswers};
use crate::settings::EngineSettings;
use crate::workers::{PlanMaker, Work, WorkerPool};

/// A worker admits at most this many updates in one timestamp, so that they are still in cache
/// when Entrance reads them.
pub(super) const UPDATES_PER_SLICE: usize = 16_384;
/// The same, for rows that are not copied. Fewer timestamps spare the workers' waits for each other, but moves
/// take room until their timestamp ends.
const SHARED_UPDATES_PER_SLICE: usize = 1 << 17;
/// Fewer rows than this are not worth sharing among workers.
pub(super) const LEAST_SLICE: usize = 256;
/// A *stage* is a run of this many epochs. The processes of a cluster each number their own epochs,
/// and meet at the multiples of this. That leaves room for 10^12 stages, and for 16 million epochs
/// in one.
pub(super) const STAGE: u64 = 1 << 24;

/// The handle to one process's workers. It numbers the epochs, and shares each among the workers.
///
/// Calls take effect in the order made: a query sees exactly the updates sent before it. In a
/// cluster, a controller that is dropped without [`finish`](Self::finish) counts as failed.
pub struct Controller {
    pub(crate) settings: DataflowSettings,
    pub(crate) pool: WorkerPool,
    /// The timestamp of the next batch.
    pub(crate) epoch: u64,
    /// Whether the directory must hear of the updates before queries can be routed well.
    pub(crate) needs_load_reports: bool,
    pub(crate) takes_versions: bool,
    pub(crate) ticks_end_stages: bool,
    field_names: FieldNames,
    /// Whether the dataflow allows [`BatchSlice::is_shared`].
    may_share: bool,
    /// The updates sent so far, and those before the last queries.
    sent: usize,
    sent_before_queries: usize,
}

impl Controller {
    /// Starts the workers of a process that is on its own.
    pub fn start(settings: EngineSettings) -> Result<Self, Error> {
        Self::start_in(settings, None)
    }

    /// Starts this process's workers, as part of a cluster if there is a `network`.
    pub fn start_in(
        settings: EngineSettings,
        network: Option<Box<dyn Network>>,
    ) -> Result<Self, Error> {
        settings.check()?;
        Self::with_plan(settings, network, DataflowSettings::plan)
    }

    fn with_plan(
        settings: EngineSettings,
        network: Option<Box<dyn Network>>,
        plan: PlanMaker,
    ) -> Result<Self, Error> {
        let sample = plan(&settings.dataflow, 1);
        Ok(Self {
            settings: settings.dataflow.clone(),
            epoch: 0,
            needs_load_reports: sample.lists_strips(),
            takes_versions: sample.is_plain(),
            ticks_end_stages: false,
            field_names: FieldNames::default(),
            may_share: network.is_none() && settings.dataflow.fences.is_none(),
            sent: 0,
            sent_before_queries: 0,
            pool: WorkerPool::start(settings, network, plan)?,
        })
    }

    /// What its workers run.
    pub fn settings(&self) -> &DataflowSettings {
        &self.settings
    }

    /// Sends updates. It waits only when the workers are far behind.
    pub fn update(&mut self, updates: Updates) -> Result<(), Error> {
        check_space(self.settings.space, updates.space())?;
        self.send(updates.into())
    }

    /// Answers queries.
    pub fn ask(&mut self, queries: Queries) -> Result<AnswerTable, Error> {
        self.submit(queries)?.wait()
    }

    /// Starts to answer queries, so that the next batch can be prepared meanwhile.
    pub fn submit(&mut self, queries: Queries) -> Result<PendingAnswers, Error> {
        check_space(self.settings.space, queries.space())?;
        self.submit_rows(QueryRows::of(queries))
    }

    /// [`update`](Self::update), for rows that are already checked.
    pub fn send(&mut self, updates: BatchSlice<UpdateRows>) -> Result<(), Error> {
        self.check_updates(&updates)?;
        self.send_checked(updates)
    }

    /// Refuses what these workers cannot hold, before any of it is sent.
    pub(super) fn check_updates(&mut self, updates: &BatchSlice<UpdateRows>) -> Result<(), Error> {
        self.settings.check_shapes(&updates.batch)?;
        // A service has refused too many names already, request by request.
        if updates.batch.fields.is_empty() || self.settings.service.is_some() {
            return Ok(());
        }
        let records = updates.batch.records(updates.rows.clone());
        self.field_names.admit(records).map_err(|cause| Error::Config(cause.to_string()))
    }

    pub(super) fn send_checked(
        &mut self,
        mut updates: BatchSlice<UpdateRows>,
    ) -> Result<(), Error> {
        updates.is_shared = self.may_share
            && updates.rows.len() >= LEAST_SLICE
            && updates.batch.is_plain()
            && updates.batch.runs.is_empty()
            && updates.versions.is_empty();
        // Slices grow with what has been asked about, so a load keeps to short ones, between which the workers are balanced.
        let most = if updates.is_shared { SHARED_UPDATES_PER_SLICE } else { UPDATES_PER_SLICE };
        let stride = self
            .sent_before_queries
            .clamp(UPDATES_PER_SLICE * self.pool.len(), most * self.pool.len());
        for start in updates.rows.clone().step_by(stride) {
            let rows = start..updates.rows.end.min(start + stride);
            self.send_epoch(&[updates.with_rows(rows)], None)?;
        }
        Ok(())
    }

    /// [`submit`](Self::submit), for rows that are already checked.
    pub fn submit_rows(&mut self, queries: QueryRows) -> Result<PendingAnswers, Error> {
        self.refresh_directory(queries.now, true)?;
        self.submit_epoch(Vec::new(), Some(queries))
    }

    /// Sends exactly one epoch, so that the processes of a cluster can fill it together.
    pub fn submit_epoch(
        &mut self,
        updates: Vec<BatchSlice<UpdateRows>>,
        queries: Option<QueryRows>,
    ) -> Result<PendingAnswers, Error> {
        updates.iter().try_for_each(|slice| self.check_updates(slice))?;
        let (pending, collector) = PendingAnswers::new(&self.pool.first_failure);
        self.send_epoch(&updates, queries.map(|queries| (queries, &collector)))?;
        Ok(pending)
    }

    /// Sends one epoch. Each worker admits a consecutive run of the updates, and one of the
    /// queries.
    pub(super) fn send_epoch(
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
        self.sent = self.sent.saturating_add(total);
        if let Some((queries, collector)) = queries {
            self.sent_before_queries = self.sent;
            let length = queries.count();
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
    pub(super) fn advance(
        &mut self,
        next: u64,
        work: impl Iterator<Item = Work>,
    ) -> Result<(), Error> {
        self.epoch = next;
        let next_watch_commands =
            if self.ticks_end_stages { next / STAGE * STAGE + STAGE - 1 } else { next };
        self.pool.send(next, next_watch_commands, work)
    }

    /// A batch of no queries makes the indexes catch up, and so report their strips.
    pub(super) fn refresh_directory(
        &mut self,
        now: EventTime,
        will_ask: bool,
    ) -> Result<(), Error> {
        if self.needs_load_reports && will_ask {
            drop(self.submit_epoch(Vec::new(), Some(QueryRows { now, ..QueryRows::default() }))?);
        }
        Ok(())
    }

    /// Says whether an idle worker may poll before it parks. That helps only while cores are spare.
    pub fn allow_polling(&self, may_poll: bool) {
        self.pool.may_poll.store(may_poll, Ordering::Relaxed);
    }

    /// Where the monitoring dataflow, if there is one, posts its figures.
    pub fn shared_metrics(&self) -> Arc<SharedMetrics> {
        Arc::clone(&self.pool.shared_metrics)
    }

    /// The counters of this process's workers.
    pub fn counters(&self) -> &[Arc<Counters>] {
        &self.pool.counters
    }

    /// Calls `hook` as soon as a worker or a peer fails, from whichever thread notices.
    pub fn on_failure(&self, hook: impl FnOnce(&Error) + Send + 'static) {
        self.pool.first_failure.on_raise(Box::new(hook));
    }

    /// Finishes what was sent, and stops the workers. Dropping the engine does the same, but
    /// cannot report a failure.
    pub fn finish(mut self) -> Result<(), Error> {
        self.pool.stop()
    }
}

#[cfg(test)]
mod tests {
    use crate::config::Config;
    use nearflow_operators::Plan;
    use nearflow_spatial::Space;
    use std::rc::Rc;

    use nearflow_model::{Query, QueryRow, Update};
    use nearflow_operators::{Directory, Home, Visit};
    use nearflow_spatial::{LocalIndex, Object, StringArena};

    use super::*;

    /// Panics in the one worker that routes an object.
    struct Faulty;

    impl Plan for Faulty {
        fn index(&self, family: usize) -> Box<dyn LocalIndex> {
            DataflowSettings::default().plan(1).index(family)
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
        let settings = EngineSettings::of(Config::new(Space::Plane).workers(3));
        let mut engine = Controller::with_plan(settings, None, |_, _| Box::new(Faulty)).unwrap();
        let (mut updates, mut queries) = (Updates::new(Space::Plane), Queries::new(Space::Plane));
        updates.push(Update::place("a", 0.0, 0.0)).unwrap();
        queries.push(Query::near(0.0, 0.0)).unwrap();
        engine.update(updates).unwrap();
        let failure = engine.ask(queries).unwrap_err();
        assert!(failure.to_string().contains("a planted fault"), "{failure}");
        assert_eq!(engine.finish(), Err(failure));
    }
}
