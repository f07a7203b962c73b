//! Turning requests into searches whose hits land straight in the batches that will carry them.

use nearflow_model::flat::{Flat, Plain, Sparse};
use nearflow_model::{AnswerHeader, AnswerRows, LocalSink, QueryForm, QueryOrigin};
use nearflow_spatial::{Hit, HitSpan, Hits, Search, StringArena};
use prefetch_index::prefetch_index;

use super::request_groups::RequestGroup;
use crate::context::Context;
use crate::messages::{QUERY_STREAMS, QueryStream, SearchReplies, SearchRequest, SearchRequests};
use crate::plan::{Directory, ReplyTo, circle};

/// How many requests ahead their hits are fetched into cache.
pub(super) const LOOK_AHEAD: usize = 12;
/// Room is reserved for at most this many hits a request, as k may be far above what exists.
const MOST_RESERVED: u32 = 128;

/// The buffers that searches write to, and the span of each search.
pub(super) type SearchResults<'a> = (&'a mut [Hits], &'a mut [HitSpan]);

/// A batch of replies in the making for each destination on each worker.
///
/// The buffers form a table with a column for each worker. There is a row for each of Output's
/// query streams, then one for Radius, and then one for Merge.
pub(super) struct ReplyBuffers<'a> {
    pub(super) context: &'a Context,
    pub(super) directory: &'a dyn Directory,
    pub(super) hits: Vec<Hits>,
    pub(super) headers: Vec<Vec<AnswerHeader>>,
    /// By worker.
    for_radius: Vec<Vec<SearchRequest>>,
    sinks: Vec<&'a LocalSink>,
}

/// The operator that a batch of replies goes to.
pub(super) enum Destination {
    Output,
    Radius,
    Merge,
}

const RADIUS_ROW: usize = QUERY_STREAMS;
const MERGE_ROW: usize = QUERY_STREAMS + 1;

/// The buffer for a whole answer.
#[inline(always)]
pub(super) fn output_buffer(origin: QueryOrigin, workers: usize) -> usize {
    usize::from(origin.query_stream) * workers + usize::from(origin.worker)
}

impl<'a> ReplyBuffers<'a> {
    pub fn new(
        context: &'a Context,
        directory: &'a dyn Directory,
        requests: &'a [SearchRequests],
    ) -> Self {
        let count = (MERGE_ROW + 1) * context.workers;
        let (hits, headers) = (vec![Hits::default(); count], vec![Vec::new(); count]);
        let sinks =
            requests.iter().map(|batch| &batch.sink).filter(|own| own.sink.is_some()).collect();
        Self {
            context,
            directory,
            hits,
            headers,
            for_radius: vec![Vec::new(); context.workers],
            sinks,
        }
    }

    #[inline]
    fn buffer(&self, request: &SearchRequest, reply: ReplyTo) -> usize {
        let (workers, coordinator) = (self.context.workers, usize::from(request.coordinator));
        match reply {
            ReplyTo::RADIUS => RADIUS_ROW * workers + coordinator,
            ReplyTo::MERGE => MERGE_ROW * workers + coordinator,
            _ => output_buffer(request.origin, workers),
        }
    }

    #[inline(always)]
    pub(super) fn search_for(&self, request: &SearchRequest) -> Search {
        Search {
            shape: request.query.shape(),
            // The object that a query follows may be among the hits, and is taken out afterwards.
            k: request.wanted.saturating_add(u32::from(!request.query.of.is_none())),
            scope: request.scope(),
            buffer: self.buffer(request, request.reply) as u32,
            version: request.query.version,
            wants_positions: request.origin.wants_positions != 0,
            filter: 0,
        }
    }

    /// The search for a group's request with this number.
    #[inline(always)]
    pub(super) fn search_for_group(&self, group: &RequestGroup<'_>, number: usize) -> Search {
        let search = self.search_for(group.requests[number].0);
        let wants_positions = search.wants_positions | group.has_details;
        Search { wants_positions, filter: group.filters.at(number).into(), ..search }
    }

    /// Makes room for the group's replies, and returns what `keep` makes of each search.
    #[inline]
    pub(super) fn prepare<T>(
        &mut self,
        group: &RequestGroup<'_>,
        keep: impl Fn(Search) -> T,
    ) -> Vec<T> {
        let mut room = vec![(0, 0); self.hits.len()];
        let kept = Vec::from_iter((0..group.len()).map(|number| {
            // Requests of several filters are not in the order in which they lie.
            if number + 2 * LOOK_AHEAD < group.filters.len() {
                group.requests[number + 2 * LOOK_AHEAD].0.prefetch();
            }
            let search = self.search_for_group(group, number);
            let (headers, hits) = &mut room[search.buffer as usize];
            (*headers, *hits) = (*headers + 1, *hits + search.k.min(MOST_RESERVED) as usize);
            keep(search)
        }));
        for (buffer, (headers, hits)) in room.into_iter().enumerate() {
            self.headers[buffer].reserve(headers);
            self.hits[buffer].rows.reserve(hits);
        }
        kept
    }

    /// Makes room for this many answers to one origin's queries, each of this many hits.
    pub fn reserve_answers(&mut self, origin: QueryOrigin, answers: usize, hits: u32) {
        let buffer = output_buffer(origin, self.context.workers);
        self.headers[buffer].reserve(answers);
        self.hits[buffer].rows.reserve(answers * hits.min(MOST_RESERVED) as usize);
    }

    /// Has `run` run the group's searches, as a local index does.
    pub fn fill<E>(
        &mut self,
        group: &RequestGroup<'_>,
        run: impl FnOnce(&[Search], SearchResults<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let searches = self.prepare(group, |search| search);
        let mut spans = vec![0..0; searches.len()];
        run(&searches, (&mut self.hits, &mut spans))?;
        for (number, &(request, arena)) in group.requests.iter().enumerate() {
            if let Some(ahead) = spans.get(number + LOOK_AHEAD) {
                let rows = &self.hits[searches[number + LOOK_AHEAD].buffer as usize].rows;
                prefetch_index(rows, ahead.end.saturating_sub(1));
                if !request.query.of.is_none() {
                    prefetch_index(rows, ahead.start);
                }
            }
            self.record_reply(
                request,
                arena,
                searches[number].buffer as usize,
                spans[number].clone(),
            );
        }
        Ok(())
    }

    /// Sends on the hits that Entrance has put in a `get` or a `list`.
    pub fn pass_on(&mut self, request: &SearchRequest, arena: &StringArena) {
        let hits = Hits::read::<Plain>(&mut arena.bytes(&request.query.selector))
            .expect("Entrance wrote them");
        let reply =
            if request.query.form == QueryForm::GET { ReplyTo::OUTPUT } else { ReplyTo::MERGE };
        let buffer = self.buffer(request, reply);
        let span = self.hits[buffer].copy(&hits, 0..hits.rows.len());
        self.headers[buffer].push(request.header(span));
    }

    /// Takes the object that a request follows out of its hits.
    #[inline(always)]
    pub(super) fn without_followed(
        &mut self,
        request: &SearchRequest,
        arena: &StringArena,
        buffer: usize,
        mut span: HitSpan,
    ) -> HitSpan {
        if !request.query.of.is_none() {
            self.hits[buffer].exclude(&mut span, &request.query.of, arena);
            span.end = span.end.min(span.start + request.wanted as usize);
        }
        span
    }

    /// Records where a request's hits are, moving them to Radius's buffer if they may not be the
    /// answer.
    #[inline]
    pub(super) fn record_reply(
        &mut self,
        request: &SearchRequest,
        arena: &StringArena,
        mut buffer: usize,
        mut span: HitSpan,
    ) {
        let (query, mut reply) = (&request.query, request.reply);
        span = self.without_followed(request, arena, buffer, span);
        if reply == ReplyTo::OUTPUT_IF_ENCLOSED {
            let rows = &self.hits[buffer].rows[span.clone()];
            let (metric, distance) = circle(self.context.space, query.shape(), query.k, rows);
            if !self.directory.encloses(self.context.worker, metric, distance) {
                let onward = self.buffer(request, ReplyTo::RADIUS);
                let (outputs, others) = self.hits.split_at_mut(onward);
                span = others[0].copy(&outputs[buffer], span);
                (buffer, reply) = (onward, ReplyTo::RADIUS);
            }
        }
        if reply == ReplyTo::RADIUS {
            let query = query.adopted(arena, &mut self.hits[buffer].arena);
            self.for_radius[usize::from(request.coordinator)]
                .push(SearchRequest { query, ..*request });
        }
        self.headers[buffer].push(request.header(span));
    }

    /// Empties the buffers of whole answers that have a sink, so that the next hits land in the same memory.
    pub(super) fn drain_to_sinks(&mut self) {
        for &LocalSink { sink, first_row, worker } in &self.sinks {
            let buffer = QueryStream::Snapshot as usize * self.context.workers + worker;
            let (headers, hits) = (&mut self.headers[buffer], &mut self.hits[buffer]);
            let answers =
                AnswerRows { headers: std::mem::take(headers), hits: std::mem::take(hits) };
            sink.iter().for_each(|sink| sink.take(*first_row, &answers));
            AnswerRows { headers: *headers, hits: *hits } = answers;
            headers.clear();
            hits.clear();
        }
    }

    /// Calls `send` with the operator, the worker and the batch of each buffer in use.
    pub fn send(mut self, mut send: impl FnMut(Destination, usize, SearchReplies)) {
        self.drain_to_sinks();
        let buffers = self.headers.into_iter().zip(self.hits).enumerate();
        for (buffer, (headers, hits)) in buffers.filter(|(_, (headers, _))| !headers.is_empty()) {
            let (row, worker) = (buffer / self.context.workers, buffer % self.context.workers);
            let echoes =
                if row == RADIUS_ROW { headers.len() * size_of::<SearchRequest>() } else { 0 };
            let hit_count: usize = headers.iter().map(|header| header.length as usize).sum();
            self.context
                .counters
                .query_bytes
                .add((size_of_val(&headers[..]) + echoes + hit_count * size_of::<Hit>()) as u64);
            let found = SearchReplies { headers, hits, ..SearchReplies::default() };
            match row {
                RADIUS_ROW => {
                    let requests = std::mem::take(&mut self.for_radius[worker]);
                    send(Destination::Radius, worker, SearchReplies { requests, ..found });
                }
                MERGE_ROW => send(Destination::Merge, worker, found),
                query_stream => {
                    send(Destination::Output, worker, SearchReplies { query_stream, ..found })
                }
            }
        }
    }
}
