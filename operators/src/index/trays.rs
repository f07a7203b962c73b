//! Turning probes into searches whose hits land straight in the batches that will carry them.

use hashbrown::HashMap;
use nearflow_spatial::{Hit, HitSpan, Hits, Search, StringArena};
use prefetch_index::prefetch_index;

use crate::atlas::Context;
use crate::plan::{Directory, ReplyTo, circle};
use crate::records::{AnswerHeader, QUERY_STREAMS, SearchReplies, SearchRequest, SearchRequests};

/// How many probes ahead their hits are fetched into cache.
const LOOK_AHEAD: usize = 12;
/// Room is reserved for at most this many hits a probe, as k may be far above what exists.
const MOST_RESERVED: u32 = 128;

/// The probes for one index.
pub(super) struct RequestGroup<'a> {
    pub shelf: usize,
    pub kind: &'a [u8],
    probes: Vec<(&'a SearchRequest, &'a StringArena)>,
}

impl RequestGroup<'_> {
    pub fn len(&self) -> usize {
        self.probes.len()
    }
}

/// A batch in the making for each desk of Output, for Radius and for Merge, on every worker.
pub(super) struct ReplyBuffers<'a> {
    context: &'a Context,
    directory: &'a dyn Directory,
    hits: Vec<Hits>,
    heads: Vec<Vec<AnswerHeader>>,
    /// By worker.
    for_radius: Vec<Vec<SearchRequest>>,
}

const RADIUS_ROW: usize = QUERY_STREAMS;
const MERGE_ROW: usize = QUERY_STREAMS + 1;

impl<'a> ReplyBuffers<'a> {
    pub fn new(context: &'a Context, directory: &'a dyn Directory) -> Self {
        let count = (MERGE_ROW + 1) * context.workers;
        let (hits, heads) = (vec![Hits::default(); count], vec![Vec::new(); count]);
        Self { context, directory, hits, heads, for_radius: vec![Vec::new(); context.workers] }
    }

    /// Sorts this worker's probes by index. Those for other workers go in `onward`, by next hop.
    pub fn group<'p>(
        &self,
        batches: &'p [SearchRequests],
        onward: &mut [SearchRequests],
    ) -> Vec<RequestGroup<'p>> {
        let (here, mut remote) = (self.context.worker, 0);
        let empty = |shelf, kind| RequestGroup { shelf, kind, probes: Vec::new() };
        let shelves = 0..self.context.plan.shelves();
        let mut groups: Vec<_> = shelves.map(|shelf| empty(shelf, &[][..])).collect();
        groups[0].probes.reserve(batches.iter().map(|batch| batch.rows.len()).sum());
        let mut by_kind = HashMap::new();
        for SearchRequests { rows, text } in batches {
            for probe in rows {
                if usize::from(probe.target) != here {
                    onward[self.directory.hop(here, probe.target.into())].push(*probe, text);
                    continue;
                }
                remote += u64::from(usize::from(probe.hub) != here);
                let mut group = probe.shelf();
                if !probe.question.kind.is_none() {
                    let kind = text.bytes(&probe.question.kind);
                    group = *by_kind.entry((group, kind)).or_insert_with(|| {
                        groups.push(empty(group, kind));
                        groups.len() - 1
                    });
                }
                groups[group].probes.push((probe, text));
            }
        }
        self.context.counters.remote_probes.add(remote);
        groups.retain(|group| !group.probes.is_empty());
        groups
    }

    #[inline]
    fn tray(&self, probe: &SearchRequest, reply: ReplyTo) -> usize {
        let (row, worker) = match reply {
            ReplyTo::TO_RADIUS => (RADIUS_ROW, probe.hub),
            ReplyTo::TO_MERGE => (MERGE_ROW, probe.hub),
            _ => (usize::from(probe.ticket.desk), probe.ticket.worker),
        };
        row * self.context.workers + usize::from(worker)
    }

    /// Has `search` run the group's searches, as a local index does.
    pub fn fill(
        &mut self,
        group: &RequestGroup<'_>,
        search: impl FnOnce(&[Search], &mut [Hits], &mut [HitSpan]),
    ) {
        let mut room = vec![(0, 0); self.hits.len()];
        let to_search = |&(probe, _): &(&SearchRequest, &StringArena)| {
            // The object that a query follows may be among the hits, and is taken out afterwards.
            let k = probe.wanted.saturating_add(u32::from(!probe.question.of.is_none()));
            let tray = self.tray(probe, probe.reply);
            room[tray] = (room[tray].0 + 1, room[tray].1 + k.min(MOST_RESERVED) as usize);
            Search {
                shape: probe.question.shape(),
                k,
                scope: probe.scope(),
                tray: tray as u32,
                version: probe.question.version,
                places: probe.ticket.places != 0,
            }
        };
        let searches: Vec<Search> = group.probes.iter().map(to_search).collect();
        for (tray, (heads, hits)) in room.into_iter().enumerate() {
            self.heads[tray].reserve(heads);
            self.hits[tray].rows.reserve(hits);
        }
        let mut spans = vec![0..0; searches.len()];
        search(&searches, &mut self.hits, &mut spans);
        for (number, &(probe, text)) in group.probes.iter().enumerate() {
            if let Some(ahead) = spans.get(number + LOOK_AHEAD) {
                let rows = &self.hits[searches[number + LOOK_AHEAD].tray as usize].rows;
                prefetch_index(rows, ahead.end.saturating_sub(1));
                if !probe.question.of.is_none() {
                    prefetch_index(rows, ahead.start);
                }
            }
            self.file(probe, text, searches[number].tray as usize, spans[number].clone());
        }
    }

    /// Records where a probe's hits are, moving them to Radius's tray if they may not be the answer.
    #[inline]
    fn file(
        &mut self,
        probe: &SearchRequest,
        text: &StringArena,
        mut tray: usize,
        mut span: HitSpan,
    ) {
        let (question, mut reply) = (&probe.question, probe.reply);
        if !question.of.is_none() {
            self.hits[tray].exclude(&mut span, &question.of, text);
            span.end = span.end.min(span.start + probe.wanted as usize);
        }
        if reply == ReplyTo::IF_UNSURE {
            let rows = &self.hits[tray].rows[span.clone()];
            let (gauge, distance) = circle(self.context.space, question.shape(), question.k, rows);
            if !self.directory.encloses(self.context.worker, gauge, distance) {
                let onward = self.tray(probe, ReplyTo::TO_RADIUS);
                let (outputs, others) = self.hits.split_at_mut(onward);
                span = others[0].copy(&outputs[tray], span);
                (tray, reply) = (onward, ReplyTo::TO_RADIUS);
            }
        }
        if reply == ReplyTo::TO_RADIUS {
            let question = question.moved(text, &mut self.hits[tray].text);
            self.for_radius[usize::from(probe.hub)].push(SearchRequest { question, ..*probe });
        }
        self.heads[tray].push(AnswerHeader::new(probe, span));
    }

    /// Calls `send` with the output port, the worker and the batch of each tray in use.
    pub fn send(mut self, mut send: impl FnMut(usize, usize, SearchReplies)) {
        let trays = self.heads.into_iter().zip(self.hits).enumerate();
        for (tray, (heads, hits)) in trays.filter(|(_, (heads, _))| !heads.is_empty()) {
            let (row, worker) = (tray / self.context.workers, tray % self.context.workers);
            let echoes =
                if row == RADIUS_ROW { heads.len() * size_of::<SearchRequest>() } else { 0 };
            let hit_count: usize = heads.iter().map(|head| head.length as usize).sum();
            self.context
                .counters
                .query_bytes
                .add((size_of_val(&heads[..]) + echoes + hit_count * size_of::<Hit>()) as u64);
            let found = SearchReplies { heads, hits, ..SearchReplies::default() };
            match row {
                RADIUS_ROW => {
                    let probes = std::mem::take(&mut self.for_radius[worker]);
                    send(1, worker, SearchReplies { probes, ..found });
                }
                MERGE_ROW => send(2, worker, found),
                desk => send(0, worker, SearchReplies { desk, ..found }),
            }
        }
    }
}
