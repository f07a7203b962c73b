//! Finding the neighbours of every object, without a query from Standing for each.
//!
//! The index knows the positions, and has them nearly in the order to search them. So it makes the
//! requests itself, a few at a time, and tells Standing which object each number stands for.

use bytemuck::Zeroable;
use nearflow_model::{QueryOrigin, QueryRow};
use nearflow_spatial::{Hit, Hits, LocalIndex, Scratch, StringArena};

use super::reply_buffers::ReplyBuffers;
use super::request_groups::RequestGroup;
use crate::context::Context;
use crate::messages::{SearchReplies, SearchRequest};
use crate::plan::{ReplyTo, Visit};

/// This many requests stay in cache from their making to their searches.
const REQUESTS_A_RUN: usize = 2048;

/// Searches from each object whose id belongs to a worker that has `asked`. Returns, for each of those
/// workers, the batch that names its objects.
pub(super) fn self_join(
    context: &Context,
    asked: &[SearchRequest],
    index: &mut dyn LocalIndex,
    scratch: &mut Scratch,
    buffers: &mut ReplyBuffers<'_>,
) -> Vec<(usize, SearchReplies)> {
    let Context { worker: here, workers, .. } = *context;
    let (mut objects, mut arena) = (Vec::with_capacity(index.len()), StringArena::default());
    index.list(&mut |run, from| {
        objects.extend(run.iter().map(|object| object.adopted(from, &mut arena)))
    });
    let pieces =
        index.piecewise().expect("Standing asks this only of an index that searches in pieces");
    let mut askers: Vec<Option<(&SearchRequest, Hits)>> = vec![None; workers];
    let share = objects.len() / workers + objects.len() / workers / 8;
    for request in asked {
        buffers.reserve_answers(request.origin, share, request.query.k + 1);
        let names = Hits { rows: Vec::with_capacity(share), ..Hits::default() };
        askers[usize::from(request.origin.worker)] = Some((request, names));
    }
    let mut requests = Vec::new();
    for run in objects.chunks(REQUESTS_A_RUN) {
        requests.clear();
        for object in run {
            let Some((asker, names)) = &mut askers[arena.shard(&object.id, workers)] else {
                continue;
            };
            // No other Index gives out these numbers.
            let number = (names.rows.len() * workers + here) as u32;
            names.push(Hit { id: object.id, distance: number.into() }, None, &arena);
            let query = QueryRow::neighbors_of(object.id, object.at, asker.query.k);
            let origin = QueryOrigin { number, ..asker.origin };
            let mut request = SearchRequest {
                query,
                origin,
                coordinator: here as u16,
                ..SearchRequest::zeroed()
            };
            request.visit(&Visit::new(here, &query, ReplyTo::OUTPUT_IF_ENCLOSED), 1);
            requests.push(request);
        }
        context.counters.searches.add(requests.len() as u64);
        context.counters.queries.add(requests.len() as u64);
        let requests = requests.iter().map(|request| (request, &arena)).collect();
        buffers.search_in_pieces(
            &RequestGroup { requests, ..RequestGroup::default() },
            pieces,
            scratch,
        );
    }
    let naming = |(asker, hits): (&SearchRequest, Hits)| {
        let (query_stream, expected) =
            (asker.origin.query_stream.into(), hits.rows.len() * workers);
        (
            asker.origin.worker.into(),
            SearchReplies { hits, query_stream, expected, ..SearchReplies::default() },
        )
    };
    askers.into_iter().flatten().map(naming).collect()
}
