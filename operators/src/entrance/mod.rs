//! Entrance: knows each object's last report, and routes changes and queries to the indexes.

mod change_router;
mod clock;
mod move_notices;
mod rebalancer;
mod registry;
mod versions;

use std::rc::Rc;

use nearflow_model::EventTime;
use nearflow_spatial::Object;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::context::Context;
use crate::exchange::{BatchInput, BatchOutput, BatchStream, Stash, has_passed};
use crate::messages::{
    AdmittedQueries, AdmittedUpdates, IndexChanges, LoadReport, MoveNotice, SearchRequest,
    SearchRequests,
};
use crate::plan::Directory;
use change_router::{ChangeRouter, Direction};
use clock::ExpiryClock;
use rebalancer::Rebalancer;
use registry::Registry;

/// The indexes hear of a first few objects unasked, so that the directory forms during a load.
const FIRST_UNASKED_FLUSH: usize = 1024;
/// When all objects are sent again, they go in pieces of this many.
const RESEND_PIECE: usize = 8192;

#[derive(Default)]
struct EntranceInput {
    admitted_updates: Vec<AdmittedUpdates>,
    asked: Vec<AdmittedQueries>,
    load_reports: Vec<LoadReport>,
}

/// Builds the operator. It is sharded by object id, where the paper has one master.
///
/// Updates only change its registry. The indexes hear of each object's net move when a query
/// needs them to, so an object that reports many times between two queries costs one move.
/// An object that changes between two queries of one epoch leaves the main index for that epoch,
/// and all its positions go to the deltas.
pub fn entrance<'s>(
    context: &Rc<Context>,
    admitted_updates: BatchStream<'s, AdmittedUpdates>,
    asked: BatchStream<'s, AdmittedQueries>,
    load_reports: BatchStream<'s, LoadReport>,
) -> (BatchStream<'s, IndexChanges>, BatchStream<'s, SearchRequests>, BatchStream<'s, MoveNotice>) {
    let scope = admitted_updates.scope();
    let mut builder = OperatorBuilder::new("Entrance".to_owned(), scope);
    let again = scope.activator_for(builder.operator_info().address);
    let mut admitted_updates = BatchInput::new(&mut builder, admitted_updates);
    let mut asked = BatchInput::new(&mut builder, asked);
    let mut load_reports = BatchInput::new(&mut builder, load_reports);
    let (mut changes_out, changes) = BatchOutput::new(&mut builder);
    let (mut requests_out, requests) = BatchOutput::new(&mut builder);
    let (mut moved_out, moved) = BatchOutput::new(&mut builder);
    let (mut state, mut stash) = (Entrance::new(context), Stash::<EntranceInput, 3>::new());
    let mut current = None;
    builder.build(move |_| {
        move |frontiers| {
            admitted_updates.drain(|at, admitted| stash.at(at).admitted_updates.push(admitted));
            asked.drain(|at, asked| stash.at(at).asked.push(asked));
            load_reports.drain(|at, load_report| stash.at(at).load_reports.push(load_report));
            let mut due = || stash.pop_if(|moment, _| has_passed(frontiers, moment));
            while let Some(([for_changes, for_requests, for_moved], mut input)) =
                current.take().or_else(&mut due)
            {
                let epoch = for_changes.time().epoch;
                let mut send = |worker, batch| changes_out.send(&for_changes, worker, batch);
                if state.resent.is_none() {
                    state.update(epoch, &mut input, &mut send);
                    state
                        .news
                        .drain(..)
                        .for_each(|(worker, batch)| moved_out.send(&for_moved, worker, batch));
                }
                if state.resend(epoch, &mut send) {
                    // Index takes this piece before the next is made, so that few are in memory.
                    current = Some(([for_changes, for_requests, for_moved], input));
                    return again.activate();
                }
                for (worker, batch) in state.route(epoch, &input.asked) {
                    requests_out.send(&for_requests, worker, batch);
                }
            }
        }
    });
    (changes, requests, moved)
}

struct Entrance {
    context: Rc<Context>,
    registry: Registry,
    rebalancer: Rebalancer,
    clock: ExpiryClock,
    /// Whether the latest epoch with queries had several versions.
    has_versions: bool,
    /// Kinds travel to the indexes only once a query has filtered by one.
    by_kind: bool,
    /// Until the first tick, Standing has no answers that a move could change.
    tells_moves: bool,
    known_at_flush: usize,
    /// The updates that all Entrances together have been sent.
    total: usize,
    /// What each Standing has yet to be sent.
    news: Vec<(usize, MoveNotice)>,
    /// While all objects are being sent again, how many have been.
    resent: Option<usize>,
}

impl Entrance {
    fn new(context: &Rc<Context>) -> Self {
        let mut registry = Registry::new(context.ttl);
        registry.presence_changes = context
            .standing_settings
            .and_then(|standing_settings| standing_settings.all)
            .map(|_| Vec::new());
        Self {
            context: Rc::clone(context),
            registry,
            rebalancer: Rebalancer::new(context),
            clock: ExpiryClock::default(),
            has_versions: false,
            by_kind: false,
            tells_moves: context
                .standing_settings
                .is_some_and(|standing_settings| standing_settings.all.is_some()),
            known_at_flush: FIRST_UNASKED_FLUSH / 2,
            total: 0,
            resent: None,
            news: Vec::new(),
        }
    }

    fn update(
        &mut self,
        epoch: u64,
        input: &mut EntranceInput,
        send: &mut dyn FnMut(usize, IndexChanges),
    ) {
        let (had_versions, total_before) = (self.has_versions, self.total.max(FIRST_UNASKED_FLUSH));
        self.apply(input);
        self.context.counters.map_sampler.serve(|view, most| self.registry.sample(view, most));
        let before = self.rebalancer.revise(&self.context, epoch, input.load_reports.drain(..));
        // All Entrances see the total double at once. If only some sent everything again, the
        // indexes would have to sift what they hold, and could not take it in as it came.
        let has_doubled = self.total.max(1).ilog2() > total_before.ilog2();
        let due = !input.asked.is_empty()
            || before.is_some()
            || has_doubled
            || self.registry.known() > 4 * self.known_at_flush
            || self.registry.is_untidy();
        if due {
            self.tells_moves |= input.asked.iter().any(|asked| asked.is_standing);
            if self.tells_moves {
                self.news = move_notices::news(&self.context, &self.registry);
            }
            // The next revision waits for a tally from every Index, and an Index drops its delta
            // only when it hears of a later epoch.
            self.flush(epoch, before.as_deref(), before.is_some() || had_versions, send);
        }
    }

    /// Takes the registry to the end of the epoch.
    fn apply(&mut self, EntranceInput { admitted_updates, asked, .. }: &mut EntranceInput) {
        let Self { registry, clock, .. } = self;
        admitted_updates.sort_unstable_by_key(|admitted| (admitted.is_later, admitted.order));
        self.total += admitted_updates.iter().map(|admitted| admitted.total).sum::<usize>();
        let own: usize = admitted_updates.iter().map(|admitted| admitted.updates.rows.len()).sum();
        self.context.counters.updates.add(own as u64);
        for admitted in admitted_updates
            .drain(..admitted_updates.partition_point(|admitted| !admitted.is_later))
        {
            clock.advance(admitted.latest, admitted.clock);
            clock.before_updates(registry);
            registry.apply(&admitted.updates);
        }
        let is_given = asked.iter().any(|asked| asked.now != EventTime::START);
        match asked.iter().map(|asked| clock.resolve(asked.now)).max().filter(|_| is_given) {
            Some(now) => clock.show(now, registry),
            None => clock.sweep(registry),
        }
        if asked.iter().any(|asked| asked.by_kind) && !std::mem::replace(&mut self.by_kind, true) {
            registry.abandon_moves();
        }
        let later = versions::later_snapshots(asked);
        if !asked.is_empty() {
            self.has_versions = !later.is_empty();
        }
        if !later.is_empty() {
            self.context.counters.versions.add(later.len() as u64);
            versions::replay(registry, clock, &later, admitted_updates, asked);
        }
        admitted_updates
            .drain(..)
            .for_each(|admitted| clock.advance(admitted.latest, admitted.clock));
    }

    /// Brings the indexes up to date. `before` is the directory that they were filled by, if that
    /// has just been replaced.
    fn flush(
        &mut self,
        epoch: u64,
        before: Option<&dyn Directory>,
        own_index_must_hear: bool,
        send: &mut dyn FnMut(usize, IndexChanges),
    ) {
        let (directory, registry) = (self.context.revision(epoch).directory, &self.registry);
        let mut out = ChangeRouter::new(&self.context, &registry.arena, self.by_kind, send);
        let Some(moves) = registry.moves() else {
            self.resent = Some(0);
            out.reset_indexes();
            out.route_versions(&*directory, registry.versions());
            return out.finish(false);
        };
        out.route_versions(&*directory, registry.versions());
        let leaving = moves
            .clone()
            .map(|(change, extras, _)| (Object { id: change.id, at: change.from }, extras));
        out.route(
            Direction::Leaving,
            before.unwrap_or(&*directory),
            leaving.filter(|(object, _)| object.at.exists()),
        );
        let arriving =
            moves.map(|(change, _, extras)| (Object { id: change.id, at: change.to }, extras));
        out.route(
            Direction::Arriving,
            &*directory,
            arriving.filter(|(object, _)| object.at.exists()),
        );
        if let Some(before) = before {
            out.hand_over(before, &*directory, registry.unmoved(0..registry.known()));
        }
        out.finish(own_index_must_hear);
        self.end_flush();
    }

    /// Sends the next piece, if all objects are being sent again. Returns whether more remain.
    fn resend(&mut self, epoch: u64, send: &mut dyn FnMut(usize, IndexChanges)) -> bool {
        let Some(start) = self.resent else { return false };
        let (registry, end) = (&self.registry, self.registry.known().min(start + RESEND_PIECE));
        let mut out = ChangeRouter::new(&self.context, &registry.arena, self.by_kind, send);
        out.route(
            Direction::Arriving,
            &*self.context.revision(epoch).directory,
            registry.unmoved(start..end),
        );
        out.finish(false);
        self.resent = (end < registry.known()).then_some(end);
        if self.resent.is_none() {
            self.end_flush();
        }
        self.resent.is_some()
    }

    fn end_flush(&mut self) {
        self.registry.restart();
        self.known_at_flush = self.registry.known().max(FIRST_UNASKED_FLUSH / 2);
    }

    /// Each worker's share of the queries' first visits.
    fn route(&self, epoch: u64, asked: &[AdmittedQueries]) -> Vec<(usize, SearchRequests)> {
        let count: usize = asked.iter().map(|asked| asked.requests.rows.len()).sum();
        if count == 0 {
            return Vec::new();
        }
        let Context { worker: here, workers, counters, .. } = &*self.context;
        let directory = self.context.revision(epoch).directory;
        let share = count / workers + count / workers / 8;
        let sized =
            |_| SearchRequests { rows: Vec::with_capacity(share), ..SearchRequests::default() };
        let (mut out, mut visits): (Vec<SearchRequests>, _) =
            ((0..*workers).map(sized).collect(), Vec::new());
        for SearchRequests { rows, arena } in asked.iter().map(|asked| &asked.requests) {
            let mut route = |request: &SearchRequest, followed: Option<_>| {
                let mut request = *request;
                request.query.at = followed.unwrap_or(request.query.at);
                if request.query.at.exists() {
                    visits.clear();
                    let coordinator = directory.first(&request.query, *here, &mut visits);
                    request.coordinator = coordinator as u16;
                    for visit in &visits {
                        let next = if coordinator == visit.worker {
                            coordinator
                        } else {
                            directory.hop(coordinator, visit.worker)
                        };
                        out[next].push(request.visiting(visit, visits.len()), arena);
                    }
                }
            };
            let Some(store) = self.context.plan.store() else {
                if self.has_versions {
                    // The replay has given each the position in its own version.
                    rows.iter().for_each(|request| route(request, None));
                } else {
                    self.registry.find_all(
                        rows,
                        |request| &request.query.of,
                        arena,
                        |row, slot| {
                            route(&rows[row], slot.map(|slot| self.registry.position(slot)))
                        },
                    );
                }
                continue;
            };
            for request in rows {
                let of = Some(&request.query.of).filter(|of| !of.is_none());
                route(request, of.and_then(|of| store.locate(arena.bytes(of))));
            }
        }
        counters.queries.add(count as u64);
        counters.most_rounds.set(counters.most_rounds.get().max(1));
        out.into_iter().enumerate().filter(|(_, requests)| !requests.rows.is_empty()).collect()
    }
}
