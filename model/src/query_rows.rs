//! Queries in flat columns, which is how they travel.

use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{InlineStr, Point, Rect, Shape, StringArena, UNLIMITED};

use crate::answer_sink::LocalSink;
use crate::event_time::EventTime;
use crate::flat_fields;

/// What a query is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
#[repr(transparent)]
pub struct QueryForm(u16);

impl QueryForm {
    /// Around a point or an object.
    pub const CIRCLE: Self = Self(0);
    /// In a box, which may be that around a polygon.
    pub const BOX: Self = Self(1);
    /// The k neighbours of every object whose id belongs to the worker that asks.
    pub const SELF_JOIN: Self = Self(2);
    /// The object `of`, with all that is known of it.
    pub const GET: Self = Self(3);
    /// The next k objects after the one `of`, likewise. Their order is that of a number which each
    /// has for its distance, and `extent.x` is that of the one before.
    pub const LIST: Self = Self(4);

    /// Whether it is about one place, which the directory can route it by.
    #[inline]
    pub fn has_shape(self) -> bool {
        self.0 <= Self::BOX.0
    }
}

/// A query, flat.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct QueryRow {
    /// A circle's centre or a box's least corner. Nowhere until `of` is looked up.
    pub at: Point,
    /// A circle's radius in `x`, or a box's greatest corner.
    pub extent: Point,
    /// The object to ask from and to leave out, if any.
    pub of: InlineStr,
    /// Its kind, filter, polygon and details, as a [`Selector`](crate::Selector) writes them.
    pub selector: InlineStr,
    /// The most neighbours wanted.
    pub k: u32,
    /// How to read `at` and `extent`.
    pub form: QueryForm,
    /// Which of its batch's snapshots it is about.
    pub version: u16,
}

impl QueryRow {
    /// As a command, it ends a standing query.
    pub const END: Self = Self {
        at: Point::new(0.0, 0.0),
        extent: Point::new(0.0, 0.0),
        of: InlineStr::NONE,
        selector: InlineStr::NONE,
        k: 0,
        form: QueryForm::CIRCLE,
        version: 0,
    };

    /// The k neighbours of an object that is `at` a position, or nowhere yet.
    #[inline]
    pub fn neighbors_of(of: InlineStr, at: Point, k: u32) -> Self {
        Self { at, extent: Point::new(f64::INFINITY, 0.0), of, k, ..Self::END }
    }

    /// Reads back one object.
    pub fn get(id: InlineStr) -> Self {
        Self { of: id, k: 1, form: QueryForm::GET, ..Self::END }
    }

    /// Reads back `limit` objects: the first, or those after the one with this distance and id.
    pub fn list(after: Option<(f64, InlineStr)>, limit: u32) -> Self {
        let (key, of) = after.unwrap_or((-1.0, StringArena::default().add(b" ")));
        Self { of, k: limit, extent: Point::new(key, 0.0), form: QueryForm::LIST, ..Self::END }
    }

    /// Where the query looks.
    #[inline]
    pub fn shape(&self) -> Shape {
        if self.form == QueryForm::BOX {
            Shape::Box(Rect { min: self.at, max: self.extent })
        } else {
            Shape::Circle { centre: self.at, radius: self.extent.x }
        }
    }

    /// Whether it is all that lies in a circle, a box or a polygon which stays where it is.
    #[inline]
    pub fn is_fixed_area(&self) -> bool {
        self.k == UNLIMITED && self.of.is_none()
    }

    /// Whether it is a circle around a point, with no selector. Others that are [alike](Self::is_alike) then need only their centres.
    #[inline]
    pub fn may_be_pattern(&self) -> bool {
        self.form == QueryForm::CIRCLE && self.of.is_none() && self.selector.is_none()
    }

    /// Whether the two differ at most in their centres.
    #[inline(always)]
    pub fn is_alike(&self, other: &Self) -> bool {
        let rest =
            |query: &Self| -> [u64; 9] { bytemuck::cast(Self { at: Point::default(), ..*query }) };
        rest(self).iter().zip(rest(other)).fold(0, |bits, (a, b)| bits | a ^ b) == 0
    }

    /// The same query, with its long strings copied from one arena to another.
    #[inline]
    pub fn adopted(&self, from: &StringArena, to: &mut StringArena) -> Self {
        Self { of: to.adopt(self.of, from), selector: to.adopt(self.selector, from), ..*self }
    }
}

/// The most versions in a batch.
pub const MAX_VERSIONS: usize = 1 << 14;

/// When the queries of one version are asked.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct VersionTimes {
    /// The time for expiry, or [`EventTime::END`] for that of the latest update.
    pub now: EventTime,
    /// The latest time among the updates that this version adds.
    pub latest: EventTime,
}

/// Queries in columns.
#[derive(Clone, Debug)]
pub struct QueryRows {
    /// The queries, unless there are `centres`.
    pub rows: Vec<QueryRow>,
    /// If there are any, each is a query like the one row, which [`may_be_pattern`](QueryRow::may_be_pattern).
    pub centres: Vec<Point>,
    /// The long ids and selectors.
    pub arena: StringArena,
    /// The time for expiry in version zero, or [`EventTime::END`] for that of the latest update, or
    /// [`EventTime::START`] for that of the queries before.
    pub now: EventTime,
    /// The versions from one on.
    pub later: Vec<VersionTimes>,
    /// Whether the neighbours' positions are wanted.
    pub wants_positions: bool,
    /// Where the workers may put the answers themselves. The batch must have an epoch to itself.
    pub sink: LocalSink,
}

impl Default for QueryRows {
    fn default() -> Self {
        let (rows, centres, arena, later, sink) = Default::default();
        Self { rows, centres, arena, now: EventTime::END, later, wants_positions: false, sink }
    }
}

flat_fields!(QueryRows { rows, centres, arena, now, later, wants_positions, sink });

impl QueryRows {
    /// The number of queries.
    #[inline]
    pub fn count(&self) -> usize {
        self.rows.len().max(self.centres.len())
    }

    /// The query with this number.
    #[inline]
    pub fn get(&self, number: usize) -> QueryRow {
        match self.centres.get(number) {
            Some(&at) => QueryRow { at, ..self.rows[0] },
            None => self.rows[number],
        }
    }

    /// Adds a query whose long strings are in this `arena`. While all differ only in their centres, it keeps only those.
    #[inline(always)]
    pub fn push(&mut self, query: QueryRow) {
        if !self.centres.is_empty() && self.rows[0].is_alike(&query) {
            return self.centres.push(query.at);
        }
        if self.rows.is_empty() && query.may_be_pattern() {
            self.centres.push(query.at);
        } else if !self.centres.is_empty() {
            self.rows = (0..self.centres.len()).map(|number| self.get(number)).collect();
            self.centres = Vec::new();
        }
        self.rows.push(query);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn queries_read_back_as_pushed_and_only_alike_ones_are_kept_as_centres() {
        let near = QueryRow::neighbors_of(InlineStr::NONE, Point::default(), 3);
        let of_object = QueryRow { of: StringArena::default().add(b"a"), ..near };
        let forms = [near, QueryRow { k: 4, ..near }, QueryRow { version: 1, ..near }, of_object];
        // Every sequence of up to four of those.
        for (count, code) in
            (1..=4).flat_map(|count| (0..1 << (2 * count)).map(move |code| (count, code)))
        {
            let chosen = Vec::from_iter((0..count).map(|nth: usize| code >> (2 * nth) & 3));
            let query =
                |nth: usize| QueryRow { at: Point::new(nth as f64, 1.0), ..forms[chosen[nth]] };
            let mut rows = QueryRows::default();
            (0..count).for_each(|nth| rows.push(query(nth)));
            assert_eq!(rows.count(), count);
            for nth in 0..count {
                assert_eq!(bytemuck::bytes_of(&rows.get(nth)), bytemuck::bytes_of(&query(nth)));
            }
            let are_alike = chosen.iter().all(|&form| form == chosen[0] && form != 3);
            assert_eq!(rows.centres.len(), if are_alike { count } else { 0 }, "{chosen:?}");
        }
    }
}
