//! Running a large batch of searches a piece at a time, so that each piece's hits are still in cache for its replies.

use nearflow_model::AnswerHeader;
use nearflow_spatial::{
    HitSpan, PiecewiseSearch, Point, Rect, Scratch, Search, Shape, StringArena, entry, number,
};
use prefetch_index::prefetch_index;

use super::reply_buffers::{LOOK_AHEAD, ReplyBuffers, SearchResults, output_buffer};
use super::request_groups::RequestGroup;
use crate::messages::AlikeRequests;
use crate::plan::ReplyTo;

/// The searches in a piece. With their requests and their hits, they fit the second-level cache.
pub(super) const SEARCHES_A_PIECE: usize = 512;

/// Replaces `order` with a piece's entries, numbered from zero.
#[inline]
fn renumber(piece: &[u64], order: &mut Vec<u64>) {
    order.clear();
    order.extend(piece.iter().enumerate().map(|(i, sorted)| entry((sorted >> 32) as u32, i)));
}

impl ReplyBuffers<'_> {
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
                searches.push(self.search_for_group(group, number(entry)));
                requests.push(group.requests[number(entry)]);
            }
            renumber(piece, &mut order);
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
        }
        scratch.sorter = sorter;
    }

    /// [`search_in_pieces`](Self::search_in_pieces), for some requests that are alike.
    pub fn search_alike(
        &mut self,
        alike: &AlikeRequests,
        index: &dyn PiecewiseSearch,
        scratch: &mut Scratch,
    ) {
        let (first, workers) = (alike.get(0), self.context.workers);
        for run in alike.origins.chunk_by(|a, b| a.worker == b.worker) {
            self.reserve_answers(run[0], run.len(), first.wanted);
        }
        let (radius, header) = (first.query.extent.x, first.header(0..0));
        let mut searches = vec![self.search_for(&first); SEARCHES_A_PIECE];
        let (mut order, mut spans) = (Vec::new(), vec![0..0; SEARCHES_A_PIECE]);
        let mut sorter = std::mem::take(&mut scratch.sorter);
        let sorted = index.order(&alike.centres, &mut sorter);
        // They are still in cache, as they would not be once the searches have begun.
        let centres = Vec::from_iter(sorted.iter().map(|&entry| alike.centres[number(entry)]));
        let origins = Vec::from_iter(sorted.iter().map(|&entry| alike.origins[number(entry)]));
        for (start, piece) in (0..).step_by(SEARCHES_A_PIECE).zip(sorted.chunks(SEARCHES_A_PIECE)) {
            let (centres, origins) = (&centres[start..], &origins[start..]);
            searches.truncate(piece.len());
            for ((search, &centre), &origin) in searches.iter_mut().zip(centres).zip(origins) {
                search.shape = Shape::Circle { centre, radius };
                search.buffer = output_buffer(origin, workers) as u32;
            }
            renumber(piece, &mut order);
            index.search_piece(&order, &searches, scratch, &mut self.hits, &mut spans);
            let are_enclosed = self.are_enclosed(&searches, &spans);
            for (i, (search, &origin)) in searches.iter().zip(origins).enumerate() {
                let (buffer, span) = (search.buffer as usize, spans[i].clone());
                if are_enclosed {
                    let header = AnswerHeader { origin, centre: search.shape.anchor(), ..header };
                    self.headers[buffer].push(header.spanning(span));
                } else {
                    let request = alike.get(number(piece[i]));
                    self.record_reply(&request, &StringArena::default(), buffer, span);
                }
            }
            self.drain_to_sinks();
        }
        scratch.sorter = sorter;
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
}
