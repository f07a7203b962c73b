//! Filling one batch of first requests for each index.

use bytemuck::Zeroable;
use nearflow_model::{BatchSlice, LocalSink, QueryOrigin, QueryRow};
use nearflow_spatial::{InlineStr, Object, Point, StringArena};
use prefetch_index::prefetch_index;

use crate::context::Context;
use crate::exchange::{RUN, for_each_share};
use crate::messages::{AlikeRequests, SearchRequest, SearchRequests, SharedQueries};
use crate::plan::{Directory, ReplyTo, Visit};

pub(super) struct QueryRouter<'a> {
    here: usize,
    directory: &'a dyn Directory,
    /// By worker.
    requests: Vec<SearchRequests>,
    visits: Vec<Visit>,
}

impl<'a> QueryRouter<'a> {
    pub fn new(context: &Context, directory: &'a dyn Directory) -> Self {
        let requests = (0..context.workers).map(|_| SearchRequests::default()).collect();
        Self { here: context.worker, directory, requests, visits: Vec::new() }
    }

    /// A worker's likely share of so many things, with a margin.
    fn share(&self, count: usize) -> usize {
        count / self.requests.len() + count / self.requests.len() / 8
    }

    /// Makes room for about this many more queries, and bytes of their long strings.
    pub fn reserve(&mut self, queries: usize, bytes: usize) {
        let (queries, bytes) = (self.share(queries), self.share(bytes));
        for batch in &mut self.requests {
            batch.rows.reserve(queries);
            batch.arena.0.reserve(bytes);
        }
    }

    /// Adds the first visits of the queries that entered at this worker, and follow no object.
    pub fn route_shared(&mut self, shared: &SharedQueries) {
        shared.sink().inspect(|sink| self.set_sink(sink));
        // A batch of requests has one pattern.
        let is_first = self.requests.iter().all(|batch| batch.alike.len() == 0);
        if let Some((BatchSlice { batch, rows, .. }, first)) = shared.alike()
            && (is_first && self.directory.starts_at_home())
        {
            let pattern = (batch.get(rows.start), *first);
            return match batch.centres.get(rows.clone()) {
                Some(centres) => self.route_alike(pattern, centres, |&centre| centre),
                None => self.route_alike(pattern, &batch.rows[rows.clone()], |query| query.at),
            };
        }
        self.reserve(shared.count, shared.text_bytes());
        shared.for_each(|query, origin, arena| self.route(query, origin, arena));
    }

    fn route_alike<T>(
        &mut self,
        (query, first): (QueryRow, QueryOrigin),
        queries: &[T],
        centre: impl Fn(&T) -> Point,
    ) {
        let room = self.share(queries.len());
        for (worker, batch) in self.requests.iter_mut().enumerate() {
            let coordinator = worker as u16;
            let mut request =
                SearchRequest { query, origin: first, coordinator, ..SearchRequest::zeroed() };
            request.visit(&Visit::new(worker, &query, ReplyTo::OUTPUT_IF_ENCLOSED), 1);
            batch.alike = AlikeRequests::like(request, room);
        }
        let (mut centres, mut homes) = (Vec::new(), Vec::new());
        for (start, run) in (first.number..).step_by(RUN).zip(queries.chunks(RUN)) {
            centres.clear();
            centres
                .extend(run.iter().map(|query| Object { id: InlineStr::NONE, at: centre(query) }));
            homes.clear();
            self.directory.homes(&centres, &StringArena::default(), &mut homes);
            let owners = homes.iter().map(|home| home.worker.into());
            for_each_share(owners, self.requests.len(), |worker, rows| {
                let origin = |&row: &u8| {
                    prefetch_index(run, usize::from(row) + RUN);
                    QueryOrigin { number: start + u32::from(row), ..first }
                };
                let alike = &mut self.requests[worker].alike;
                alike.centres.extend(rows.iter().map(|&row| centres[usize::from(row)].at));
                alike.origins.extend(rows.iter().map(origin));
            });
        }
    }

    fn set_sink(&mut self, sink: &LocalSink) {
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
