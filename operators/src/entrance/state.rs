//! What one Entrance does with an epoch: applies its updates, brings the indexes up to date, and
//! routes its queries.

use std::rc::Rc;

use nearflow_model::{Error, EventTime, QueryRow};
use nearflow_spatial::{Object, Point, Relocation};

use super::change_router::{ChangeRouter, Direction};
use super::clock::ExpiryClock;
use super::move_notices::move_notices;
use super::query_router::QueryRouter;
use super::rebalancer::Rebalancer;
use super::registry::{FlushCause, Move, Registry};
use super::reporter::Reporter;
use super::versions::{apply_versions, later_versions, read_back};
use crate::context::Context;
use crate::exchange::ExchangeBatch;
use crate::messages::{
    AdmittedQueries, AdmittedUpdates, IndexChanges, LoadReport, MoveNotice, Reports, SearchRequest,
    SearchRequests,
};
use crate::plan::Directory;

/// Until a query comes, the indexes need not hear of any object. But the directory is balanced by
/// their loads, so they hear of the first this many anyway, and again as the number grows.
const FIRST_UNASKED_FLUSH: usize = 1024;
/// Before the first query they hear of only a sample, with at least this many from each Entrance.
const LEAST_SAMPLE: usize = 1 << 14;
/// When all objects are sent again, they go in pieces of this many.
const RESEND_PIECE: usize = 8192;

#[derive(Default)]
pub(super) struct EntranceInput {
    pub updates: Vec<AdmittedUpdates>,
    pub queries: Vec<AdmittedQueries>,
    pub load_reports: Vec<LoadReport>,
}

/// How far an Entrance is with sending its objects again.
#[derive(Clone, Copy)]
struct Resend {
    next_slot: usize,
    /// One object in this many goes.
    step: usize,
    cause: FlushCause,
}

pub(super) struct Entrance {
    context: Rc<Context>,
    registry: Registry,
    rebalancer: Rebalancer,
    clock: ExpiryClock,
    /// Where there can be fences.
    reporter: Option<Reporter>,
    /// Whether the latest epoch with queries had several versions.
    has_versions: bool,
    /// Kinds travel to the indexes only once a query has filtered by one.
    by_kind: bool,
    /// Until the first tick, Standing has no answers that a move could change.
    tells_moves: bool,
    known_at_flush: usize,
    /// The updates that all Entrances together have been sent since the last query, and the most
    /// that those have ever been.
    unasked: usize,
    most_unasked: usize,
    /// Whether a sample is all that the indexes need yet. A service shows their sizes from the start.
    may_sample: bool,
    resent: Option<Resend>,
}

impl Entrance {
    pub(super) fn new(context: &Rc<Context>) -> Self {
        let mut registry =
            Registry::new(context.ttl, context.service.map(|service| service.remembers));
        registry.presence_changes =
            context.standing.and_then(|standing| standing.all).map(|_| Vec::new());
        Self {
            context: Rc::clone(context),
            registry,
            rebalancer: Rebalancer::new(context),
            clock: ExpiryClock::new(context.service.is_some()),
            reporter: context.fences.map(|settings| Reporter::new(context.space, settings)),
            has_versions: false,
            by_kind: false,
            tells_moves: context.standing.is_some_and(|standing| standing.all.is_some()),
            known_at_flush: FIRST_UNASKED_FLUSH / 2,
            unasked: 0,
            most_unasked: FIRST_UNASKED_FLUSH,
            may_sample: context.service.is_none() && context.plan.is_plain(),
            resent: None,
        }
    }

    /// Takes in an epoch, and sends the indexes its changes if they need them. Returns what each
    /// worker's Standing must hear of them.
    pub(super) fn update(
        &mut self,
        epoch: u64,
        input: &mut EntranceInput,
        send: &mut dyn FnMut(usize, IndexChanges),
    ) -> Vec<(usize, MoveNotice)> {
        let had_versions = self.has_versions;
        if self.context.fences.is_some_and(|fences| !fences.has_indexes()) {
            // There is no index to tell of any move.
            self.registry.abandon_moves();
            self.apply(input);
            self.registry.restart(FlushCause::Upkeep);
            return Vec::new();
        }
        let expected = input.updates.iter().map(|admitted| admitted.expected).max().unwrap_or(0);
        self.apply(input);
        self.context.counters.map_sampler.serve(|request| self.registry.sample(request));
        let before = self.rebalancer.revise(&self.context, epoch, input.load_reports.drain(..));
        // All Entrances see a load double at once. If only some sent everything again, the indexes
        // would have to sift what they hold, and could not take it in as it came.
        let has_doubled = self.unasked.max(1).ilog2() > self.most_unasked.ilog2();
        self.most_unasked = self.most_unasked.max(self.unasked);
        if !input.queries.is_empty() {
            (self.unasked, self.may_sample) = (0, false);
            self.registry.fit_table();
        }
        // Early in a load whose size is known, a sample would soon give way to a better one.
        let is_early = self.may_sample && 4 * self.unasked < expected * self.context.workers;
        let has_grown = has_doubled || self.registry.known() > 4 * self.known_at_flush;
        let needs_upkeep = before.is_some() || has_grown && !is_early || self.registry.is_untidy();
        let cause = match () {
            () if !input.queries.is_empty() => Some(FlushCause::Query),
            () if needs_upkeep => Some(FlushCause::Upkeep),
            () => self.registry.is_backlogged().then_some(FlushCause::Backlog),
        };
        let mut notices = Vec::new();
        if let Some(cause) = cause {
            self.registry.complete_moves();
            self.tells_moves |= input.queries.iter().any(|batch| batch.is_standing);
            if self.tells_moves {
                notices = move_notices(&self.context, &self.registry);
            }
            // The next revision waits for a load report from every Index, and an Index drops its
            // delta only when it hears of a later epoch.
            self.flush(epoch, cause, before.as_deref(), before.is_some() || had_versions, send);
        }
        notices
    }

    /// What Fence must hear of the last [`update`](Self::update).
    pub(super) fn take_reports(&mut self) -> Vec<Reports> {
        self.reporter.as_mut().map(Reporter::take_reports).unwrap_or_default()
    }

    /// Whether the objects are being sent again, and [`resend`](Self::resend) has more to do.
    pub(super) fn is_resending(&self) -> bool {
        self.resent.is_some()
    }

    /// Takes the registry to the end of the epoch.
    fn apply(&mut self, EntranceInput { updates, queries, .. }: &mut EntranceInput) {
        let Self { registry, clock, reporter, .. } = self;
        let width = registry.fields.width();
        updates.sort_unstable_by_key(|admitted| (admitted.is_later, admitted.order));
        self.unasked += updates.iter().map(|admitted| admitted.total).sum::<usize>();
        let own: usize = updates.iter().map(AdmittedUpdates::records).sum();
        self.context.counters.updates.add(own as u64);
        registry.expect_objects(updates.first().map_or(0, |admitted| admitted.expected));
        reporter.iter_mut().for_each(|reporter| reporter.begin(registry, updates));
        let first = updates.partition_point(|admitted| !admitted.is_later);
        let is_reporting = registry.log.is_some();
        reporter
            .iter_mut()
            .filter(|_| is_reporting)
            .for_each(|reporter| reporter.apply(registry, &updates[..first]));
        for admitted in updates.drain(..first) {
            clock.advance(admitted.latest, admitted.clock);
            if !is_reporting {
                clock.before_updates(registry);
                match &admitted.shared.0 {
                    Some(slice) => registry.apply_shared(slice, &admitted.places),
                    None => registry.apply(&admitted.updates),
                }
            }
        }
        let is_given = queries.iter().any(|batch| batch.now != EventTime::START);
        match queries.iter().map(|batch| clock.resolve(batch.now)).max().filter(|_| is_given) {
            Some(now) => clock.show(now, registry),
            None => clock.sweep(registry),
        }
        if !queries.is_empty() {
            // A filter may name a field that only a later version has.
            for AdmittedUpdates { updates, .. } in &*updates {
                updates.records(0..usize::MAX).for_each(|record| registry.fields.expect(record));
            }
        }
        // Standing queries are then all asked again, and so name the new field if they need it.
        let mut needs_more = registry.fields.are_sent && registry.fields.width() > width;
        for AdmittedQueries { needs, .. } in &mut *queries {
            // An index that may hold rectangles finds their corners among their fields.
            needs.has_records |= needs.has_polygons && !self.context.plan.is_plain();
            needs_more |= registry.fields.meet(needs);
            needs_more |= needs.by_kind && !std::mem::replace(&mut self.by_kind, true);
        }
        if needs_more {
            registry.abandon_moves();
        }
        read_back(registry, queries, 0);
        let later = later_versions(queries);
        if !queries.is_empty() {
            self.has_versions = !later.is_empty();
        }
        if !later.is_empty() {
            self.context.counters.versions.add(later.len() as u64);
            let reporter = reporter.as_ref().filter(|_| is_reporting);
            apply_versions(registry, (clock, reporter), &later, updates, queries);
        }
        updates.drain(..).for_each(|admitted| clock.advance(admitted.latest, admitted.clock));
        reporter.iter_mut().for_each(|reporter| reporter.finish(registry, clock.settled()));
        registry.fields.tidy(registry.known());
        self.context.counters.present.set(registry.live as u64);
    }

    /// Brings the indexes up to date. `before` is the directory that they were filled by, if that
    /// has just been replaced.
    fn flush(
        &mut self,
        epoch: u64,
        cause: FlushCause,
        before: Option<&dyn Directory>,
        own_index_must_hear: bool,
        send: &mut dyn FnMut(usize, IndexChanges),
    ) {
        let (directory, registry) = (self.context.revision(epoch).directory, &self.registry);
        let mut out = ChangeRouter::new(&self.context, registry, self.by_kind, send);
        let Some(moves) = registry.moves() else {
            let step = if self.may_sample { (registry.known() / LEAST_SAMPLE).max(1) } else { 1 };
            self.resent = Some(Resend { next_slot: 0, step, cause });
            out.reset_indexes(registry.live / step);
            out.route_versions(&*directory, registry.versions());
            return out.finish(false);
        };
        out.route_versions(&*directory, registry.versions());
        let relocates = before.is_none() && out.takes_relocations();
        let is_relocation = |one: &Move| relocates && one.from.exists() && one.to.exists();
        let relocation = |one: &Move| {
            (Relocation { object: Object { id: one.id, at: one.from }, to: one.to }, one.slot())
        };
        let mut relocated = 0;
        let relocations = moves.iter().filter(|one| is_relocation(one)).inspect(|_| relocated += 1);
        out.relocate(&*directory, relocations.map(relocation));
        let moves = if relocated == moves.len() { &[] } else { moves };
        for (direction, directory) in [
            (Direction::Leaving, before.unwrap_or(&*directory)),
            (Direction::Arriving, &*directory),
        ] {
            let end = usize::from(direction == Direction::Arriving);
            let others = moves.iter().zip(0..).filter(|(one, _)| !is_relocation(one));
            let objects = others
                .map(|(one, row)| (Object { id: one.id, at: [one.from, one.to][end] }, row))
                .filter(|(object, _)| object.at.exists());
            out.route(direction, directory, objects, |row| {
                registry.extras_of_move(row, &moves[row])[end]
            });
        }
        if let Some(before) = before {
            let unmoved = registry.unmoved(0..registry.known());
            out.hand_over(before, &*directory, unmoved, |slot| registry.extras(slot));
        }
        out.finish(own_index_must_hear);
        self.end_flush(cause);
    }

    /// Sends the next piece, if all objects are being sent again. Returns whether more remain.
    pub(super) fn resend(&mut self, epoch: u64, send: &mut dyn FnMut(usize, IndexChanges)) -> bool {
        let Some(resend @ Resend { next_slot, step, cause }) = self.resent else { return false };
        let registry = &self.registry;
        let end = registry.known().min(next_slot + step * RESEND_PIECE);
        let mut out = ChangeRouter::new(&self.context, registry, self.by_kind, send);
        out.resend(&*self.context.revision(epoch).directory, next_slot..end, step);
        out.finish(false);
        self.resent = (end < registry.known()).then_some(Resend { next_slot: end, ..resend });
        if self.resent.is_none() {
            self.end_flush(cause);
            if step > 1 {
                self.registry.abandon_moves();
            }
        }
        self.resent.is_some()
    }

    fn end_flush(&mut self, cause: FlushCause) {
        self.registry.restart(cause);
        self.known_at_flush = self.registry.known().max(FIRST_UNASKED_FLUSH / 2);
    }

    /// Each worker's share of the queries' first visits.
    pub(super) fn route(
        &self,
        epoch: u64,
        queries: &[AdmittedQueries],
    ) -> Result<Vec<SearchRequests>, Error> {
        let count: usize = queries.iter().map(AdmittedQueries::records).sum();
        if count == 0 {
            return Ok(Vec::new());
        }
        let (directory, counters) =
            (self.context.revision(epoch).directory, &self.context.counters);
        let mut out = QueryRouter::new(&self.context, &*directory);
        out.reserve(queries.iter().map(|batch| batch.followers.rows.len()).sum(), 0);
        for AdmittedQueries {
            followers: SearchRequests { rows, arena, .. },
            shapeless,
            shared,
            ..
        } in queries
        {
            shapeless.rows.iter().for_each(|request| out.keep_here(request, &shapeless.arena));
            out.route_shared(shared);
            let mut follow = |request: &SearchRequest, at: Option<Point>| {
                if let Some(at) = at.filter(|at| at.exists()) {
                    out.route(&QueryRow { at, ..request.query }, request.origin, arena);
                }
            };
            if let Some(store) = self.context.plan.store() {
                for request in rows {
                    follow(request, store.locate(arena.bytes(&request.query.of))?);
                }
            } else if self.has_versions {
                // The replay has given each the position in its own version.
                rows.iter().for_each(|request| follow(request, Some(request.query.at)));
            } else {
                let position = |slot: usize| self.registry.position(slot);
                let found =
                    |row: usize, slot: Option<usize>| follow(&rows[row], slot.map(position));
                self.registry.find_all(rows, |request| &request.query.of, arena, found);
            }
        }
        counters.queries.add(count as u64);
        counters.most_rounds.set(counters.most_rounds.get().max(1));
        Ok(out.finish())
    }
}
