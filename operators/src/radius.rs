//! Radius: gathers the replies of a round, and sends the query on to what its circle touches.

use std::rc::Rc;

use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use nearflow_spatial::Hits;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::atlas::Context;
use crate::merge::unite;
use crate::plan::{Inquiry, Reply};
use crate::post::{Inbox, Mail, Outbox, moment};
use crate::records::{Found, Head, Probe, Probes, Ticket};

/// Builds the operator. It returns the next round's probes, and for Merge what each query had
/// found when its last round began.
///
/// Every probe gets exactly one reply, so it counts replies and waits for no frontier.
pub fn radius<'s>(
    context: &Rc<Context>,
    replies: Mail<'s, Found>,
) -> (Mail<'s, Probes>, Mail<'s, Found>) {
    let mut builder = OperatorBuilder::new("Radius".to_owned(), replies.scope());
    let mut replies = Inbox::new(&mut builder, replies);
    let (mut to_index, probes) = Outbox::new(&mut builder);
    let (mut to_merge, found) = Outbox::new(&mut builder);
    let mut state = Radius { context: Rc::clone(context), open: HashMap::new() };
    builder.build(move |_| {
        move |_| {
            replies.drain(|capability, batch| {
                let (probes, found) = state.take(moment(capability).snapshot, &batch);
                for (worker, probes) in probes.into_iter().enumerate() {
                    if !probes.rows.is_empty() {
                        to_index.send(capability, worker, probes);
                    }
                }
                if !found.heads.is_empty() {
                    to_merge.send(capability, state.context.worker, found);
                }
            });
        }
    });
    (probes, found)
}

struct Open {
    inquiry: Inquiry,
    awaited: u32,
    rounds: u64,
}

struct Radius {
    context: Rc<Context>,
    open: HashMap<(u64, Ticket), Open>,
}

impl Radius {
    fn take(&mut self, snapshot: u64, batch: &Found) -> (Vec<Probes>, Found) {
        let Context { worker: here, workers, counters, .. } = &*self.context;
        let directory = self.context.edition(snapshot).directory;
        let mut probes: Vec<Probes> =
            std::iter::repeat_with(Probes::default).take(*workers).collect();
        let (mut finished, mut visits, mut spare) = (Found::default(), Vec::new(), Hits::default());
        for (head, probe) in batch.heads.iter().zip(&batch.probes) {
            let mut entry = match self.open.entry((snapshot, probe.ticket)) {
                Entry::Occupied(entry) => entry,
                Entry::Vacant(entry) => {
                    let inquiry = Inquiry { question: probe.question, best: Hits::default() };
                    entry.insert_entry(Open { inquiry, awaited: probe.siblings, rounds: 1 })
                }
            };
            let Open { inquiry, awaited, rounds } = entry.get_mut();
            let so_far = (&inquiry.best, 0..inquiry.best.rows.len());
            unite(so_far, (&batch.hits, head.span()), head.k, &mut spare);
            std::mem::swap(&mut inquiry.best, &mut spare);
            *awaited -= 1;
            if *awaited > 0 {
                continue;
            }
            visits.clear();
            directory.next(inquiry, *here, &mut visits);
            // The probe at hand has the names, and the inquiry the query's own radius.
            let mut probe: Probe = *probe;
            probe.question.extent = inquiry.question.extent;
            for visit in &visits {
                probes[visit.worker].push(probe.visiting(visit, visits.len()), &batch.hits.text);
            }
            if !visits.is_empty() {
                *rounds += 1;
                counters.later_rounds.add(1);
                counters.most_rounds.set(counters.most_rounds.get().max(*rounds));
            }
            if visits.first().is_some_and(|visit| visit.reply == Reply::TO_RADIUS) {
                *awaited = visits.len() as u32;
            } else {
                let best = entry.remove().inquiry.best;
                let span = finished.hits.copy(&best, 0..best.rows.len());
                finished.heads.push(Head::new(&probe, span));
            }
        }
        (probes, finished)
    }
}
