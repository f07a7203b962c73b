//! Answers in the order asked. The hits stay in the batches that the indexes wrote.

use std::fmt;
use std::ops::Range;

use nearflow_spatial::{Hits, Point};

use crate::answer_rows::{AnswerHeader, AnswerRef, AnswerRows};

/// A batch of answers, and the number of a header in it.
pub type AnswerLocation = [u32; 2];

/// The location of a query that reached no index, and so has no neighbours.
pub const NO_ANSWER: AnswerLocation = [u32::MAX; 2];

/// The answers to a batch of queries, by their numbers.
#[derive(Clone, Default)]
pub struct AnswerTable {
    sections: Vec<Section>,
}

/// The answers that one worker gathered.
#[derive(Clone)]
struct Section {
    /// The number of its first query.
    start: usize,
    batches: Vec<AnswerRows>,
    /// By query.
    locations: Vec<AnswerLocation>,
}

impl Section {
    #[inline(always)]
    fn at(&self, [batch, header]: AnswerLocation) -> AnswerRef<'_> {
        self.batches
            .get(batch as usize)
            .map_or_else(AnswerRef::default, |rows| rows.get(header as usize))
    }
}

impl AnswerTable {
    /// Puts the answers to `queries` queries in order.
    pub fn assemble(batches: Vec<AnswerRows>, queries: usize) -> Self {
        let mut locations = vec![NO_ANSWER; queries];
        for (batch, rows) in batches.iter().enumerate() {
            for (row, header) in rows.headers.iter().enumerate() {
                locations[header.origin.number as usize] = [batch as u32, row as u32];
            }
        }
        Self { sections: vec![Section { start: 0, batches, locations }] }
    }

    /// The inverse of [`assemble`](Self::assemble).
    pub fn into_parts(mut self) -> (Vec<AnswerRows>, Vec<AnswerLocation>) {
        self.sections.pop().map(|section| (section.batches, section.locations)).unwrap_or_default()
    }

    /// One answer that was worked out elsewhere. `centre` is nowhere for a box.
    pub fn of_one(hits: Hits, centre: Point) -> Self {
        let header = AnswerHeader { centre, ..bytemuck::Zeroable::zeroed() };
        let headers = vec![header.spanning(0..hits.rows.len())];
        Self::assemble(vec![AnswerRows { headers, hits }], 1)
    }

    /// Puts `more` after these answers.
    pub fn append(&mut self, more: Self) {
        for section in more.sections {
            self.sections.push(Section { start: self.len(), ..section });
        }
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.sections.last().map_or(0, |section| section.start + section.locations.len())
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The most neighbours in any answer.
    pub fn longest(&self) -> usize {
        let batches = self.sections.iter().flat_map(|section| &section.batches);
        batches
            .flat_map(|batch| &batch.headers)
            .map(|header| header.length as usize)
            .max()
            .unwrap_or(0)
    }

    /// The answer to the query with this number.
    #[inline]
    pub fn get(&self, query: usize) -> Option<AnswerRef<'_>> {
        let after = self.sections.partition_point(|section| section.start <= query);
        let section = &self.sections[after.checked_sub(1)?];
        section.locations.get(query - section.start).map(|&location| section.at(location))
    }

    /// Calls `each` with the answers that have these numbers, in order. It loads later ones meanwhile.
    #[inline(always)]
    pub fn for_each_in<'a>(&'a self, numbers: Range<usize>, mut each: impl FnMut(AnswerRef<'a>)) {
        const AHEAD: usize = 10;
        for section in &self.sections {
            let own =
                |number: usize| number.saturating_sub(section.start).min(section.locations.len());
            let locations = &section.locations[own(numbers.start)..own(numbers.end)];
            for (nth, &location) in locations.iter().enumerate() {
                locations
                    .get(nth + 2 * AHEAD)
                    .inspect(|&&ahead| section.at(ahead).prefetch_header());
                locations.get(nth + AHEAD).inspect(|&&ahead| section.at(ahead).prefetch());
                each(section.at(location));
            }
        }
    }

    /// Calls `each` with the number and the answer of every query that reached an index, in no order.
    #[inline]
    pub fn for_each_found<'a>(&'a self, mut each: impl FnMut(usize, AnswerRef<'a>)) {
        for Section { start, batches, .. } in &self.sections {
            for rows in batches {
                for (row, header) in rows.headers.iter().enumerate() {
                    each(start + header.origin.number as usize, rows.get(row));
                }
            }
        }
    }

    /// The answers in order.
    pub fn iter(&self) -> impl Iterator<Item = AnswerRef<'_>> {
        (0..self.len()).filter_map(|query| self.get(query))
    }
}

impl fmt::Debug for AnswerTable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
