//! Entrance: knows each object's last report, and routes changes and queries to the indexes.

mod census;
mod dispatch;

use std::rc::Rc;

use nearflow_spatial::Object;
use nearflow_workloads::Time;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::atlas::Context;
use crate::plan::Directory;
use crate::post::{Inbox, Mail, Outbox, Stash, has_passed};
use crate::records::{Asked, Changes, Probe, Probes, Shard, Tally};
use crate::registry::Registry;
use census::Surveyor;
use dispatch::Dispatch;

/// The indexes hear of a first few objects unasked, so that the directory forms during a load.
const FIRST_UNASKED_FLUSH: usize = 1024;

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
) -> (Mail<'s, Changes>, Mail<'s, Probes>) {
    let mut builder = OperatorBuilder::new("Entrance".to_owned(), shards.scope());
    let mut shards = Inbox::new(&mut builder, shards);
    let mut asked = Inbox::new(&mut builder, asked);
    let mut tallies = Inbox::new(&mut builder, tallies);
    let (mut changes_out, changes) = Outbox::new(&mut builder);
    let (mut probes_out, probes) = Outbox::new(&mut builder);
    let (mut state, mut stash) = (Entrance::new(context), Stash::<Arrivals, 2>::new());
    builder.build(move |_| {
        move |frontiers| {
            shards.drain(|at, shard| stash.at(at).shards.push(shard));
            asked.drain(|at, asked| stash.at(at).asked.push(asked));
            tallies.drain(|at, tally| stash.at(at).tallies.push(tally));
            while let Some(([for_changes, for_probes], mut arrivals)) =
                stash.pop_if(|moment, _| has_passed(frontiers, moment))
            {
                let snapshot = for_changes.time().snapshot;
                let mut send = |worker, batch| changes_out.send(&for_changes, worker, batch);
                state.update(snapshot, &mut arrivals, &mut send);
                for (worker, batch) in state.route(snapshot, &arrivals.asked) {
                    probes_out.send(&for_probes, worker, batch);
                }
            }
        }
    });
    (changes, probes)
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
}

impl Entrance {
    fn new(context: &Rc<Context>) -> Self {
        Self {
            context: Rc::clone(context),
            registry: Registry::new(context.ttl),
            surveyor: Surveyor::new(context),
            latest: Time::START,
            settled: Time::START,
            shown: Time::START,
            by_kind: false,
            known_at_flush: FIRST_UNASKED_FLUSH / 2,
        }
    }

    fn update(
        &mut self,
        snapshot: u64,
        arrivals: &mut Arrivals,
        send: &mut dyn FnMut(usize, Changes),
    ) {
        arrivals.shards.sort_unstable_by_key(|shard| shard.order);
        for shard in arrivals.shards.drain(..) {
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
        if let Some(now) = times.max() {
            if now < std::mem::replace(&mut self.shown, now) {
                self.registry.revive(self.settled);
            }
            self.settled = self.settled.max(now.min(self.latest));
            self.registry.expire(now, self.settled);
        }
        self.registry.expire(self.settled, self.settled);
        if arrivals.asked.iter().any(|asked| asked.by_kind)
            && !std::mem::replace(&mut self.by_kind, true)
        {
            self.registry.abandon_moves();
        }
        let before = self.surveyor.revise(&self.context, snapshot, arrivals.tallies.drain(..));
        let due = !arrivals.asked.is_empty()
            || before.is_some()
            || self.registry.known() > 2 * self.known_at_flush
            || self.registry.is_untidy();
        if due {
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
        match registry.moves() {
            None => {
                out.start_afresh();
                registry.unmoved().for_each(|(object, kind)| out.arrive(&*directory, object, kind));
            }
            Some(moves) => {
                for (change, old_kind, kind) in moves {
                    let name = change.name;
                    if change.from.exists() {
                        let old = before.unwrap_or(&*directory);
                        out.leave(old, Object { name, at: change.from }, old_kind);
                    }
                    if change.to.exists() {
                        out.arrive(&*directory, Object { name, at: change.to }, kind);
                    }
                }
                if let Some(before) = before {
                    let unmoved = registry.unmoved();
                    unmoved.for_each(|(object, kind)| {
                        out.hand_over(before, &*directory, object, kind)
                    });
                }
            }
        }
        out.finish(before.is_some());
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
            let route = |probe: &Probe, followed: Option<_>| {
                let mut probe = *probe;
                probe.question.at = followed.unwrap_or(probe.question.at);
                if probe.question.at.exists() {
                    visits.clear();
                    probe.hub = directory.first(&probe.question, *here, &mut visits) as u16;
                    for visit in &visits {
                        out[visit.worker].push(probe.visiting(visit, visits.len()), text);
                    }
                }
            };
            self.registry.locate(rows, |probe| &probe.question.of, text, route);
        }
        counters.queries.add(count as u64);
        counters.most_rounds.set(counters.most_rounds.get().max(1));
        out.into_iter().enumerate().filter(|(_, probes)| !probes.rows.is_empty()).collect()
    }
}
