//! What the first rows of a file show about a column.

use hashbrown::HashSet;

use crate::read::syntax::OwnedCells;
use crate::read::values::{Decimal, TimeShape, is_missing};

/// How many of a column's values show its shape.
const SHAPE_VALUES: usize = 100;

#[derive(Clone, Copy)]
pub(crate) struct Sample<'a>(pub &'a [OwnedCells]);

/// How a column would divide the rows into objects.
#[derive(Clone, Copy, Default)]
pub(super) struct Grouping {
    pub rows: usize,
    pub blanks: usize,
    pub objects: usize,
    /// The rows whose object has an earlier row with the same time, which they would replace.
    pub clashes: usize,
}

impl Grouping {
    /// The rows whose object has an earlier row, but none with the same time.
    pub fn moves(self) -> usize {
        self.rows - self.blanks - self.objects - self.clashes
    }

    /// An id must be in every row, and must not make one object of rows that are there together.
    /// Feeds do repeat a report now and then.
    pub fn is_sound(self) -> bool {
        self.blanks == 0 && 4 * self.clashes <= self.moves()
    }
}

impl<'a> Sample<'a> {
    /// The column's cell in each row, without spaces around it.
    pub fn cells(self, column: Option<usize>) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.0.iter().map(move |row| {
            column.and_then(|column| row.get(column)).map_or(&[][..], |cell| cell.trim_ascii())
        })
    }

    /// The cells that have a value.
    pub fn values(self, column: Option<usize>) -> impl Iterator<Item = &'a [u8]> + Clone {
        self.cells(column).filter(|cell| !is_missing(cell))
    }

    pub fn first(self, column: usize) -> Option<&'a [u8]> {
        self.values(Some(column)).next()
    }

    /// Whether the column has values, and all of them pass.
    pub fn all(self, column: usize, passes: impl FnMut(&[u8]) -> bool) -> bool {
        self.first(column).is_some() && self.values(Some(column)).all(passes)
    }

    /// The values that are numbers.
    pub fn numbers(self, column: usize) -> impl Iterator<Item = f64> + Clone + 'a {
        self.values(Some(column)).filter_map(|cell| Decimal::Either.parse(cell).ok())
    }

    /// The shape that most values have. A zero may stand for a time that is not known.
    pub fn time_shape(self, column: usize) -> TimeShape {
        let values = self.values(Some(column)).filter(|cell| *cell != b"0").take(SHAPE_VALUES);
        let shapes = Vec::from_iter(values.map(TimeShape::of));
        let count = |shape: TimeShape| shapes.iter().filter(|&&one| one == shape).count();
        match shapes.first() {
            None if self.first(column).is_some() => TimeShape::Number,
            Some(TimeShape::Epoch) if 10 * count(TimeShape::Number) > shapes.len() => {
                TimeShape::Number
            }
            // Some programs leave out a time of day that is midnight.
            Some(TimeShape::DateAlone) if count(TimeShape::Moment) > 0 => TimeShape::Moment,
            first => first.copied().unwrap_or(TimeShape::Other),
        }
    }

    pub(super) fn grouping(self, id: usize, [date, time]: [Option<usize>; 2]) -> Grouping {
        let (mut ids, mut reports) = (HashSet::new(), HashSet::new());
        let mut grouping = Grouping { rows: self.0.len(), ..Grouping::default() };
        for (id, time) in self.cells(Some(id)).zip(self.cells(date).zip(self.cells(time))) {
            if id.is_empty() {
                grouping.blanks += 1;
            } else {
                grouping.objects += usize::from(ids.insert(id));
                grouping.clashes += usize::from(!reports.insert((id, time)));
            }
        }
        grouping
    }
}
