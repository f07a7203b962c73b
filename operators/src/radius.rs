//! Radius: gathers the replies of a round, and sends the query on to what its circle touches.

use std::rc::Rc;

use hashbrown::HashMap;
use nearflow_spatial::{HistogramBucket, Hits, SearchScope, Shape};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::atlas::Context;
use crate::merge::unite;
use crate::plan::{QueryState, ReplyTo};
use crate::post::{BatchInput, BatchOutput, BatchStream, Stash, has_passed};
use crate::records::{
    AnswerHeader, BucketHistogram, QueryOrigin, SearchReplies, SearchRequest, SearchRequests,
};

/// Builds the operator. It returns the next round's probes, and for Merge what each query had
/// found when its last round began.
///
/// Every probe gets exactly one reply, so it counts replies. Only where the topology needs the
/// indexes' histograms does it wait for a frontier, so that they are those of the same epoch.
pub fn radius<'s>(
    context: &Rc<Context>,
    replies: BatchStream<'s, SearchReplies>,
    histograms: BatchStream<'s, BucketHistogram>,
) -> (BatchStream<'s, SearchRequests>, BatchStream<'s, SearchReplies>) {
    let mut builder = OperatorBuilder::new("Radius".to_owned(), replies.scope());
    let (mut replies, mut histograms) =
        (BatchInput::new(&mut builder, replies), BatchInput::new(&mut builder, histograms));
    let (mut to_index, probes) = BatchOutput::new(&mut builder);
    let (mut to_merge, found) = BatchOutput::new(&mut builder);
    let mut state =
        Radius { context: Rc::clone(context), open: HashMap::new(), buckets: Rc::default() };
    let (mut stash, must_wait) = (
        Stash::<(Vec<BucketHistogram>, Vec<SearchReplies>), 2>::new(),
        context.plan.needs_buckets(),
    );
    builder.build(move |_| {
        move |frontiers| {
            histograms.drain(|at, histogram| stash.at(at).0.push(histogram));
            replies.drain(|at, batch| stash.at(at).1.push(batch));
            while let Some(([for_index, for_merge], (histograms, batches))) =
                stash.pop_if(|moment, _| !must_wait || has_passed(frontiers, moment))
            {
                histograms.into_iter().for_each(|histogram| state.learn(histogram));
                for batch in batches {
                    let (probes, found) = state.take(for_index.time().epoch, &batch);
                    for (worker, probes) in
                        probes.into_iter().enumerate().filter(|(_, probes)| !probes.rows.is_empty())
                    {
                        to_index.send(&for_index, worker, probes);
                    }
                    if !found.heads.is_empty() {
                        to_merge.send(&for_merge, state.context.worker, found);
                    }
                }
            }
        }
    });
    (probes, found)
}

struct OpenQuery {
    inquiry: QueryState,
    awaited: u16,
}

struct Radius {
    context: Rc<Context>,
    open: HashMap<(u64, QueryOrigin), OpenQuery>,
    /// Every worker's buckets.
    buckets: Rc<Vec<HistogramBucket>>,
}

impl Radius {
    fn learn(&mut self, BucketHistogram { worker, buckets }: BucketHistogram) {
        let all = Rc::make_mut(&mut self.buckets);
        all.retain(|bucket| bucket.worker != worker as u32);
        all.extend(
            buckets.into_iter().map(|bucket| HistogramBucket { worker: worker as u32, ..bucket }),
        );
    }

    fn take(&mut self, epoch: u64, batch: &SearchReplies) -> (Vec<SearchRequests>, SearchReplies) {
        let Context { worker: here, workers, counters, .. } = &*self.context;
        let directory = self.context.edition(epoch).directory;
        let mut probes: Vec<SearchRequests> =
            std::iter::repeat_with(SearchRequests::default).take(*workers).collect();
        let (mut finished, mut visits, mut spare) =
            (SearchReplies::default(), Vec::new(), Hits::default());
        let mut unused = Hits::default();
        finished.hits.rows.reserve(batch.hits.rows.len());
        for (head, probe) in batch.heads.iter().zip(&batch.probes) {
            // Most queries need Radius once, and so never enter the table.
            let key = (epoch, probe.ticket);
            let known = if self.open.is_empty() { None } else { self.open.remove(&key) };
            let mut open = known.unwrap_or_else(|| OpenQuery {
                inquiry: QueryState::new(
                    probe.question,
                    &self.buckets,
                    std::mem::take(&mut unused),
                ),
                awaited: probe.siblings,
            });
            let (OpenQuery { inquiry, awaited }, mut span) = (&mut open, head.span());
            inquiry.scope = probe.scope();
            if let (SearchScope::Bucket { .. }, Shape::Circle { radius, .. }) =
                (inquiry.scope, probe.question.shape())
            {
                inquiry.map_object = batch.hits.rows[span.clone()]
                    .last()
                    .map(|last| last.distance)
                    .filter(|&distance| distance > radius);
                span.end -= usize::from(inquiry.map_object.is_some());
            }
            spare.clear();
            unite(
                (&inquiry.best, 0..inquiry.best.rows.len()),
                (&batch.hits, span),
                head.k,
                &mut spare,
            );
            std::mem::swap(&mut inquiry.best, &mut spare);
            *awaited -= 1;
            if *awaited > 0 {
                self.open.insert(key, open);
                continue;
            }
            visits.clear();
            directory.next(inquiry, *here, &mut visits);
            // The probe at hand has the names, and the inquiry the query's own radius.
            let mut probe: SearchRequest = *probe;
            probe.question.extent = inquiry.question.extent;
            for visit in &visits {
                probes[directory.hop(*here, visit.worker)]
                    .push(probe.visiting(visit, visits.len()), &batch.hits.text);
            }
            if !visits.is_empty() {
                inquiry.rounds += 1;
                counters.later_rounds.add(1);
                counters.most_rounds.set(counters.most_rounds.get().max(inquiry.rounds));
            }
            if visits.first().is_some_and(|visit| visit.reply == ReplyTo::TO_RADIUS) {
                *awaited = visits.len() as u16;
                self.open.insert(key, open);
            } else {
                unused = open.inquiry.best;
                let span = finished.hits.copy(&unused, 0..unused.rows.len());
                finished.heads.push(AnswerHeader::new(&probe, span));
            }
        }
        (probes, finished)
    }
}
