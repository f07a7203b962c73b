//! Merge: joins the shares of each answer.

use nearflow_model::AnswerHeader;
use nearflow_spatial::{HitSpan, Hits};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::exchange::{
    BatchInput, BatchOutput, BatchStream, Stash, has_passed, last_round, moment,
};
use crate::messages::SearchReplies;

/// Builds the operator.
///
/// - **In:** the shares of answers, from the indexes of a last round and from Radius.
/// - **Out:** whole answers, for Output, once no round of the epoch can bring another share.
/// - **Sharded** by each query's coordinator.
pub fn merge<'s>(shares: BatchStream<'s, SearchReplies>) -> BatchStream<'s, SearchReplies> {
    let mut builder = OperatorBuilder::new("Merge".to_owned(), shares.scope());
    let mut shares = BatchInput::new(&mut builder, shares);
    let (mut output, answers) = BatchOutput::new(&mut builder);
    let mut stash = Stash::<Vec<SearchReplies>, 1>::new();
    builder.build(move |_| {
        move |frontiers| {
            shares.drain(|at, batch| stash.until(last_round(moment(at)), at).push(batch));
            while let Some((held, batches)) = stash.pop_if(|at, _| has_passed(frontiers, at)) {
                combine(&batches, |worker, found| output.send_stashed(&held, worker, found));
            }
        }
    });
    answers
}

fn combine(batches: &[SearchReplies], mut send: impl FnMut(usize, SearchReplies)) {
    let mut shares: Vec<_> = batches
        .iter()
        .flat_map(|batch| batch.headers.iter().map(|header| (header, &batch.hits)))
        .collect();
    // Each batch is mostly in origin order already, which the stable sort makes use of.
    shares.sort_by_key(|(header, _)| header.origin);
    let (mut best, mut spare) = (Hits::default(), Hits::default());
    let query_stream =
        |header: &AnswerHeader| (usize::from(header.origin.worker), header.origin.query_stream);
    for shares in shares.chunk_by(|a, b| query_stream(a.0) == query_stream(b.0)) {
        let (worker, query_stream) = query_stream(shares[0].0);
        let mut found =
            SearchReplies { query_stream: query_stream.into(), ..SearchReplies::default() };
        found.hits.rows.reserve(
            shares
                .iter()
                .map(|(header, _)| header.length as usize)
                .sum::<usize>()
                .min(shares.len() * 16),
        );
        for query in shares.chunk_by(|a, b| a.0.origin == b.0.origin) {
            let mut shares = query
                .iter()
                .filter(|(header, _)| header.length > 0)
                .map(|(header, hits)| (*hits, header.span()));
            let (first, k) = (shares.next().unwrap_or((&best, 0..0)), query[0].0.k);
            let span = match (shares.next(), shares.next()) {
                (None, _) => unite(first, (&best, 0..0), k, &mut found.hits),
                (Some(second), None) => unite(first, second, k, &mut found.hits),
                _ => {
                    best.clear();
                    for (header, hits) in query {
                        spare.clear();
                        unite((&best, 0..best.rows.len()), (hits, header.span()), k, &mut spare);
                        std::mem::swap(&mut best, &mut spare);
                    }
                    found.hits.copy(&best, 0..best.rows.len())
                }
            };
            found.headers.push(query[0].0.spanning(span));
        }
        send(worker, found);
    }
}

/// Appends to `out` the first `k` of two ordered runs. An object that both hold counts once.
pub(crate) fn unite(
    (a, mut left): (&Hits, HitSpan),
    (b, mut right): (&Hits, HitSpan),
    k: u32,
    out: &mut Hits,
) -> HitSpan {
    let (start, end) = (out.rows.len(), out.rows.len() + k as usize);
    while out.rows.len() < end && !left.is_empty() && !right.is_empty() {
        let (x, y) = (&a.rows[left.start], &b.rows[right.start]);
        let order = x
            .distance
            .total_cmp(&y.distance)
            .then_with(|| a.arena.bytes(&x.id).cmp(b.arena.bytes(&y.id)));
        let (from, row) = if order.is_le() { (a, left.start) } else { (b, right.start) };
        out.push_row(from, row);
        left.start += usize::from(order.is_le());
        right.start += usize::from(order.is_ge());
    }
    let (from, rest) = if left.is_empty() { (b, right) } else { (a, left) };
    start..out.copy(from, rest.start..rest.end.min(rest.start + end - out.rows.len())).end
}
