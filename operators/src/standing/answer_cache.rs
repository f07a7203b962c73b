//! The current answer of each standing query. Hits stay in the batches that brought them, until so
//! many are out of date that copying the rest pays.

use std::collections::VecDeque;
use std::sync::Arc;

use nearflow_model::flat_fields;
use prefetch_index::prefetch_index;

use crate::answers::Answer;
use crate::messages::SearchReplies;

/// A batch, and a head in it.
pub(super) type AnswerLocation = [u32; 2];
pub(super) const NOWHERE: AnswerLocation = [u32::MAX; 2];

#[derive(Clone, Debug, Default)]
pub(super) struct AnswerCache {
    batches: VecDeque<Arc<SearchReplies>>,
    /// By the query's slot.
    locations: Vec<AnswerLocation>,
}

flat_fields!(AnswerCache { batches, locations });

impl AnswerCache {
    #[inline]
    pub fn at(&self, [batch, header]: AnswerLocation) -> Answer<'_> {
        Answer(
            self.batches
                .get(batch as usize)
                .map(|found| (&found.headers[header as usize], &found.hits)),
        )
    }

    #[inline]
    pub fn get(&self, slot: usize) -> Answer<'_> {
        self.at(self.location(slot))
    }

    #[inline]
    pub fn location(&self, slot: usize) -> AnswerLocation {
        self.locations.get(slot).copied().unwrap_or(NOWHERE)
    }

    #[inline]
    pub fn prefetch_location(&self, slot: usize) {
        prefetch_index(&self.locations, slot);
    }

    #[inline]
    pub fn prefetch_header(&self, [batch, header]: AnswerLocation) {
        self.batches
            .get(batch as usize)
            .inspect(|found| prefetch_index(&found.headers, header as usize));
    }

    /// Takes in batches, and returns the number of the first.
    pub fn add(&mut self, batches: Vec<SearchReplies>) -> u32 {
        let first = self.batches.len() as u32;
        self.batches.extend(batches.into_iter().map(Arc::new));
        first
    }

    #[inline]
    pub fn set(&mut self, slot: usize, location: AnswerLocation) {
        if slot >= self.locations.len() {
            self.locations.resize(slot + 1, NOWHERE);
        }
        self.locations[slot] = location;
    }

    /// Drops the batches before `first`, which no query uses.
    pub fn drop_before(&mut self, first: u32) {
        self.batches.drain(..first as usize);
        self.locations
            .iter_mut()
            .filter(|location| **location != NOWHERE)
            .for_each(|location| location[0] -= first);
    }

    /// The room that the batches take, in hits.
    pub fn weight_from(&self, first: u32) -> usize {
        let weight = |found: &Arc<SearchReplies>| {
            found.hits.rows.capacity() + 2 * found.headers.capacity() + 16
        };
        self.batches.range(first as usize..).map(weight).sum()
    }

    /// Copies the current answers into one batch.
    pub fn compact(&mut self) {
        let mut kept = SearchReplies::default();
        kept.hits
            .rows
            .reserve_exact((0..self.locations.len()).map(|slot| self.get(slot).len()).sum());
        for slot in 0..self.locations.len() {
            self.get(slot + 8).prefetch();
            if let Answer(Some((header, hits))) = self.get(slot) {
                kept.headers.push(header.spanning(kept.hits.copy(hits, header.span())));
                self.locations[slot] = [0, kept.headers.len() as u32 - 1];
            }
        }
        self.batches = VecDeque::from([Arc::new(kept)]);
    }
}
