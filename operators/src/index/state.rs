//! One worker's indexes: applying changes to them, reporting their load, and searching them.

use std::rc::Rc;

use nearflow_model::{Error, QueryForm, Selector};
use nearflow_spatial::{InlineStr, Rect, Scratch, StringArena};

use super::deltas::Deltas;
use super::filtered::{FILTERS_A_PASS, search_filtered};
use super::group_search::search_group;
use super::index_set::IndexSet;
use super::reply_buffers::{Destination, ReplyBuffers};
use super::request_groups::{RequestGroup, group};
use super::self_join::self_join;
use super::within::search_within;
use crate::context::Context;
use crate::exchange::ExchangeBatch;
use crate::messages::{
    AlikeRequests, BucketHistogram, IndexChanges, LoadReport, SearchReplies, SearchRequest,
    SearchRequests,
};

/// The directory hears when the load has changed by one part in this many.
const LOAD_REPORT_STEP: usize = 64;

#[derive(Default)]
pub(super) struct IndexInput {
    pub changes: Vec<IndexChanges>,
    /// Whether the indexes were cleared for this moment, and are being filled as changes arrive.
    pub is_refilling: bool,
    pub requests: Vec<SearchRequests>,
}

pub(super) struct Index {
    context: Rc<Context>,
    families: Vec<IndexSet>,
    deltas: Deltas,
    scratch: Scratch,
    /// The revision, and the load of each family, in the latest load report.
    reported: (u64, Vec<usize>),
}

impl Index {
    pub(super) fn new(context: &Rc<Context>) -> Self {
        let families: Vec<_> =
            (0..context.plan.families()).map(|n| IndexSet::new(context, n)).collect();
        let reported = (0, vec![0; families.len()]);
        let (deltas, scratch) = (Deltas::new(context.space), Scratch::default());
        Self { context: Rc::clone(context), families, deltas, scratch, reported }
    }

    fn change(&mut self, changes: IndexChanges) {
        if changes.has_records {
            self.families.iter_mut().for_each(IndexSet::hold_fields);
        }
        self.families[changes.family].change(&changes, &mut self.scratch);
        self.deltas.insert(&changes);
    }

    /// Once every Entrance is known to be sending all its objects, takes them in as they come.
    pub(super) fn refill(&mut self, epoch: u64, input: &mut IndexInput) {
        if !input.is_refilling
            && input.changes.iter().filter(|batch| batch.is_reset).count() == self.context.workers
        {
            self.prepare(epoch, &input.changes);
            input.is_refilling = true;
        }
        if input.is_refilling {
            input.changes.drain(..).for_each(|batch| self.change(batch));
        }
    }

    /// Applies an epoch's changes, and returns new load reports if they are news.
    pub(super) fn apply(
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
        let load = |family: &IndexSet| family.len() + self.deltas.remaining();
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
        if (is_news || has_reshaped) && self.context.standing.is_some() {
            self.show_strips(epoch);
        }
        if !is_news {
            return Vec::new();
        }
        self.reported = (revision, self.families.iter().map(load).collect());
        self.families.iter_mut().for_each(|family| family.arrivals = 0);
        let ranges = self.families.iter().map(|family| self.deltas.loads(family)).enumerate();
        ranges
            .map(|(family, ranges)| LoadReport { worker: *worker, family, revision, ranges })
            .collect()
    }

    fn show_strips(&self, epoch: u64) {
        let directory = self.context.revision(epoch).directory;
        let slab = directory.slabs().map(|slabs| slabs.region(self.context.worker));
        let edges = slab.filter(|slab| !slab.is_empty()).map(|Rect { min, max }| {
            let lows = self.families[0].all.loads().into_iter().map(|range| range.low.major);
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
            let share = changes.iter().map(|batch| batch.coming).sum::<usize>() / resent.len();
            self.families.iter_mut().for_each(|family| family.clear(share));
        } else if resent.contains(&true) {
            let keep = |id: &InlineStr, arena: &StringArena| !resent[arena.shard(id, resent.len())];
            for family in &mut self.families {
                family.each_index(|index| index.retain(&keep));
                family.commit(&mut self.scratch);
            }
        }
        let grid = self.context.revision(epoch).directory.grid();
        self.families.iter_mut().for_each(|family| family.set_grid(grid));
    }

    /// The buckets of the index, for Radius.
    pub(super) fn histogram(&self) -> BucketHistogram {
        BucketHistogram { worker: self.context.worker, buckets: self.families[0].all.buckets() }
    }

    /// Takes out the alike requests that the main index can answer together, and alone. Any others become rows.
    fn take_alike(&mut self, epoch: u64, batches: &mut [SearchRequests]) -> AlikeRequests {
        let mut taken = AlikeRequests::default();
        for SearchRequests { rows, alike, .. } in
            batches.iter_mut().filter(|own| own.alike.len() > 0)
        {
            if self.families[0].whole(&mut self.scratch).piecewise().is_some()
                && self.deltas.delta_for(epoch, &[]).is_none()
            {
                taken.append_if_alike(alike);
            }
            rows.extend((0..alike.len()).map(|number| alike.get(number)));
        }
        taken
    }

    /// Runs the requests, and gives `reply` each batch of replies with its operator and worker.
    /// Returns the requests that must be passed on, by next hop. Only a store can fail.
    pub(super) fn search(
        &mut self,
        epoch: u64,
        mut requests: Vec<SearchRequests>,
        mut reply: impl FnMut(Destination, usize, SearchReplies),
    ) -> Result<Vec<SearchRequests>, Error> {
        if requests.is_empty() {
            return Ok(Vec::new());
        }
        let count: usize = requests.iter().map(SearchRequests::records).sum();
        let (alike, requests) = (self.take_alike(epoch, &mut requests), &requests);
        let Self { context, families, deltas, scratch, .. } = self;
        let counters = &*context.counters;
        let mut onward: Vec<SearchRequests> =
            std::iter::repeat_with(SearchRequests::default).take(context.workers).collect();
        counters.query_bytes.add((count * size_of::<SearchRequest>()) as u64);
        let directory = context.revision(epoch).directory;
        let mut buffers = ReplyBuffers::new(context, &*directory, requests);
        if let Some(index) = families[0].all.piecewise().filter(|_| alike.len() > 0) {
            counters.searches.add(alike.len() as u64);
            buffers.search_alike(&alike, index, scratch);
        }
        let mut shapeless = SearchRequests::default();
        let mut filtered: Vec<Vec<RequestGroup<'_>>> =
            families.iter().map(|_| Vec::new()).collect();
        for group in group(context, &*directory, requests, &mut onward, &mut shapeless) {
            counters.searches.add(group.len() as u64);
            let (Selector { kind, filter, polygon, .. }, family) =
                (Selector::read(group.selector), &mut families[group.family]);
            if let Some(store) = context.plan.store() {
                buffers.fill(&group, |searches, (hits, spans)| {
                    let read = store.search(group.selector, searches, hits, spans)?;
                    counters.cells_read.add(read.cells);
                    counters.rows_read.add(read.rows);
                    counters.points_read.add(read.points);
                    Ok::<(), Error>(())
                })?;
            } else if !polygon.is_empty() {
                search_within(context, &group, family, (deltas, epoch), scratch, &mut buffers);
            } else if filter.is_empty() {
                if kind.is_empty() {
                    family.whole(scratch);
                }
                let delta = (deltas.delta_for(epoch, kind), None);
                search_group(
                    &group,
                    (family, family.index_for(kind)),
                    delta,
                    scratch,
                    &mut buffers,
                );
            } else {
                filtered[group.family].push(group);
            }
        }
        for (family, mut groups) in families.iter_mut().zip(filtered) {
            while !groups.is_empty() {
                let some = groups.split_off(groups.len().saturating_sub(FILTERS_A_PASS));
                search_filtered(some, family, (deltas, epoch), scratch, &mut buffers);
            }
        }
        let (joins, others): (Vec<_>, Vec<_>) =
            shapeless.rows.iter().partition(|request| request.query.form == QueryForm::SELF_JOIN);
        others.iter().for_each(|request| buffers.pass_on(request, &shapeless.arena));
        if !joins.is_empty() {
            let index = families[0].whole(scratch);
            for (worker, names) in self_join(context, &joins, index, scratch, &mut buffers) {
                reply(Destination::Output, worker, names);
            }
        }
        counters.blocks_joined.set(scratch.blocks_joined);
        counters.blocks_pruned.set(scratch.blocks_pruned);
        counters.cells_read.add(std::mem::take(&mut scratch.cells_read));
        counters.hops.add(onward.iter().map(|batch| batch.rows.len() as u64).sum());
        buffers.send(reply);
        Ok(onward)
    }
}
