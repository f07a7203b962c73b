//! Filling one batch of first requests for each index.

use nearflow_model::{LocalSink, QueryOrigin, QueryRow};
use nearflow_spatial::StringArena;

use crate::context::Context;
use crate::messages::{SearchRequest, SearchRequests};
use crate::plan::{Directory, Visit};

pub(super) struct QueryRouter<'a> {
    here: usize,
    directory: &'a dyn Directory,
    /// By worker.
    requests: Vec<SearchRequests>,
    visits: Vec<Visit>,
}

impl<'a> QueryRouter<'a> {
    /// With room for about `count` queries.
    pub fn new(context: &Context, directory: &'a dyn Directory, count: usize) -> Self {
        let share = count / context.workers + count / context.workers / 8;
        let sized = |_| SearchRequests { rows: Vec::with_capacity(share), ..Default::default() };
        let requests = (0..context.workers).map(sized).collect();
        Self { here: context.worker, directory, requests, visits: Vec::new() }
    }

    /// Makes room for about this many bytes of long strings.
    pub fn reserve_text(&mut self, bytes: usize) {
        let share = bytes / self.requests.len();
        self.requests.iter_mut().for_each(|batch| batch.arena.0.reserve(share + share / 8));
    }

    pub fn set_sink(&mut self, sink: &LocalSink) {
        self.requests.iter_mut().for_each(|batch| batch.sink.clone_from(sink));
    }

    /// Adds the first visits of a query that has a position.
    #[inline]
    pub fn route(&mut self, query: &QueryRow, origin: QueryOrigin, arena: &StringArena) {
        self.visits.clear();
        let coordinator = self.directory.first(query, self.here, &mut self.visits);
        for visit in &self.visits {
            let next = match coordinator == visit.worker {
                true => coordinator,
                false => self.directory.hop(coordinator, visit.worker),
            };
            let request = self.requests[next].add(query, origin, arena);
            request.coordinator = coordinator as u16;
            request.visit(visit, self.visits.len());
        }
    }

    /// Passes a query without a shape to this worker's Index.
    pub fn keep_here(&mut self, request: &SearchRequest, arena: &StringArena) {
        let request = self.requests[self.here].push(request, arena);
        (request.target, request.coordinator) = (self.here as u16, request.origin.worker);
    }

    pub fn finish(self) -> Vec<SearchRequests> {
        self.requests
    }
}
