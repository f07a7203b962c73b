//! Packing updates and queries that take turns into epochs of many versions.

use nearflow_model::{
    AnswerTable, BatchSlice, Error, EventTime, Events, Interleaved, MAX_VERSIONS, QueryGroup,
    QueryRows, UpdateRows, VersionTimes, check_space,
};

use super::handle::{Controller, LEAST_SLICE, UPDATES_PER_SLICE};
use crate::pending::{AnswerCollector, PendingAnswers};
use crate::workers::Work;

/// A snapshot with this many queries pays for an epoch of its own, in which no search needs a
/// delta.
pub const QUERIES_WORTH_AN_EPOCH: usize = 4096;
/// An epoch takes no further version once it has this many queries.
const QUERIES_PER_EPOCH: usize = 1 << 17;

impl Controller {
    /// Sends updates and queries that take turns, in as few epochs as they fit, and starts to
    /// answer the queries.
    pub fn submit_events(&mut self, events: Events) -> Result<PendingAnswers, Error> {
        check_space(self.settings.space, events.space())?;
        let (pending, collector) = PendingAnswers::new(&self.pool.first_failure);
        self.interleave(Interleaved::of(events), EventTime::START, &collector)?;
        Ok(pending)
    }

    /// [`submit_events`](Self::submit_events), for rows that are already checked. `clock` is as in
    /// a [`BatchSlice`], and a worker calls `answered`, with None if the engine has failed. Without
    /// queries, that is once the updates are taken in.
    pub fn submit_interleaved(
        &mut self,
        events: Interleaved,
        clock: EventTime,
        answered: impl FnOnce(Option<AnswerTable>) + Send + 'static,
    ) -> Result<(), Error> {
        let (collector, has_queries) = (AnswerCollector::new(answered), !events.groups.is_empty());
        self.interleave(events, clock, &collector)?;
        if has_queries {
            return Ok(());
        }
        let work = Work { receipt: Some(collector.share()), ..Work::default() };
        self.advance(self.epoch + 1, [work].into_iter())
    }

    /// How many updates may come between an epoch's queries. None if the topology takes one
    /// snapshot an epoch.
    pub fn room_between_queries(&self) -> Option<usize> {
        self.takes_versions.then(|| UPDATES_PER_SLICE * self.pool.len())
    }

    fn interleave(
        &mut self,
        Interleaved { updates, mut queries, groups }: Interleaved,
        clock: EventTime,
        collector: &AnswerCollector,
    ) -> Result<(), Error> {
        let length = updates.rows.len();
        let updates = BatchSlice { clock, ..BatchSlice::new(updates, length) };
        self.check_updates(&updates)?;
        let (mut sent, mut rest) = (0, &groups[..]);
        let commands = Vec::from_iter(
            self.settings.fences.iter().flat_map(|_| updates.batch.fence_rows(0..length)),
        );
        while let Some(first) = rest.first() {
            // Only version zero can have commands for fences.
            let next_command = commands.get(commands.partition_point(|&row| row < first.updates));
            let before_it = next_command
                .map_or(rest.len(), |&row| rest.partition_point(|group| group.updates <= row));
            let versions =
                rest.split_off(..self.versions_that_fit(&rest[..before_it])).unwrap_or_default();
            let mut before = updates.with_rows(sent..first.updates);
            // A few updates share the epoch of their queries, which spares a round of the workers.
            if before.rows.len() >= LEAST_SLICE || self.needs_load_reports {
                self.send_checked(before)?;
                self.refresh_directory(first.now, true)?;
                before = updates.with_rows(first.updates..first.updates);
            }
            let (between, later) = number_updates(&updates, versions);
            let asked = if versions.len() == groups.len() {
                std::mem::take(&mut queries)
            } else {
                copy_queries(&queries, versions)
            };
            let asked = QueryRows { now: first.now, later, ..number_queries(asked, versions) };
            sent = between.rows.end;
            self.send_epoch(&[before, between], Some((asked, collector)))?;
        }
        self.send_checked(updates.with_rows(sent..length))
    }

    /// How many of the `groups`, of which there is at least one, make the next epoch.
    fn versions_that_fit(&self, groups: &[QueryGroup]) -> usize {
        let (first, Some(room)) = (&groups[0], self.room_between_queries()) else { return 1 };
        let fits = |group: &&QueryGroup| {
            group.queries.len() < QUERIES_WORTH_AN_EPOCH
                && group.updates - first.updates <= room
                && group.queries.start - first.queries.start < QUERIES_PER_EPOCH
        };
        groups.iter().take(MAX_VERSIONS).take_while(fits).count().max(1)
    }
}

/// The updates between an epoch's groups, with their versions, and the snapshots after the first.
fn number_updates(
    updates: &BatchSlice<UpdateRows>,
    groups: &[QueryGroup],
) -> (BatchSlice<UpdateRows>, Vec<VersionTimes>) {
    let mut between = updates.with_rows(groups[0].updates..groups[groups.len() - 1].updates);
    let snapshot = |(version, pair): (u16, &[QueryGroup])| {
        let rows = &updates.batch.rows[pair[0].updates..pair[1].updates];
        between.versions.extend(std::iter::repeat_n(version, rows.len()));
        let latest = rows.iter().map(|row| row.time).max().unwrap_or(EventTime::START);
        VersionTimes { now: pair[1].now, latest }
    };
    let later = (1..).zip(groups.windows(2)).map(snapshot).collect();
    (between, later)
}

fn copy_queries(all: &QueryRows, groups: &[QueryGroup]) -> QueryRows {
    let mut own = QueryRows { wants_positions: all.wants_positions, ..QueryRows::default() };
    let rows = &all.rows[groups[0].queries.start..groups[groups.len() - 1].queries.end];
    own.rows.extend(rows.iter().map(|query| query.adopted(&all.arena, &mut own.arena)));
    own
}

/// Gives the queries of these `groups` their versions.
fn number_queries(mut queries: QueryRows, groups: &[QueryGroup]) -> QueryRows {
    let mut rows = queries.rows.iter_mut();
    for (version, group) in (0..).zip(groups) {
        rows.by_ref().take(group.queries.len()).for_each(|query| query.version = version);
    }
    queries
}
