//! Answers with a few spare neighbours, so that most moves change them without a search.
//!
//! A *neighbour list* is the start of all matching objects in order of distance, and holds every one
//! that is nearer than its *bound*. An object that moves inside the bound goes into the list, and one
//! that moves out is taken from it. Only a list that falls below k needs a search.

use nearflow_spatial::{Hit, Point, StringArena, prefetch_ends, prefetch_first};

use super::diff::HitsRef;
use super::rerank::RankChange;

/// A move costs O(k) in a list, so the answers for a greater k have none.
pub(super) const MOST_K_WITH_SPARES: u32 = 100;

/// The hits that a list for `k` has at most. With s spares, about one change in s² needs a search,
/// but each spare also widens the circle that moves must be heard in.
pub(super) fn with_spares(k: u32) -> u32 {
    k + k.isqrt() + 1
}

/// What a list covers.
#[derive(Clone, Copy, Default)]
pub(super) struct ListScope {
    pub centre: Point,
    pub bound: f64,
    /// Whether the bound is the query's own radius. Then the list has those on its rim too.
    pub is_complete: bool,
}

#[derive(Clone, Copy, Default)]
struct ListHeader {
    scope: ListScope,
    start: usize,
    capacity: u8,
    len: u8,
    /// How many of the hits are the answer.
    k: u8,
}

#[derive(Default)]
pub(super) struct NeighborLists {
    /// By slot. One with a k of zero stands for no list.
    headers: Vec<ListHeader>,
    hits: Vec<Hit>,
    pub arena: StringArena,
    /// How much of `hits` belongs to a list.
    used: usize,
    /// The bytes that `arena` held when it last had no dead strings.
    tidy_arena_bytes: usize,
}

impl NeighborLists {
    #[inline]
    fn header(&self, slot: usize) -> Option<&ListHeader> {
        self.headers.get(slot).filter(|header| header.k > 0)
    }

    #[inline]
    pub fn scope(&self, slot: usize) -> Option<ListScope> {
        self.header(slot).map(|header| header.scope)
    }

    /// A slot's hits, with the spares.
    #[inline]
    pub fn all(&self, slot: usize) -> &[Hit] {
        self.header(slot).map_or(&[], |header| &self.hits[header.start..][..header.len.into()])
    }

    /// A slot's answer, if it has a list.
    #[inline]
    pub fn answer(&self, slot: usize) -> Option<HitsRef<'_>> {
        let &ListHeader { start, len, k, .. } = self.header(slot)?;
        Some((&self.hits[start..][..len.min(k).into()], &self.arena, &[]))
    }

    #[inline]
    pub fn prefetch_header(&self, slot: usize) {
        prefetch_ends(&self.headers, slot);
    }

    #[inline]
    pub fn prefetch_hits(&self, slot: usize) {
        prefetch_first(self.all(slot), 24);
    }

    /// Makes room for this many more hits, without the copying of a vector that grows by steps.
    pub fn reserve(&mut self, hits: usize) {
        self.hits.reserve(hits.saturating_sub(self.used));
    }

    /// Gives a slot a list, whose long ids are already in this `arena`.
    #[inline]
    pub fn set(&mut self, slot: usize, k: u32, scope: ListScope, hits: &[Hit]) {
        if slot >= self.headers.len() {
            self.headers.resize(slot + 1, ListHeader::default());
        }
        let (header, len) = (&mut self.headers[slot], hits.len() as u8);
        if len > header.capacity {
            self.used += usize::from(len - header.capacity);
            (header.start, header.capacity) = (self.hits.len(), len);
            self.hits.extend_from_slice(hits);
        } else {
            self.hits[header.start..][..hits.len()].copy_from_slice(hits);
        }
        (header.scope, header.len, header.k) = (scope, len, k as u8);
    }

    /// Whether a slot's list can hold this many hits where it is.
    #[inline]
    pub fn has_room(&self, slot: usize, hits: usize) -> bool {
        hits <= self.headers[slot].capacity.into()
    }

    /// Applies a change to a list that [has room](Self::has_room), and keeps the first `most`. Returns the new bound.
    #[inline(always)]
    pub fn rerank(&mut self, slot: usize, change: RankChange, most: usize) -> f64 {
        let ListHeader { scope, start, len, .. } = &mut self.headers[slot];
        let length = change.length_after((*len).into());
        let room = &mut self.hits[*start..][..length.min(most).max((*len).into())];
        change.apply(room);
        if length > most {
            (scope.bound, scope.is_complete) = (room[most - 1].distance, false);
        }
        *len = length.min(most) as u8;
        scope.bound
    }

    #[inline]
    pub fn remove(&mut self, slot: usize) {
        if let Some(header) = self.headers.get_mut(slot) {
            self.used -= usize::from(std::mem::take(header).capacity);
        }
    }

    /// Frees what no list uses, if that is worth the copying.
    pub fn tidy(&mut self) {
        let strings = self.used + self.headers.len();
        if self.hits.len() <= self.used + strings
            && !self.arena.is_wasteful(self.tidy_arena_bytes, strings)
        {
            return;
        }
        let mut hits = Vec::with_capacity(self.used);
        for header in &mut self.headers {
            let start = std::mem::replace(&mut header.start, hits.len());
            hits.extend_from_slice(&self.hits[start..][..header.len.into()]);
            header.capacity = header.len;
        }
        self.arena.compact(hits.iter_mut().map(|hit| &mut hit.id));
        (self.used, self.tidy_arena_bytes, self.hits) = (hits.len(), self.arena.0.len(), hits);
    }
}
