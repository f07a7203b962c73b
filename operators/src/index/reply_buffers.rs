//! Turning requests into searches whose hits land straight in the batches that will carry them.

use nearflow_model::flat::{Flat, Plain, Sparse};
use nearflow_model::{AnswerHeader, AnswerRows, LocalSink, QueryForm};
use nearflow_spatial::{
    Hit, HitSpan, Hits, PiecewiseSearch, Point, Rect, Scratch, Search, Shape, StringArena, entry,
    number,
};
use prefetch_index::prefetch_index;

use super::request_groups::RequestGroup;
use crate::context::Context;
use crate::messages::{QUERY_STREAMS, QueryStream, SearchReplies, SearchRequest, SearchRequests};
use crate::plan::{Directory, ReplyTo, circle};

/// How many requests ahead their hits are fetched into cache.
const LOOK_AHEAD: usize = 12;
/// Room is reserved for at most this many hits a request, as k may be far above what exists.
const MOST_RESERVED: u32 = 128;
/// The searches in a piece. With their requests and their hits, they fit the second-level cache.
pub(super) const SEARCHES_A_PIECE: usize = 512;

/// The buffers that searches write to, and the span of each search.
pub(super) type SearchResults<'a> = (&'a mut [Hits], &'a mut [HitSpan]);

/// A batch of replies in the making for each destination on each worker.
///
/// The buffers form a table with a column for each worker. There is a row for each of Output's
/// query streams, then one for Radius, and then one for Merge.
pub(super) struct ReplyBuffers<'a> {
    context: &'a Context,
    directory: &'a dyn Directory,
    hits: Vec<Hits>,
    headers: Vec<Vec<AnswerHeader>>,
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
        let (row, worker) = match reply {
            ReplyTo::RADIUS => (RADIUS_ROW, request.coordinator),
            ReplyTo::MERGE => (MERGE_ROW, request.coordinator),
            _ => (usize::from(request.origin.query_stream), request.origin.worker),
        };
        row * self.context.workers + usize::from(worker)
    }

    #[inline(always)]
    fn search_for(&self, group: &RequestGroup<'_>, number: usize) -> Search {
        let request = group.requests[number].0;
        Search {
            shape: request.query.shape(),
            // The object that a query follows may be among the hits, and is taken out afterwards.
            k: request.wanted.saturating_add(u32::from(!request.query.of.is_none())),
            scope: request.scope(),
            buffer: self.buffer(request, request.reply) as u32,
            version: request.query.version,
            wants_positions: (request.origin.wants_positions != 0) | group.has_details,
            filter: group.filters.at(number).into(),
        }
    }

    /// Makes room for the group's replies, and returns what `keep` makes of each search.
    #[inline]
    fn prepare<T>(&mut self, group: &RequestGroup<'_>, keep: impl Fn(Search) -> T) -> Vec<T> {
        let mut room = vec![(0, 0); self.hits.len()];
        let kept = Vec::from_iter((0..group.len()).map(|number| {
            // Requests of several filters are not in the order in which they lie.
            if number + 2 * LOOK_AHEAD < group.filters.len() {
                group.requests[number + 2 * LOOK_AHEAD].0.prefetch();
            }
            let search = self.search_for(group, number);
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

    /// Makes room for this many answers that go where a request's does.
    pub fn reserve_answers(&mut self, request: &SearchRequest, answers: usize) {
        let buffer = self.buffer(request, ReplyTo::OUTPUT);
        self.headers[buffer].reserve(answers);
        self.hits[buffer].rows.reserve(answers * (request.query.k + 1).min(MOST_RESERVED) as usize);
    }

    /// Has an index run the group's searches, in its own order and [`SEARCHES_A_PIECE`] at a time.
    pub fn search_in_pieces(
        &mut self,
        group: &RequestGroup<'_>,
        index: &dyn PiecewiseSearch,
        scratch: &mut Scratch,
    ) {
        let run = |order: &[u64],
                   searches: &[Search],
                   scratch: &mut Scratch,
                   (hits, spans): SearchResults<'_>| {
            index.search_piece(order, searches, scratch, hits, spans)
        };
        self.fill_in_pieces(group, index, scratch, run, |_, _| true);
    }

    /// The same, where `run` runs each piece. A request has no reply unless `is_done` then accepts its
    /// number and its search.
    pub fn fill_in_pieces(
        &mut self,
        group: &RequestGroup<'_>,
        index: &dyn PiecewiseSearch,
        scratch: &mut Scratch,
        mut run: impl FnMut(&[u64], &[Search], &mut Scratch, SearchResults<'_>),
        mut is_done: impl FnMut(usize, &Search) -> bool,
    ) {
        let anchors: Vec<Point> = self.prepare(group, |search| search.shape.anchor());
        let mut sorter = std::mem::take(&mut scratch.sorter);
        let (mut requests, mut searches, mut order) = (Vec::new(), Vec::new(), Vec::new());
        let mut spans = vec![0..0; SEARCHES_A_PIECE];
        let sorted = index.order(&anchors, &mut sorter);
        for (start, piece) in (0..).step_by(SEARCHES_A_PIECE).zip(sorted.chunks(SEARCHES_A_PIECE)) {
            for (i, &entry) in (start..).zip(piece) {
                // A request is two dependent loads away.
                if let Some(&far) = sorted.get(i + 4 * LOOK_AHEAD) {
                    prefetch_index(&group.requests, number(far));
                    group
                        .filters
                        .get(number(far))
                        .inspect(|_| prefetch_index(&group.filters, number(far)));
                    group.requests[number(sorted[i + 2 * LOOK_AHEAD])].0.prefetch();
                }
                searches.push(self.search_for(group, number(entry)));
                requests.push(group.requests[number(entry)]);
            }
            order.extend(
                piece.iter().enumerate().map(|(i, sorted)| entry((sorted >> 32) as u32, i)),
            );
            run(&order, &searches, scratch, (&mut self.hits, &mut spans));
            let are_enclosed = self.are_enclosed(&searches, &spans);
            for (i, (request, arena)) in requests.drain(..).enumerate() {
                if !is_done(number(piece[i]), &searches[i]) {
                    continue;
                }
                let (buffer, span) = (searches[i].buffer as usize, spans[i].clone());
                if are_enclosed && request.reply == ReplyTo::OUTPUT_IF_ENCLOSED {
                    let span = self.without_followed(request, arena, buffer, span);
                    self.headers[buffer].push(request.header(span));
                } else {
                    self.record_reply(request, arena, buffer, span);
                }
            }
            self.drain_to_sinks();
            searches.clear();
            order.clear();
        }
        scratch.sorter = sorter;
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

    /// Whether no circle through a search's last hit leaves this worker's slab. The searches of a piece
    /// are near each other, so one test can stand for them all.
    #[inline]
    fn are_enclosed(&self, searches: &[Search], spans: &[HitSpan]) -> bool {
        let (mut centres, mut widest) = (Rect::EMPTY, 0.0);
        for (search, span) in searches.iter().zip(spans) {
            let Shape::Circle { centre, mut radius } = search.shape else { return false };
            if span.len() == search.k as usize {
                radius = self.hits[search.buffer as usize].rows[span.end - 1].distance;
            }
            (centres, widest) = (centres.union(Rect::at(centre)), f64::max(widest, radius));
        }
        self.directory.encloses_all(self.context.worker, centres, widest)
    }

    /// Takes the object that a request follows out of its hits.
    #[inline(always)]
    fn without_followed(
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
    fn record_reply(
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
    fn drain_to_sinks(&mut self) {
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
