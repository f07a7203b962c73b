//! The current answer of each standing query that has no neighbour list. Hits stay in the batches that
//! brought them, until so many are out of date that copying the rest pays.

use std::collections::VecDeque;
use std::fmt::Debug;
use std::sync::Arc;

use nearflow_model::{AnswerLocation, AnswerRef, AnswerRows, NO_ANSWER, flat_fields};
use nearflow_spatial::{HitSpan, prefetch_ends};
use prefetch_index::prefetch_index;

use super::diff::HitsRef;

/// Copying many answers of this size would hold up a tick.
const WORTH_A_BATCH: usize = 4096;

#[derive(Clone, Debug, Default)]
pub(super) struct AnswerCache {
    batches: VecDeque<Arc<AnswerRows>>,
    /// By the query's slot.
    locations: Vec<AnswerLocation>,
}

flat_fields!(AnswerCache { batches, locations });

/// An answer that outlives its place in the cache: its batch, and its rows there.
pub(super) struct SharedAnswer(Arc<AnswerRows>, HitSpan);

impl SharedAnswer {
    pub fn copy_of((hits, arena, _): HitsRef<'_>) -> Self {
        let mut rows = AnswerRows::default();
        hits.iter().for_each(|&hit| rows.hits.push(hit, None, arena));
        Self(Arc::new(rows), 0..hits.len())
    }

    pub fn hits(&self) -> HitsRef<'_> {
        (
            &self.0.hits.rows[self.1.clone()],
            &self.0.hits.arena,
            self.0.hits.records_of(self.1.clone()),
        )
    }
}

impl AnswerCache {
    /// The first `most` hits at a location, if it has an answer.
    pub fn shared(&self, [batch, header]: AnswerLocation, most: usize) -> Option<SharedAnswer> {
        let rows = self.batches.get(batch as usize)?;
        let HitSpan { start, end } = rows.headers[header as usize].span();
        Some(SharedAnswer(Arc::clone(rows), start..end.min(start.saturating_add(most))))
    }

    #[inline]
    pub fn at(&self, [batch, header]: AnswerLocation) -> AnswerRef<'_> {
        self.batches
            .get(batch as usize)
            .map_or_else(AnswerRef::default, |rows| rows.get(header as usize))
    }

    #[inline]
    pub fn get(&self, slot: usize) -> AnswerRef<'_> {
        self.at(self.location(slot))
    }

    #[inline]
    pub fn location(&self, slot: usize) -> AnswerLocation {
        self.locations.get(slot).copied().unwrap_or(NO_ANSWER)
    }

    #[inline]
    pub fn prefetch_location(&self, slot: usize) {
        prefetch_index(&self.locations, slot);
    }

    #[inline]
    pub fn prefetch_header(&self, [batch, header]: AnswerLocation) {
        self.batches
            .get(batch as usize)
            .inspect(|rows| prefetch_ends(&rows.headers, header as usize));
    }

    /// Takes in batches, and returns the number of the first.
    pub fn add(&mut self, batches: Vec<AnswerRows>) -> u32 {
        let first = self.batches.len() as u32;
        self.batches.extend(batches.into_iter().map(Arc::new));
        first
    }

    #[inline]
    pub fn set(&mut self, slot: usize, location: AnswerLocation) {
        if slot >= self.locations.len() {
            self.locations.resize(slot + 1, NO_ANSWER);
        }
        self.locations[slot] = location;
    }

    /// Drops the batches before `first`, which no query uses.
    pub fn drop_before(&mut self, first: u32) {
        self.batches.drain(..first as usize);
        self.locations
            .iter_mut()
            .filter(|location| **location != NO_ANSWER)
            .for_each(|location| location[0] -= first);
    }

    /// Drops the batches from `first` on, which no query uses.
    pub fn drop_from(&mut self, first: u32) {
        self.batches.truncate(first as usize);
    }

    /// The room that the batches take, in hits.
    pub fn weight_from(&self, first: u32) -> usize {
        let weight =
            |rows: &Arc<AnswerRows>| rows.hits.rows.capacity() + 2 * rows.headers.capacity() + 16;
        self.batches.range(first as usize..).map(weight).sum()
    }

    /// Copies the current answers into one batch. One that fills much of its own batch stays there.
    pub fn compact(&mut self) {
        let stays = |cache: &Self, slot: usize| {
            let (size, [batch, _]) = (cache.get(slot).len(), cache.location(slot));
            size >= WORTH_A_BATCH && 3 * size >= cache.batches[batch as usize].hits.rows.capacity()
        };
        let (mut copied, mut batches) = (AnswerRows::default(), VecDeque::new());
        let moving = (0..self.locations.len()).filter(|&slot| !stays(self, slot));
        copied.hits.rows.reserve_exact(moving.map(|slot| self.get(slot).len()).sum());
        for slot in 0..self.locations.len() {
            self.get(slot + 8).prefetch();
            if stays(self, slot) {
                batches.push_back(Arc::clone(&self.batches[self.locations[slot][0] as usize]));
                self.locations[slot][0] = batches.len() as u32;
            } else if self.get(slot).copy_to(&mut copied) {
                self.locations[slot] = [0, copied.headers.len() as u32 - 1];
            }
        }
        batches.push_front(Arc::new(copied));
        self.batches = batches;
    }
}
