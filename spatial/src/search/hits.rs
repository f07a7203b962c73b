//! Search results, flat.

use std::fmt::Debug;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::geometry::Point;
use crate::strings::{InlineStr, StringArena};

/// One object of an answer.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Hit {
    /// The object's id.
    pub id: InlineStr,
    /// Its distance from the query; zero in a box answer.
    pub distance: f64,
}

/// Where one search's hits are in their [`Hits`].
pub type HitSpan = Range<usize>;

/// The hits of many searches, end to end.
#[derive(Clone, Debug, Default)]
pub struct Hits {
    /// Each search's hits are nearest first, and in id order among equal distances.
    pub rows: Vec<Hit>,
    /// The position of each row. Positions are costly to carry, so this stops short of `rows`
    /// unless they were asked for.
    pub positions: Vec<Point>,
    /// What else each row's query has asked to know of it, as bytes. This too stops short.
    pub records: Vec<InlineStr>,
    /// The long ids and records.
    pub arena: StringArena,
}

impl Hits {
    /// Removes every hit.
    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        self.positions.clear();
        self.records.clear();
        self.arena.0.clear();
    }

    /// Adds a hit whose long id is in `from`.
    #[inline]
    pub fn push(&mut self, hit: Hit, position: Option<Point>, from: &StringArena) {
        if let Some(position) = position {
            self.positions.resize(self.rows.len(), Point::NOWHERE);
            self.positions.push(position);
        }
        self.rows.push(Hit { id: self.arena.adopt(hit.id, from), ..hit });
    }

    /// Adds a copy of a row of `from`.
    #[inline]
    pub fn push_row(&mut self, from: &Hits, row: usize) {
        self.push(from.rows[row], from.position(row), &from.arena);
        if let Some(&record) = from.records.get(row) {
            let record = self.arena.adopt(record, &from.arena);
            self.set_record(self.rows.len() - 1, record);
        }
    }

    /// Gives a row a record that is in this arena.
    pub fn set_record(&mut self, row: usize, record: InlineStr) {
        self.records.resize(self.records.len().max(row + 1), InlineStr::NONE);
        self.records[row] = record;
    }

    /// The record of a row, which is empty unless one was asked for.
    #[inline]
    pub fn record(&self, row: usize) -> &[u8] {
        self.records.get(row).map_or(&[], |record| self.arena.bytes(record))
    }

    /// The records of a span, or of its start.
    #[inline]
    pub fn records_of(&self, span: HitSpan) -> &[InlineStr] {
        self.records.get(span.start..span.end.min(self.records.len())).unwrap_or_default()
    }

    /// The position of a row, if it was asked for.
    #[inline]
    pub fn position(&self, row: usize) -> Option<Point> {
        self.positions.get(row).copied().filter(|position| position.exists())
    }

    /// Copies a span of `from` to the end, and says where it now is.
    pub fn copy(&mut self, from: &Hits, span: HitSpan) -> HitSpan {
        let start = self.rows.len();
        if from.positions.is_empty() && from.records.is_empty() && from.arena.0.is_empty() {
            self.rows.extend_from_slice(&from.rows[span]);
        } else {
            span.for_each(|row| self.push_row(from, row));
        }
        start..self.rows.len()
    }

    /// Takes the object called `id` out of a span, if it is there.
    #[inline]
    pub fn exclude(&mut self, span: &mut HitSpan, id: &InlineStr, arena: &StringArena) {
        let found = span.clone().find(|&row| self.arena.same(&self.rows[row].id, id, arena));
        if let Some(row) = found {
            if row > span.start {
                self.rows[span.start..=row].rotate_right(1);
                if let Some(positions) = self.positions.get_mut(span.start..=row) {
                    positions.rotate_right(1);
                }
                if let Some(records) = self.records.get_mut(span.start..=row) {
                    records.rotate_right(1);
                }
            }
            span.start += 1;
        }
    }
}
