//! Entrance: knows each object's last report, and routes changes and queries to the indexes.

mod census;
mod dispatch;
mod moved;

use std::rc::Rc;

use nearflow_spatial::Object;
use nearflow_workloads::Time;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::atlas::Context;
use crate::plan::Directory;
use crate::post::{Inbox, Mail, Outbox, Stash, has_passed};
use crate::records::{Asked, Changes, Moved, Probe, Probes, Shard, Tally};
use crate::registry::Registry;
use census::Surveyor;
use dispatch::{Dispatch, Way};

/// The indexes hear of a first few objects unasked, so that the directory forms during a load.
const FIRST_UNASKED_FLUSH: usize = 1024;
/// When all objects are sent again, they go in pieces of this many.
const RESEND_PIECE: usize = 8192;

#[derive(Default)]
struct Arrivals {
    shards: Vec<Shard>,
    asked: Vec<Asked>,
    tallies: Vec<Tally>,
}

/// Builds the operator. It is sharded by object id, where the paper has one master.
///
/// Updates only change its registry. The indexes hear of each object's net move when a query
/// needs them to, so an object that reports many times between two queries costs one move.
pub fn entrance<'s>(
    context: &Rc<Context>,
    shards: Mail<'s, Shard>,
    asked: Mail<'s, Asked>,
    tallies: Mail<'s, Tally>,
) -> (Mail<'s, Changes>, Mail<'s, Probes>, Mail<'s, Moved>) {
    let scope = shards.scope();
    let mut builder = OperatorBuilder::new("Entrance".to_owned(), scope);
    let again = scope.activator_for(builder.operator_info().address);
    let mut shards = Inbox::new(&mut builder, shards);
    let mut asked = Inbox::new(&mut builder, asked);
    let mut tallies = Inbox::new(&mut builder, tallies);
    let (mut changes_out, changes) = Outbox::new(&mut builder);
    let (mut probes_out, probes) = Outbox::new(&mut builder);
    let (mut moved_out, moved) = Outbox::new(&mut builder);
    let (mut state, mut stash) = (Entrance::new(context), Stash::<Arrivals, 3>::new());
    let mut current = None;
    builder.build(move |_| {
        move |frontiers| {
            shards.drain(|at, shard| stash.at(at).shards.push(shard));
            asked.drain(|at, asked| stash.at(at).asked.push(asked));
            tallies.drain(|at, tally| stash.at(at).tallies.push(tally));
            let mut due = || stash.pop_if(|moment, _| has_passed(frontiers, moment));
            while let Some(([for_changes, for_probes, for_moved], mut arrivals)) =
                current.take().or_else(&mut due)
            {
                let snapshot = for_changes.time().snapshot;
                let mut send = |worker, batch| changes_out.send(&for_changes, worker, batch);
                if state.resent.is_none() {
                    state.update(snapshot, &mut arrivals, &mut send);
                    state
                        .news
                        .drain(..)
                        .for_each(|(worker, batch)| moved_out.send(&for_moved, worker, batch));
                }
                if state.resend(snapshot, &mut send) {
                    // Index takes this piece before the next is made, so that few are in memory.
                    current = Some(([for_changes, for_probes, for_moved], arrivals));
                    return again.activate();
                }
                for (worker, batch) in state.route(snapshot, &arrivals.asked) {
                    probes_out.send(&for_probes, worker, batch);
                }
            }
        }
    });
    (changes, probes, moved)
}

struct Entrance {
    context: Rc<Context>,
    registry: Registry,
    surveyor: Surveyor,
    /// The time of the latest update on any worker.
    latest: Time,
    /// What has expired by this time is gone for good.
    settled: Time,
    /// The time of the latest queries. It can be past `settled`, and then go back: an untimed
    /// query is about the last update's time, but is asked after all that are timed.
    shown: Time,
    /// Kinds travel to the indexes only once a query has filtered by one.
    by_kind: bool,
    known_at_flush: usize,
    /// The updates that all Entrances together have been sent.
    total: usize,
    /// What each Standing has yet to be sent.
    news: Vec<(usize, Moved)>,
    /// While all objects are being sent again, how many have been.
    resent: Option<usize>,
}

impl Entrance {
    fn new(context: &Rc<Context>) -> Self {
        let mut registry = Registry::new(context.ttl);
        registry.comings_and_goings =
            context.watching.and_then(|watching| watching.all).map(|_| Vec::new());
        Self {
            context: Rc::clone(context),
            registry,
            surveyor: Surveyor::new(context),
            latest: Time::START,
            settled: Time::START,
            shown: Time::START,
            by_kind: false,
            known_at_flush: FIRST_UNASKED_FLUSH / 2,
            total: 0,
            resent: None,
            news: Vec::new(),
        }
    }

    fn update(
        &mut self,
        snapshot: u64,
        arrivals: &mut Arrivals,
        send: &mut dyn FnMut(usize, Changes),
    ) {
        arrivals.shards.sort_unstable_by_key(|shard| shard.order);
        let total_before = self.total.max(FIRST_UNASKED_FLUSH);
        for shard in arrivals.shards.drain(..) {
            self.total += shard.total;
            self.latest = self.latest.max(shard.latest);
            self.settled = self.settled.max(shard.clock).max(self.shown.min(self.latest));
            self.registry.revive(self.settled);
            self.registry.apply(&shard.reports);
            self.context.counters.updates.add(shard.reports.rows.len() as u64);
        }
        let times = arrivals
            .asked
            .iter()
            .map(|asked| if asked.now == Time::END { self.latest } else { asked.now });
        let is_given = arrivals.asked.iter().any(|asked| asked.now != Time::START);
        if let Some(now) = times.max().filter(|_| is_given) {
            if now < std::mem::replace(&mut self.shown, now) {
                self.registry.revive(self.settled);
            }
            self.settled = self.settled.max(now.min(self.latest));
            self.registry.expire(now, self.settled);
        }
        self.registry.expire(self.settled, self.settled);
        self.context.counters.lookout.serve(|view, most| self.registry.sample(view, most));
        if arrivals.asked.iter().any(|asked| asked.by_kind)
            && !std::mem::replace(&mut self.by_kind, true)
        {
            self.registry.abandon_moves();
        }
        let before = self.surveyor.revise(&self.context, snapshot, arrivals.tallies.drain(..));
        // All Entrances see the total double at once. If only some sent everything again, the
        // indexes would have to sift what they hold, and could not take it in as it came.
        let has_doubled = self.total.max(1).ilog2() > total_before.ilog2();
        let due = !arrivals.asked.is_empty()
            || before.is_some()
            || has_doubled
            || self.registry.known() > 4 * self.known_at_flush
            || self.registry.is_untidy();
        if due {
            self.news = moved::news(&self.context, &self.registry);
            self.flush(snapshot, before.as_deref(), send);
        }
    }

    /// Brings the indexes up to date. `before` is the directory that they were filled by, if that
    /// has just been replaced.
    fn flush(
        &mut self,
        snapshot: u64,
        before: Option<&dyn Directory>,
        send: &mut dyn FnMut(usize, Changes),
    ) {
        let (directory, registry) = (self.context.edition(snapshot).directory, &self.registry);
        let mut out = Dispatch::new(&self.context, &registry.text, self.by_kind, send);
        let Some(moves) = registry.moves() else {
            self.resent = Some(0);
            return out.start_afresh();
        };
        let leaving = moves
            .clone()
            .map(|(change, extras, _)| (Object { name: change.name, at: change.from }, extras));
        out.route(
            Way::Leaving,
            before.unwrap_or(&*directory),
            leaving.filter(|(object, _)| object.at.exists()),
        );
        let arriving =
            moves.map(|(change, _, extras)| (Object { name: change.name, at: change.to }, extras));
        out.route(Way::Arriving, &*directory, arriving.filter(|(object, _)| object.at.exists()));
        if let Some(before) = before {
            out.hand_over(before, &*directory, registry.unmoved(0..registry.known()));
        }
        out.finish(before.is_some());
        self.end_flush();
    }

    /// Sends the next piece, if all objects are being sent again. Returns whether more remain.
    fn resend(&mut self, snapshot: u64, send: &mut dyn FnMut(usize, Changes)) -> bool {
        let Some(start) = self.resent else { return false };
        let (registry, end) = (&self.registry, self.registry.known().min(start + RESEND_PIECE));
        let mut out = Dispatch::new(&self.context, &registry.text, self.by_kind, send);
        out.route(
            Way::Arriving,
            &*self.context.edition(snapshot).directory,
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
    fn route(&self, snapshot: u64, asked: &[Asked]) -> Vec<(usize, Probes)> {
        let count: usize = asked.iter().map(|asked| asked.probes.rows.len()).sum();
        if count == 0 {
            return Vec::new();
        }
        let Context { worker: here, workers, counters, .. } = &*self.context;
        let directory = self.context.edition(snapshot).directory;
        let share = count / workers + count / workers / 8;
        let sized = |_| Probes { rows: Vec::with_capacity(share), ..Probes::default() };
        let (mut out, mut visits): (Vec<Probes>, _) =
            ((0..*workers).map(sized).collect(), Vec::new());
        for Probes { rows, text } in asked.iter().map(|asked| &asked.probes) {
            let mut route = |probe: &Probe, followed: Option<_>| {
                let mut probe = *probe;
                probe.question.at = followed.unwrap_or(probe.question.at);
                if probe.question.at.exists() {
                    visits.clear();
                    let hub = directory.first(&probe.question, *here, &mut visits);
                    probe.hub = hub as u16;
                    for visit in &visits {
                        let next = if hub == visit.worker {
                            hub
                        } else {
                            directory.hop(hub, visit.worker)
                        };
                        out[next].push(probe.visiting(visit, visits.len()), text);
                    }
                }
            };
            let Some(store) = self.context.plan.store() else {
                self.registry.locate(rows, |probe| &probe.question.of, text, route);
                continue;
            };
            for probe in rows {
                let of = Some(&probe.question.of).filter(|of| !of.is_none());
                route(probe, of.and_then(|of| store.locate(text.bytes(of))));
            }
        }
        counters.queries.add(count as u64);
        counters.most_rounds.set(counters.most_rounds.get().max(1));
        out.into_iter().enumerate().filter(|(_, probes)| !probes.rows.is_empty()).collect()
    }
}
