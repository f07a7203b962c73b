//! Radius: gathers the replies of a round, and sends the query on to what its circle touches.

use std::rc::Rc;

use hashbrown::HashMap;
use nearflow_model::QueryOrigin;
use nearflow_spatial::{HistogramBucket, Hits, SearchScope, Shape};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::context::Context;
use crate::exchange::{BatchInput, BatchOutput, BatchStream, Stash, has_passed};
use crate::merge::unite;
use crate::messages::{BucketHistogram, SearchReplies, SearchRequest, SearchRequests};
use crate::plan::{QueryState, ReplyTo};

/// Builds the operator.
///
/// - **In:** the replies that a next round depends on, and for `vihco-sequential` every Index's
///   histogram.
/// - **Out:** the next round's requests, and for Merge what each query had found when its last
///   round began.
/// - **Sharded** by each query's coordinator, which the directory chose in round one.
///
/// Every request gets exactly one reply, so it counts replies. Only where the topology needs the
/// histograms does it wait for a frontier, so that they are those of the same epoch.
pub fn radius<'s>(
    context: &Rc<Context>,
    replies: BatchStream<'s, SearchReplies>,
    histograms: BatchStream<'s, BucketHistogram>,
) -> (BatchStream<'s, SearchRequests>, BatchStream<'s, SearchReplies>) {
    let mut builder = OperatorBuilder::new("Radius".to_owned(), replies.scope());
    let (mut replies, mut histograms) =
        (BatchInput::new(&mut builder, replies), BatchInput::new(&mut builder, histograms));
    let (mut to_index, requests) = BatchOutput::new(&mut builder);
    let (mut to_merge, found) = BatchOutput::new(&mut builder);
    let mut state =
        Radius { context: Rc::clone(context), open: HashMap::new(), buckets: Rc::default() };
    let (mut stash, must_wait) = (Stash::<RadiusInput, 2>::new(), context.plan.needs_buckets());
    builder.build(move |_| {
        move |frontiers| {
            histograms.drain(|at, histogram| stash.at(at).histograms.push(histogram));
            replies.drain(|at, batch| stash.at(at).replies.push(batch));
            let is_ready = |moment, _: &RadiusInput| !must_wait || has_passed(frontiers, moment);
            while let Some((held, input)) = stash.pop_if(is_ready) {
                input.histograms.into_iter().for_each(|histogram| state.learn(histogram));
                for batch in input.replies {
                    let (requests, found) = state.take(held.epoch(), &batch);
                    to_index.send_each(&held, requests);
                    if !found.headers.is_empty() {
                        to_merge.send_stashed(&held, state.context.worker, found);
                    }
                }
            }
        }
    });
    (requests, found)
}

#[derive(Default)]
struct RadiusInput {
    histograms: Vec<BucketHistogram>,
    replies: Vec<SearchReplies>,
}

/// A query that is in the middle of a round.
struct OpenQuery {
    state: QueryState,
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
        all.sort_unstable_by_key(|bucket| (bucket.quad, bucket.worker));
    }

    fn take(&mut self, epoch: u64, batch: &SearchReplies) -> (Vec<SearchRequests>, SearchReplies) {
        let Context { worker: here, workers, counters, .. } = &*self.context;
        let directory = self.context.revision(epoch).directory;
        let mut requests: Vec<SearchRequests> =
            std::iter::repeat_with(SearchRequests::default).take(*workers).collect();
        let (mut finished, mut visits, mut spare) =
            (SearchReplies::default(), Vec::new(), Hits::default());
        let mut unused = Hits::default();
        finished.hits.rows.reserve(batch.hits.rows.len());
        for (header, request) in batch.headers.iter().zip(&batch.requests) {
            // Most queries need Radius once, and so never enter the table.
            let key = (epoch, request.origin);
            let known = if self.open.is_empty() { None } else { self.open.remove(&key) };
            let mut open = known.unwrap_or_else(|| OpenQuery {
                state: QueryState::new(request.query, &self.buckets, std::mem::take(&mut unused)),
                awaited: request.siblings,
            });
            let (OpenQuery { state, awaited }, mut span) = (&mut open, header.span());
            state.scope = request.scope();
            if let (SearchScope::Bucket { .. }, Shape::Circle { radius, .. }) =
                (state.scope, request.query.shape())
            {
                state.map_object = batch.hits.rows[span.clone()]
                    .last()
                    .map(|last| last.distance)
                    .filter(|&distance| distance > radius);
                span.end -= usize::from(state.map_object.is_some());
            }
            spare.clear();
            unite(
                (&state.best, 0..state.best.rows.len()),
                (&batch.hits, span),
                header.k,
                &mut spare,
            );
            std::mem::swap(&mut state.best, &mut spare);
            *awaited -= 1;
            if *awaited > 0 {
                self.open.insert(key, open);
                continue;
            }
            visits.clear();
            directory.next(state, *here, &mut visits);
            // The strings of this request are in this batch's arena, so it is the one to copy. But
            // its radius is that of its visit, and the state has the query's own.
            let mut request: SearchRequest = *request;
            request.query.extent = state.query.extent;
            for visit in &visits {
                requests[directory.hop(*here, visit.worker)]
                    .push(&request, &batch.hits.arena)
                    .visit(visit, visits.len());
            }
            if !visits.is_empty() {
                state.rounds += 1;
                counters.later_rounds.add(1);
                counters.most_rounds.set(counters.most_rounds.get().max(state.rounds));
            }
            if visits.first().is_some_and(|visit| visit.reply == ReplyTo::RADIUS) {
                *awaited = visits.len() as u16;
                self.open.insert(key, open);
            } else {
                unused = open.state.best;
                let span = finished.hits.copy(&unused, 0..unused.rows.len());
                finished.headers.push(request.header(span));
            }
        }
        (requests, finished)
    }
}
