//! Index: holds the objects of one region, and searches them.

mod deltas;
mod index_set;
mod reply_buffers;

use std::rc::Rc;

use nearflow_spatial::{InlineStr, Rect, Scratch, StringArena};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::context::Context;
use crate::exchange::{BatchInput, BatchOutput, BatchStream, Stash, has_passed};
use crate::messages::{BucketHistogram, IndexChanges, LoadReport, SearchReplies, SearchRequests};
use deltas::{Deltas, search_both};
use index_set::IndexSet;
use reply_buffers::ReplyBuffers;

/// The directory hears when the load has changed by one part in this many.
const LOAD_REPORT_STEP: usize = 64;

/// What an Index sends, by the operator that it goes to.
pub struct IndexOutputs<'s> {
    /// Whole answers.
    pub to_output: BatchStream<'s, SearchReplies>,
    /// Hits that the next round depends on.
    pub to_radius: BatchStream<'s, SearchReplies>,
    /// Shares of answers.
    pub to_merge: BatchStream<'s, SearchReplies>,
    /// The sizes of its parts.
    pub to_entrance: BatchStream<'s, LoadReport>,
    /// Its buckets, if the topology needs them.
    pub histograms: BatchStream<'s, BucketHistogram>,
    /// Probes that are on their way to other workers.
    pub to_index: BatchStream<'s, SearchRequests>,
}

#[derive(Default)]
struct IndexInput {
    changes: Vec<IndexChanges>,
    /// Whether the indexes were cleared for this moment, and are being filled as changes arrive.
    is_refilling: bool,
    requests: Vec<SearchRequests>,
}

/// Builds the operator. `first` probes come from Entrance, and `later` ones loop back from Radius.
///
/// An epoch's changes are applied after every round of earlier epochs, and before any of its
/// own probes. The objects that change between those probes are kept apart, in deltas, where each
/// round finds them as they were in its query's version.
pub fn index<'s>(
    context: &Rc<Context>,
    changes: BatchStream<'s, IndexChanges>,
    first: BatchStream<'s, SearchRequests>,
    later: BatchStream<'s, SearchRequests>,
) -> IndexOutputs<'s> {
    let mut builder = OperatorBuilder::new("Index".to_owned(), changes.scope());
    let mut changes = BatchInput::new(&mut builder, changes);
    let mut first = BatchInput::new(&mut builder, first);
    let mut later = BatchInput::new(&mut builder, later);
    let (output, to_output) = BatchOutput::new(&mut builder);
    let (radius, to_radius) = BatchOutput::new(&mut builder);
    let (merge, to_merge) = BatchOutput::new(&mut builder);
    let (mut entrance, to_entrance) = BatchOutput::new(&mut builder);
    let (mut histograms_out, histograms) = BatchOutput::new(&mut builder);
    let (mut onward_out, to_index) = BatchOutput::new(&mut builder);
    let mut outboxes = [output, radius, merge];
    let (mut state, mut stash) = (Index::new(context), Stash::<IndexInput, 6>::new());
    builder.build(move |_| {
        move |frontiers| {
            changes.drain(|at, batch| stash.at(at).changes.push(batch));
            first.drain(|at, batch| stash.at(at).requests.push(batch));
            later.drain(|at, batch| stash.at(at).requests.push(batch));
            let ready = |moment, work: &IndexInput| {
                has_passed(&frontiers[..2], moment)
                    && (work.changes.is_empty() || !frontiers[2].less_than(&moment))
            };
            while let Some((capabilities, work)) = stash.pop_if(ready) {
                let epoch = capabilities[0].time().epoch;
                let has_changed = work.is_refilling || !work.changes.is_empty();
                for load_report in state.apply(epoch, work.changes, work.is_refilling) {
                    for worker in 0..state.context.workers {
                        entrance.send(&capabilities[3], worker, load_report.clone());
                    }
                }
                if has_changed && state.context.plan.needs_buckets() {
                    let histogram = BucketHistogram {
                        worker: state.context.worker,
                        buckets: state.families[0].all.buckets(),
                    };
                    (0..state.context.workers).for_each(|worker| {
                        histograms_out.send(&capabilities[4], worker, histogram.clone())
                    });
                }
                let onward = state.search(epoch, &work.requests, |port, worker, found| {
                    outboxes[port].send(&capabilities[port], worker, found);
                });
                for (worker, requests) in
                    onward.into_iter().enumerate().filter(|(_, requests)| !requests.rows.is_empty())
                {
                    state.context.counters.hops.add(requests.rows.len() as u64);
                    onward_out.send(&capabilities[5], worker, requests);
                }
            }
            if let Some((moment, work)) = stash.first_mut()
                && !frontiers.iter().any(|frontier| frontier.less_than(&moment))
            {
                state.refill(moment.epoch, work);
            }
            let open = frontiers.iter().filter_map(|frontier| frontier.frontier().first().copied());
            if let Some(oldest) = open.chain(stash.earliest()).min() {
                state.context.retire_before(oldest.epoch);
            }
        }
    });
    IndexOutputs { to_output, to_radius, to_merge, to_entrance, histograms, to_index }
}

struct Index {
    context: Rc<Context>,
    families: Vec<IndexSet>,
    deltas: Deltas,
    scratch: Scratch,
    /// The edition, and the load of each shelf, in the latest tally.
    reported: (u64, Vec<usize>),
}

impl Index {
    fn new(context: &Rc<Context>) -> Self {
        let families: Vec<_> =
            (0..context.plan.families()).map(|n| IndexSet::new(context, n)).collect();
        let reported = (0, vec![0; families.len()]);
        let (deltas, scratch) = (Deltas::new(context.space), Scratch::default());
        Self { context: Rc::clone(context), families, deltas, scratch, reported }
    }

    fn change(&mut self, changes: IndexChanges) {
        self.families[changes.family].change(&changes);
        self.deltas.insert(&changes);
    }

    /// Once every Entrance is known to be sending all its objects, takes them in as they come.
    fn refill(&mut self, epoch: u64, work: &mut IndexInput) {
        if !work.is_refilling
            && work.changes.iter().filter(|batch| batch.is_reset).count() == self.context.workers
        {
            self.prepare(epoch, &work.changes);
            work.is_refilling = true;
        }
        if work.is_refilling {
            work.changes.drain(..).for_each(|batch| self.change(batch));
        }
    }

    /// Applies an epoch's changes, and returns new tallies if they are news.
    fn apply(
        &mut self,
        epoch: u64,
        changes: Vec<IndexChanges>,
        is_refilling: bool,
    ) -> Vec<LoadReport> {
        if changes.is_empty() && !is_refilling {
            return Vec::new();
        }
        self.prepare(epoch, &changes);
        changes.into_iter().for_each(|batch| self.change(batch));
        let Context { counters, plan, worker, .. } = &*self.context;
        let revision = self.context.revision(epoch).number;
        let load = |family: &IndexSet| family.all.len() + self.deltas.remaining();
        let (mut is_news, mut has_reshaped) = (revision != self.reported.0, false);
        for (family, &reported) in self.families.iter_mut().zip(&self.reported.1) {
            let upkeep = family.commit(&mut self.scratch);
            counters.splits.add(upkeep.splits);
            counters.merges.add(upkeep.merges);
            has_reshaped |= upkeep.splits + upkeep.merges > 0;
            is_news |= has_reshaped && plan.lists_strips();
            // A crowd can move a long way without changing any worker's load.
            is_news |= family.arrivals > 4 * reported;
            is_news |= load(family).abs_diff(reported) > reported / LOAD_REPORT_STEP;
        }
        counters.objects.set(load(&self.families[0]) as u64);
        if (is_news || has_reshaped) && self.context.standing_settings.is_some() {
            self.show_strips(epoch);
        }
        if !is_news {
            return Vec::new();
        }
        self.reported = (revision, self.families.iter().map(load).collect());
        self.families.iter_mut().for_each(|family| family.arrivals = 0);
        let parts = self.families.iter().map(|family| self.deltas.loads(&*family.all)).enumerate();
        parts
            .map(|(family, parts)| LoadReport { worker: *worker, family, revision, parts })
            .collect()
    }

    fn show_strips(&self, epoch: u64) {
        let slab = self.context.revision(epoch).directory.slab(self.context.worker);
        let edges = slab.filter(|slab| !slab.is_empty()).map(|Rect { min, max }| {
            let lows = self.families[0].all.loads().into_iter().map(|part| part.low.major);
            [min.x]
                .into_iter()
                .chain(lows.filter(|&low| min.x < low && low < max.x))
                .chain([max.x])
                .collect()
        });
        self.context.counters.map_sampler.show_strips(edges.unwrap_or_default());
    }

    /// Drops the objects of the Entrances that are sending all of theirs again, and moves to the
    /// epoch's grid.
    fn prepare(&mut self, epoch: u64, changes: &[IndexChanges]) {
        self.deltas.advance_to(epoch);
        let mut resent = vec![false; self.context.workers];
        changes.iter().for_each(|batch| resent[batch.entrance] |= batch.is_reset);
        if !resent.contains(&false) {
            self.families.iter_mut().for_each(|family| family.each_index(|index| index.clear()));
        } else if resent.contains(&true) {
            let keep = |id: &InlineStr, arena: &StringArena| !resent[arena.shard(id, resent.len())];
            for family in &mut self.families {
                family.each_index(|index| index.retain(&keep));
                family.commit(&mut self.scratch);
            }
        }
        let frame = self.context.revision(epoch).directory.frame();
        self.families.iter_mut().for_each(|family| family.set_frame(frame));
    }

    /// Runs the probes, and sends each reply by its output port to its worker. Returns the probes
    /// that must be passed on, by next hop.
    fn search(
        &mut self,
        epoch: u64,
        requests: &[SearchRequests],
        send: impl FnMut(usize, usize, SearchReplies),
    ) -> Vec<SearchRequests> {
        if requests.is_empty() {
            return Vec::new();
        }
        let mut onward: Vec<SearchRequests> =
            std::iter::repeat_with(SearchRequests::default).take(self.context.workers).collect();
        self.context
            .counters
            .query_bytes
            .add(requests.iter().map(|batch| size_of_val(&batch.rows[..]) as u64).sum());
        let directory = self.context.revision(epoch).directory;
        let mut buffers = ReplyBuffers::new(&self.context, &*directory);
        for group in buffers.group(requests, &mut onward) {
            self.context.counters.searches.add(group.len() as u64);
            buffers.fill(&group, |searches, hits, spans| {
                if let Some(store) = self.context.plan.store() {
                    return store.search(group.kind, searches, &self.context.counters, hits, spans);
                }
                let (main, scratch) =
                    (self.families[group.family].index_for(group.kind), &mut self.scratch);
                match (main, self.deltas.delta_for(epoch, group.kind)) {
                    (Some(main), Some(delta)) if !main.is_empty() => {
                        search_both(main, delta, searches, scratch, hits, spans)
                    }
                    (_, Some(delta)) => delta.search(searches, scratch, hits, spans),
                    (Some(main), None) => main.search(searches, scratch, hits, spans),
                    (None, None) => {}
                }
            });
        }
        self.context.counters.blocks_joined.set(self.scratch.blocks_joined);
        self.context.counters.blocks_pruned.set(self.scratch.blocks_pruned);
        self.context.counters.cells_read.add(std::mem::take(&mut self.scratch.cells_read));
        buffers.send(send);
        onward
    }
}
