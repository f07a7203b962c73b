//! Merge: joins the shares of each answer.

use nearflow_spatial::{HitSpan, Hits};
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

use crate::post::{BatchInput, BatchOutput, BatchStream, Stash, has_passed, last_round, moment};
use crate::records::SearchReplies;

/// Builds the operator. It answers once no round of the epoch can bring another share.
pub fn merge<'s>(shares: BatchStream<'s, SearchReplies>) -> BatchStream<'s, SearchReplies> {
    let mut builder = OperatorBuilder::new("Merge".to_owned(), shares.scope());
    let mut shares = BatchInput::new(&mut builder, shares);
    let (mut output, answers) = BatchOutput::new(&mut builder);
    let mut stash = Stash::<Vec<SearchReplies>, 1>::new();
    builder.build(move |_| {
        move |frontiers| {
            shares.drain(|at, batch| stash.until(last_round(moment(at)), at).push(batch));
            while let Some(([capability], batches)) =
                stash.pop_if(|at, _| has_passed(frontiers, at))
            {
                combine(&batches, |worker, found| output.send(&capability, worker, found));
            }
        }
    });
    answers
}

fn combine(batches: &[SearchReplies], mut send: impl FnMut(usize, SearchReplies)) {
    let mut shares: Vec<_> = batches
        .iter()
        .flat_map(|batch| batch.heads.iter().map(|head| (head, &batch.hits)))
        .collect();
    // Each batch is mostly in ticket order already, which the stable sort makes use of.
    shares.sort_by_key(|(head, _)| head.ticket);
    let (mut best, mut spare) = (Hits::default(), Hits::default());
    let desk =
        |head: &crate::records::AnswerHeader| (usize::from(head.ticket.worker), head.ticket.desk);
    for shares in shares.chunk_by(|a, b| desk(a.0) == desk(b.0)) {
        let (worker, desk) = desk(shares[0].0);
        let mut found = SearchReplies { desk: desk.into(), ..SearchReplies::default() };
        found.hits.rows.reserve(
            shares
                .iter()
                .map(|(head, _)| head.length as usize)
                .sum::<usize>()
                .min(shares.len() * 16),
        );
        for query in shares.chunk_by(|a, b| a.0.ticket == b.0.ticket) {
            let mut shares = query
                .iter()
                .filter(|(head, _)| head.length > 0)
                .map(|(head, hits)| (*hits, head.span()));
            let (first, k) = (shares.next().unwrap_or((&best, 0..0)), query[0].0.k);
            let span = match (shares.next(), shares.next()) {
                (None, _) => unite(first, (&best, 0..0), k, &mut found.hits),
                (Some(second), None) => unite(first, second, k, &mut found.hits),
                _ => {
                    best.clear();
                    for (head, hits) in query {
                        spare.clear();
                        unite((&best, 0..best.rows.len()), (hits, head.span()), k, &mut spare);
                        std::mem::swap(&mut best, &mut spare);
                    }
                    found.hits.copy(&best, 0..best.rows.len())
                }
            };
            found.heads.push(query[0].0.spanning(span));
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
            .then_with(|| a.text.bytes(&x.name).cmp(b.text.bytes(&y.name)));
        let (from, row) = if order.is_le() { (a, left.start) } else { (b, right.start) };
        out.push(from.rows[row], from.place(row), &from.text);
        left.start += usize::from(order.is_le());
        right.start += usize::from(order.is_ge());
    }
    let (from, rest) = if left.is_empty() { (b, right) } else { (a, left) };
    start..out.copy(from, rest.start..rest.end.min(rest.start + end - out.rows.len())).end
}
