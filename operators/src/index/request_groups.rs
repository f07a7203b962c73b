//! Sorting the requests that reach a worker by the index that each is for.

use hashbrown::HashMap;
use nearflow_model::{Details, Selector};
use nearflow_spatial::StringArena;

use crate::context::Context;
use crate::messages::{SearchRequest, SearchRequests};
use crate::plan::Directory;

/// The requests for one index.
#[derive(Default)]
pub(super) struct RequestGroup<'a> {
    pub family: usize,
    pub selector: &'a [u8],
    /// Whether hits will get details, which are found by their positions.
    pub has_details: bool,
    /// By request, if they have several filters: the number of its own.
    pub filters: Vec<u8>,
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
    let empty = |family, selector| {
        let has_details = Selector::read(selector).details != Details::NONE;
        RequestGroup { family, selector, has_details, ..RequestGroup::default() }
    };
    let families = 0..context.plan.families();
    let mut groups: Vec<_> = families.map(|family| empty(family, &[][..])).collect();
    groups[0].requests.reserve(batches.iter().map(|batch| batch.rows.len()).sum());
    let mut by_selector = HashMap::new();
    for SearchRequests { rows, arena, .. } in batches {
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
            if !request.query.selector.is_none() {
                let selector = arena.bytes(&request.query.selector);
                group = *by_selector.entry((group, selector)).or_insert_with(|| {
                    groups.push(empty(group, selector));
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
