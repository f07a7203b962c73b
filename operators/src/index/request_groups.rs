//! Sorting the requests that reach a worker by the index that each is for.

use hashbrown::HashMap;
use nearflow_spatial::StringArena;

use crate::context::Context;
use crate::messages::{SearchRequest, SearchRequests};
use crate::plan::Directory;

/// The requests for one index.
pub(super) struct RequestGroup<'a> {
    pub family: usize,
    pub kind: &'a [u8],
    pub requests: Vec<(&'a SearchRequest, &'a StringArena)>,
}

impl RequestGroup<'_> {
    pub fn len(&self) -> usize {
        self.requests.len()
    }
}

/// Sorts this worker's requests by index. Those for other workers go in `onward`, by next hop, and
/// those without a shape in `shapeless`.
pub(super) fn group<'p>(
    context: &Context,
    directory: &dyn Directory,
    batches: &'p [SearchRequests],
    onward: &mut [SearchRequests],
    shapeless: &mut SearchRequests,
) -> Vec<RequestGroup<'p>> {
    let (here, mut remote) = (context.worker, 0);
    let empty = |family, kind| RequestGroup { family, kind, requests: Vec::new() };
    let families = 0..context.plan.families();
    let mut groups: Vec<_> = families.map(|family| empty(family, &[][..])).collect();
    groups[0].requests.reserve(batches.iter().map(|batch| batch.rows.len()).sum());
    let mut by_kind = HashMap::new();
    for SearchRequests { rows, arena } in batches {
        for request in rows {
            if usize::from(request.target) != here {
                onward[directory.hop(here, request.target.into())].push(request, arena);
                continue;
            }
            if !request.query.form.has_shape() {
                shapeless.push(request, arena);
                continue;
            }
            remote += u64::from(usize::from(request.coordinator) != here);
            let mut group = request.family();
            if !request.query.kind.is_none() {
                let kind = arena.bytes(&request.query.kind);
                group = *by_kind.entry((group, kind)).or_insert_with(|| {
                    groups.push(empty(group, kind));
                    groups.len() - 1
                });
            }
            groups[group].requests.push((request, arena));
        }
    }
    context.counters.remote_searches.add(remote);
    groups.retain(|group| !group.requests.is_empty());
    groups
}
