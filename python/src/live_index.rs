//! An open `Index`: its engine, and what it has been told so far. Nothing here needs the interpreter.

use std::time::Duration;

use nearflow_engine::{Config, Controller, EngineSettings, PendingAnswers, TickOutput};
use nearflow_model::{
    AnswerTable, BatchSlice, EventTime, MAX_FIELDS, Query, QueryRow, QueryRows, UpdateRows,
    WatchCommands, checked_id,
};
use nearflow_operators::FenceSettings;
use nearflow_replay::{MOST_BATCH_HITS, MOST_BATCH_QUERIES, MOST_BATCH_TEXT_BYTES};
use nearflow_spatial::{Point, Space};
use nearflow_workloads::read::check_filter_names;
use pyo3::PyResult;

use crate::answers::AnswerArrays;
use crate::clock::IndexClock;
use crate::errors::{bad_row, engine_error, refusal};
use crate::ids::{FoundIds, IdSlice, IdType};
use crate::purger::Purger;
use crate::reports::{ReportColumns, check_positions};
use crate::searches::SearchOptions;

/// Updates are made ready in batches of this many for each worker, while the engine takes the last.
const UPDATES_A_WORKER: usize = 1 << 14;
/// Far fewer than a stage has epochs.
const BATCHES_A_STAGE: usize = 1 << 16;

pub struct LiveIndex {
    engine: Controller,
    pub space: Space,
    workers: usize,
    clock: IndexClock,
    pub id_type: Option<IdType>,
    pub watch_id_type: Option<IdType>,
    pub fence_id_type: Option<IdType>,
    field_names: Vec<String>,
    /// Fences wait for the next report or call for events, so that they share one pass over the objects.
    pub fence_commands: UpdateRows,
    batches: usize,
    _purger: Purger,
}

impl LiveIndex {
    pub fn start(space: Space, workers: Option<usize>, ttl: Option<Duration>) -> PyResult<Self> {
        let config =
            workers.into_iter().fold(Config::new(space).standing_queries(), Config::workers);
        let mut settings = EngineSettings::of(ttl.into_iter().fold(config, Config::ttl));
        settings.dataflow.fences = Some(FenceSettings::Indexed);
        let (workers, mut engine) =
            (settings.workers, Controller::start(settings).map_err(engine_error)?);
        engine.tick_only_at_stage_ends();
        let (clock, id_type, watch_id_type, fence_id_type, field_names, fence_commands, batches) =
            Default::default();
        Ok(Self {
            engine,
            space,
            workers,
            clock,
            id_type,
            watch_id_type,
            fence_id_type,
            field_names,
            fence_commands,
            batches,
            _purger: Purger::start(),
        })
    }

    /// A stage's last epoch is kept for commands, so a stage must end before that.
    fn count_batch(&mut self) -> PyResult<()> {
        self.batches = (self.batches + 1) % BATCHES_A_STAGE;
        if self.batches == 0 { self.engine.next_stage().map_err(engine_error) } else { Ok(()) }
    }

    /// No query will be before `clock`.
    fn send(
        &mut self,
        rows: BatchSlice<UpdateRows>,
        clock: EventTime,
        expected: usize,
    ) -> PyResult<()> {
        self.count_batch()?;
        self.engine.send(BatchSlice { clock, expected, ..rows }).map_err(engine_error)
    }

    fn send_fences(&mut self) -> PyResult<()> {
        let commands = std::mem::take(&mut self.fence_commands);
        if commands.rows.is_empty() {
            Ok(())
        } else {
            self.send(commands.into(), EventTime::START, 0)
        }
    }

    /// Takes all the reports, or none.
    pub fn update(&mut self, reports: &ReportColumns<'_>) -> PyResult<()> {
        let (id_type, length, space) =
            (reports.ids.joined_to(self.id_type)?, reports.ids.len(), self.space);
        check_positions(reports.positions.unwrap_or_default(), space)?;
        let names = reports
            .fields
            .iter()
            .map(|field| &field.0)
            .filter(|name| !self.field_names.contains(name));
        let names = Vec::from_iter(names.cloned());
        if self.field_names.len() + names.len() > MAX_FIELDS {
            return Err(refusal(format_args!(
                "all fields together may have at most {MAX_FIELDS} names"
            )));
        }
        if length == 0 {
            return Ok(());
        }
        let mut clock = self.clock;
        if reports.times.is_empty()
            && reports.positions.is_some()
            && self.engine.settings().ttl.is_some()
        {
            clock.start_unless_set();
        }
        // Fences must hear of reports in the order of their times.
        let is_unordered = self.fence_id_type.is_some() && !reports.times.is_sorted();
        let mut order = Vec::from_iter((0..length).take_while(|_| is_unordered));
        order.sort_by_key(|&row| reports.times[row]);
        let (now, step) = (clock.now(), UPDATES_A_WORKER * self.workers);
        let mut batches = (0..length)
            .step_by(step)
            .map(|start| reports.rows(start..length.min(start + step), &order, space, now));
        let checked = batches
            .by_ref()
            .take(if reports.is_plain() { 0 } else { usize::MAX })
            .collect::<PyResult<Vec<_>>>()?;

        reports
            .times
            .iter()
            .max()
            .inspect(|&&time| clock.advance_to(EventTime::from_nanos(time.into())));
        (self.id_type, self.clock) = (id_type, clock);
        self.field_names.extend(names);
        self.send_fences()?;
        checked
            .into_iter()
            .map(Ok)
            .chain(batches)
            .try_for_each(|rows| self.send(rows?, now, length))
    }

    fn submit(&mut self, queries: QueryRows) -> PyResult<PendingAnswers> {
        self.count_batch()?;
        self.engine.submit_rows(queries).map_err(engine_error)
    }

    /// An empty batch of queries about the present.
    fn at_present(&mut self) -> PyResult<QueryRows> {
        // Fences that were defined earlier must hear of what expires now.
        self.send_fences()?;
        Ok(QueryRows { now: self.present(), ..QueryRows::default() })
    }

    fn present(&mut self) -> EventTime {
        Some(self.clock.now()).filter(|now| now.is_given()).unwrap_or(EventTime::END)
    }

    /// `go_on` is asked between batches, so that Ctrl-C is heard.
    pub fn query(
        &mut self,
        positions: &[[f64; 2]],
        options: &SearchOptions,
        go_on: impl Fn() -> PyResult<()>,
    ) -> PyResult<(Vec<f64>, FoundIds)> {
        check_positions(positions, self.space)?;
        if let Some(filter) = options.filter.as_ref().filter(|_| self.id_type.is_some()) {
            check_filter_names(filter, &self.field_names).map_err(refusal)?;
        }
        let mut empty = self.at_present()?;
        let pattern = QueryRow::checked(
            options.query(Some(Query::near(0.0, 0.0)))?,
            self.space,
            &mut empty.arena,
        )
        .map_err(refusal)?;
        let (k, space) = (options.k.unwrap_or_default(), self.space);
        let mut arrays = AnswerArrays::new(positions.len(), k, self.id_type)?;
        let most = MOST_BATCH_QUERIES
            .min(MOST_BATCH_HITS / k)
            .min(MOST_BATCH_TEXT_BYTES / empty.arena.0.len().max(1))
            .max(1);
        let mut earlier: Option<PendingAnswers> = None;
        for (first_row, batch) in (0..).step_by(most).zip(positions.chunks(most)) {
            let centres =
                batch.iter().map(|&[x, y]| Point::checked(space, x, y).unwrap_or_default());
            let (rows, centres) = match pattern.may_be_pattern() {
                true => (vec![pattern], centres.collect()),
                false => (centres.map(|at| QueryRow { at, ..pattern }).collect(), Vec::new()),
            };
            let pending = self.submit(QueryRows {
                rows,
                centres,
                sink: arrays.sink(first_row),
                ..empty.clone()
            })?;
            if let Some(earlier) = earlier.replace(pending) {
                arrays.extend(&earlier.wait().map_err(engine_error)?);
                go_on()?;
            }
        }
        if let Some(last) = earlier {
            arrays.extend(&last.wait().map_err(engine_error)?);
        }
        Ok(arrays.finish())
    }

    /// One answer, which has the object if it is there.
    pub fn get(&mut self, id: IdSlice<'_>) -> PyResult<AnswerTable> {
        let mut queries = self.at_present()?;
        let known = checked_id(id.get(0, &mut itoa::Buffer::new()).as_bytes(), &mut queries.arena);
        queries
            .rows
            .extend(known.ok().filter(|_| id.joined_to(self.id_type).is_ok()).map(QueryRow::get));
        queries.wants_positions = true;
        self.submit(queries)?.wait().map_err(engine_error)
    }

    pub fn len(&mut self) -> PyResult<usize> {
        let nothing = self.at_present()?;
        self.submit(nothing)?.wait().map_err(engine_error)?;
        Ok(self.engine.counters().iter().map(|counters| counters.present.get() as usize).sum())
    }

    /// Starts each id's standing query, or ends it where `query` gives none.
    pub fn watch(
        &mut self,
        ids: IdSlice<'_>,
        mut query: impl FnMut(usize, &mut WatchCommands) -> PyResult<QueryRow>,
    ) -> PyResult<()> {
        let (id_type, mut commands) =
            (ids.joined_to(self.watch_id_type)?, WatchCommands::default());
        for row in 0..ids.len() {
            let id =
                checked_id(ids.get(row, &mut itoa::Buffer::new()).as_bytes(), &mut commands.arena);
            commands.ids.push(id.map_err(|cause| bad_row(row, cause))?);
            let query = query(row, &mut commands)?;
            commands.queries.push(query);
        }
        self.watch_id_type = id_type;
        self.engine.end_stage(commands).map(drop).map_err(engine_error)
    }

    fn finish(&mut self, commands: WatchCommands) -> PyResult<TickOutput> {
        self.send_fences()?;
        self.engine.end_stage(commands).and_then(|tick| tick.wait()).map_err(engine_error)
    }

    pub fn changes(&mut self) -> PyResult<TickOutput> {
        let now = self.present();
        self.finish(WatchCommands::tick(now))
    }

    pub fn events(&mut self) -> PyResult<TickOutput> {
        let now = self.clock.now();
        self.finish(WatchCommands::for_events(now))
    }
}
