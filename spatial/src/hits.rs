//! Search results, flat.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::geometry::Point;
use crate::name::{InlineStr, StringArena};

/// One object of an answer.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Hit {
    /// The object's id.
    pub name: InlineStr,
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
    pub places: Vec<Point>,
    /// The long ids.
    pub text: StringArena,
}

impl Hits {
    /// Removes every hit.
    #[inline]
    pub fn clear(&mut self) {
        self.rows.clear();
        self.places.clear();
        self.text.0.clear();
    }

    /// Adds a hit whose name belongs to `from`.
    #[inline]
    pub fn push(&mut self, hit: Hit, place: Option<Point>, from: &StringArena) {
        if let Some(place) = place {
            self.places.resize(self.rows.len(), Point::NOWHERE);
            self.places.push(place);
        }
        self.rows.push(Hit { name: self.text.adopt(hit.name, from), ..hit });
    }

    /// The position of a row, if it was asked for.
    #[inline]
    pub fn place(&self, row: usize) -> Option<Point> {
        self.places.get(row).copied().filter(|place| place.exists())
    }

    /// Copies a span of `from` to the end, and says where it now is.
    pub fn copy(&mut self, from: &Hits, span: HitSpan) -> HitSpan {
        let start = self.rows.len();
        if from.places.is_empty() && from.text.0.is_empty() {
            self.rows.extend_from_slice(&from.rows[span]);
        } else {
            span.for_each(|row| self.push(from.rows[row], from.place(row), &from.text));
        }
        start..self.rows.len()
    }

    /// Takes the object called `name` out of a span, if it is there.
    #[inline]
    pub fn exclude(&mut self, span: &mut HitSpan, name: &InlineStr, text: &StringArena) {
        let found = span.clone().find(|&row| self.text.same(&self.rows[row].name, name, text));
        if let Some(row) = found {
            if row > span.start {
                self.rows[span.start..=row].rotate_right(1);
                if let Some(places) = self.places.get_mut(span.start..=row) {
                    places.rotate_right(1);
                }
            }
            span.start += 1;
        }
    }
}
