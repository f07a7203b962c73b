//! Admit, for queries.

use std::collections::BTreeMap;

use nearflow_model::{BatchSlice, QueryForm, QueryOrigin, QueryRows};
use timely::dataflow::StreamVec;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::exchange::{BatchOutput, BatchStream, local_input, moment};
use crate::fields::QueryNeeds;
use crate::messages::{AdmittedQueries, QueryStream, SearchReplies, SharedQueries};
use crate::moment::Moment;

/// Enough `of` queries to tell what share of a batch one Entrance will get.
const FEW_FOLLOWERS: usize = 1024;
/// Fewer queries than this gain nothing by travelling as alike requests.
const LEAST_ALIKE: usize = 256;

/// Builds the operator for one query stream, which numbers its queries within each epoch.
///
/// - **In:** the batches that enter this worker.
/// - **Out:** the queries, for Entrance. An `of` query goes to the Entrance that knows its object,
///   one without a shape to all, and any other to this worker's. The second stream tells Output how many answers to expect.
/// - **Sharded** by where a batch enters.
pub fn admit_queries<'s>(
    queries: StreamVec<'s, Moment, BatchSlice<QueryRows>>,
    query_stream: QueryStream,
) -> (BatchStream<'s, AdmittedQueries>, BatchStream<'s, SearchReplies>) {
    let scope = queries.scope();
    let (here, workers) = (scope.index(), scope.peers());
    let mut builder = OperatorBuilder::new("Admit".to_owned(), scope);
    let mut input = local_input(&mut builder, queries);
    let (mut to_entrance, admitted_queries) = BatchOutput::new(&mut builder);
    let (mut to_output, counts) = BatchOutput::new(&mut builder);
    let query_stream = query_stream as u8;
    let mut issued: BTreeMap<u64, u32> = BTreeMap::new();
    builder.build(move |_| {
        move |frontiers| {
            input.for_each(|capability, slices| {
                for slice in slices.drain(..) {
                    let BatchSlice { batch, rows, .. } = &slice;
                    let number = issued.entry(moment(&capability).epoch).or_default();
                    let (worker, wants_positions) = (here as u16, batch.wants_positions.into());
                    let first =
                        QueryOrigin { worker, query_stream, wants_positions, number: *number };
                    *number += rows.len() as u32;
                    let count = SearchReplies {
                        query_stream: query_stream.into(),
                        expected: rows.len(),
                        ..SearchReplies::default()
                    };
                    to_output.send(&capability, here, count);
                    for (worker, admitted_queries) in issue(&slice, first, workers).enumerate() {
                        to_entrance.send(&capability, worker, admitted_queries);
                    }
                }
            });
            let open = frontiers[0].frontier().first().map_or(u64::MAX, |moment| moment.epoch);
            issued.retain(|&epoch, _| epoch >= open);
        }
    });
    (admitted_queries, counts)
}

fn issue(
    slice: &BatchSlice<QueryRows>,
    first: QueryOrigin,
    workers: usize,
) -> impl Iterator<Item = AdmittedQueries> {
    let (batch, length) = (&*slice.batch, slice.rows.len());
    let rows = if batch.centres.is_empty() { &batch.rows[slice.rows.clone()] } else { &[] };
    let mut shares: Vec<AdmittedQueries> =
        std::iter::repeat_with(AdmittedQueries::default).take(workers).collect();
    let are_alike = length >= LEAST_ALIKE
        && rows.first().is_none_or(|first| {
            first.may_be_pattern() && rows.iter().all(|query| first.is_alike(query))
        });
    let unsettled = if are_alike { &[] } else { rows };
    let (mut has_selectors, mut count) = (false, length - unsettled.len());
    for (number, query) in (first.number..).zip(unsettled) {
        has_selectors |= !query.selector.is_none();
        if !query.form.has_shape() {
            let only =
                (query.form == QueryForm::GET).then(|| batch.arena.shard(&query.of, workers));
            for share in &mut shares[only.map_or(0..workers, |worker| worker..worker + 1)] {
                share.shapeless.add(query, QueryOrigin { number, ..first }, &batch.arena);
            }
            continue;
        }
        if query.of.is_none() {
            count += 1;
            continue;
        }
        let followers = &mut shares[batch.arena.shard(&query.of, workers)].followers;
        if followers.rows.len() == FEW_FOLLOWERS {
            // Growing by steps would copy them all again. The rest are likely to go as these did.
            let seen = (number - first.number) as usize;
            followers.rows.reserve(rows.len() * (FEW_FOLLOWERS + FEW_FOLLOWERS / 8) / seen);
        }
        followers.add(query, QueryOrigin { number, ..first }, &batch.arena);
    }
    let needs = QueryNeeds::of(if has_selectors { rows } else { &[] }, &batch.arena);
    let shared = (count > 0).then(|| (slice.clone(), first));
    shares[usize::from(first.worker)].shared = SharedQueries { slice: shared, count, are_alike };
    let later = if slice.rows.start == 0 { &batch.later[..] } else { &[] };
    shares.into_iter().map(move |admitted_queries| AdmittedQueries {
        now: batch.now,
        later: later.to_vec(),
        needs: needs.clone(),
        is_standing: first.query_stream == QueryStream::Standing as u8,
        ..admitted_queries
    })
}
