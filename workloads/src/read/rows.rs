//! From records to rows: what updates and queries have in common.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::ControlFlow;

use nearflow_model::{EventTime, Filter};
use nearflow_spatial::{Point, Space};

use super::columns::Role;
use super::error::{ReadError, shown};
use super::order::TimedRows;
use super::plain::PlainLayout;
use super::schema::Schema;
use super::status::WarningCounts;
use super::syntax::{Cells, Chunk, RegularRow, same_cell};
use super::values::{Decimal, TimeFault, decode, is_missing, is_polygon, spelled_degrees};

/// The kind of rows that have none, when kinds are groups.
const NO_KIND: &[u8] = b"\0";

/// Rows that a file can be parsed into.
pub(super) trait Parse: TimedRows {
    /// Adds the record's row, unless it is to be skipped. Returns whether the row still needs its
    /// number for an id.
    fn parse(&mut self, record: &mut Record<'_, '_>) -> Result<bool, ReadError>;
    /// Adds a row like the last one, but for its id, its position and any time with its text.
    fn push_like_last(&mut self, id: &[u8], at: Point, time: Option<(EventTime, &[u8])>);
    fn set_id(&mut self, row: usize, id: &[u8]);
    fn reserve(&mut self, rows: usize);
}

/// The rows of one chunk.
#[derive(Default)]
pub(super) struct Parsed<R> {
    pub rows: R,
    /// How many records there were, counting those that were skipped.
    pub records: u64,
    /// Each row that is named by its number, and its record's number in the chunk.
    pub unnamed: Vec<(u32, u32)>,
    pub warning_counts: WarningCounts,
    /// Whether some date depends on whether days or months come first, or shows which do.
    pub has_date_order: bool,
    /// What stopped the parsing, after `rows`.
    pub error: Option<ReadError>,
}

/// Rows in time order repeat their times, so the last one is kept.
#[derive(Default)]
pub(super) struct LastTime {
    pub text: Vec<u8>,
    time: EventTime,
    in_clock_change: bool,
    /// As in [`Parsed`], for all the times so far.
    has_date_order: bool,
}

impl LastTime {
    /// Makes `text`, which is not empty, the last time, and counts it.
    #[inline(always)]
    fn read(
        &mut self,
        schema: &Schema,
        text: &[u8],
        counts: &mut WarningCounts,
    ) -> Result<EventTime, TimeFault> {
        if !same_cell(text, &self.text) {
            let reading = schema.time_parser.read(text);
            self.has_date_order |= match &reading {
                Ok(reading) => reading.proves.is_some(),
                Err(fault) => *fault == TimeFault::Ambiguous,
            };
            let reading = reading?;
            (self.time, self.in_clock_change) = (reading.time, reading.in_clock_change);
            text.clone_into(&mut self.text);
        }
        counts.clock_changes += u64::from(self.in_clock_change);
        Ok(self.time)
    }
}

/// Takes a chunk's records in turn.
struct ChunkParser<'a, R> {
    schema: &'a Schema,
    parsed: Parsed<R>,
    last_time: LastTime,
    last_filter: Option<Filter>,
    field_bytes: Vec<u8>,
}

impl<R: Parse> ChunkParser<'_, R> {
    /// Adds a plain record, whose time is written as `text`. False if it needs the general way.
    #[inline(always)]
    fn try_plain(&mut self, (id, at): (&[u8], Point), text: &[u8]) -> bool {
        let Self { schema, parsed, last_time, .. } = self;
        if parsed.rows.is_empty()
            || text.is_empty() == schema.role_columns.get(Role::Time).is_some()
        {
            return false;
        }
        let time =
            (!text.is_empty()).then(|| last_time.read(schema, text, &mut parsed.warning_counts));
        let Ok(time) = time.transpose() else { return false };
        parsed.rows.push_like_last(id, at, time.map(|time| (time, text)));
        parsed.records += 1;
        true
    }

    /// The same, in a chunk that [has one time](Schema::has_one_time).
    #[inline(always)]
    fn try_repeat(&mut self, (id, at): (&[u8], Point)) -> bool {
        let Self { parsed, last_time, .. } = self;
        if parsed.rows.is_empty() {
            return false;
        }
        parsed.warning_counts.clock_changes += u64::from(last_time.in_clock_change);
        parsed.rows.push_like_last(id, at, None);
        parsed.records += 1;
        true
    }

    /// The general way. It is kept apart so that the loops over plain records stay short.
    #[inline(never)]
    fn parse(&mut self, cells: &Cells<'_>) -> ControlFlow<()> {
        let Self { schema, parsed, last_time, last_filter, field_bytes } = self;
        let warning_counts = &mut parsed.warning_counts;
        let mut record =
            Record { schema, cells, last_time, last_filter, field_bytes, warning_counts };
        match record.check_shape().and_then(|()| parsed.rows.parse(&mut record)) {
            Ok(true) => parsed.unnamed.push((parsed.rows.len() as u32 - 1, parsed.records as u32)),
            Ok(false) => {}
            Err(error) if schema.options.skip_bad => {
                parsed.warning_counts.bad += 1;
                parsed.warning_counts.first_bad.get_or_insert(error);
            }
            Err(error) => {
                parsed.error = Some(error);
                return ControlFlow::Break(());
            }
        }
        parsed.records += 1;
        ControlFlow::Continue(())
    }

    fn finish(self) -> Parsed<R> {
        Parsed { has_date_order: self.last_time.has_date_order, ..self.parsed }
    }
}

pub(super) fn parse_chunk<R: Parse>(schema: &Schema, chunk: &Chunk) -> Parsed<R> {
    let (parsed, last_time, last_filter, field_bytes) = Default::default();
    let mut parser = ChunkParser::<R> { schema, parsed, last_time, last_filter, field_bytes };
    let plain = PlainLayout::of(schema);
    if let Some(layout) = plain
        && let Some(rows) = schema.regular_rows(chunk)
    {
        parser.parsed.rows.reserve(rows.count());
        let coordinates = layout.coordinates(&rows);
        let try_row = |parser: &mut ChunkParser<'_, R>, row: RegularRow<'_>| {
            let time = schema.joined_time(|column| row.get(column));
            layout.read_row(row, &coordinates).is_some_and(|read| parser.try_plain(read, &time))
        };
        let try_repeat = |parser: &mut ChunkParser<'_, R>, row: RegularRow<'_>| {
            layout.read_row(row, &coordinates).is_some_and(|read| parser.try_repeat(read))
        };
        match schema.has_one_time(&rows) {
            true => schema.regular_records(&rows, &mut parser, try_repeat, ChunkParser::parse),
            false => schema.regular_records(&rows, &mut parser, try_row, ChunkParser::parse),
        }
        return parser.finish();
    }
    let lines = || memchr::memchr_iter(b'\n', &chunk.text).count().min(chunk.text.len() / 8);
    parser.parsed.rows.reserve(if chunk.decoded.len > 0 { chunk.decoded.len } else { lines() });
    schema.records(chunk, |cells| match plain.and_then(|layout| layout.read(cells)) {
        Some(read) if parser.try_plain(read, &schema.time_text(cells)) => ControlFlow::Continue(()),
        _ => parser.parse(cells),
    });
    parser.finish()
}

/// One record, read by role.
pub(super) struct Record<'a, 'c> {
    pub schema: &'a Schema,
    pub cells: &'a Cells<'c>,
    pub last_time: &'a mut LastTime,
    /// The filter of an earlier row, which the next is likely to repeat.
    pub last_filter: &'a mut Option<Filter>,
    /// A buffer.
    pub field_bytes: &'a mut Vec<u8>,
    pub warning_counts: &'a mut WarningCounts,
}

impl<'a> Record<'a, '_> {
    /// A row with too many or too few cells has probably shifted its values into other columns.
    #[inline]
    fn check_shape(&self) -> Result<(), ReadError> {
        let (count, width) = (self.cells.len(), self.schema.keys.names.len());
        if let Some(fault) = &self.cells.fault {
            return Err(self.bad_row(fault));
        }
        if count < self.schema.least_width
            || (width..count).any(|column| !self.cells.get(column).trim_ascii().is_empty())
        {
            let start = shown(&self.cells.iter().take(8).collect::<Vec<_>>().join(&b" "[..]));
            return Err(self.bad_row(format_args!(
                "the row {start} has {count} cells, but the file has {width} columns"
            )));
        }
        Ok(())
    }

    #[cold]
    pub fn bad_row(&self, reason: impl Display) -> ReadError {
        self.schema.syntax.fault_at(self.cells.line, reason)
    }

    #[cold]
    pub fn bad(&self, role: Role, reason: impl Display) -> ReadError {
        let Some(column) = self.schema.role_columns.get(role) else { return self.bad_row(reason) };
        self.schema.bad_cell(self.cells, column, reason)
    }

    #[inline]
    pub fn has(&self, role: Role) -> bool {
        self.schema.role_columns.get(role).is_some()
    }

    /// The role's cell: empty if it has no column.
    #[inline(always)]
    pub fn cell(&self, role: Role) -> &'a [u8] {
        self.schema.cell(self.cells, role)
    }

    /// The role's text, in UTF-8.
    #[inline(always)]
    pub fn text(&mut self, role: Role) -> Result<Cow<'a, [u8]>, ReadError> {
        let cell = self.cell(role);
        let trimmed = cell.trim_ascii();
        let cell = if self.schema.padded || trimmed.is_empty() { trimmed } else { cell };
        if cell.is_ascii() {
            return Ok(Cow::Borrowed(cell));
        }
        self.decoded(role, cell)
    }

    fn decoded(&mut self, role: Role, cell: &'a [u8]) -> Result<Cow<'a, [u8]>, ReadError> {
        match decode(cell) {
            text if self.schema.is_unicode
                && (matches!(text, Cow::Owned(_)) || text.contains('\u{FFFD}')) =>
            {
                Err(self.bad(role, "the file is marked as Unicode, but this is damaged"))
            }
            Cow::Borrowed(_) => Ok(Cow::Borrowed(cell)),
            Cow::Owned(text) => {
                self.warning_counts.legacy_text += 1;
                Ok(Cow::Owned(text.into_bytes()))
            }
        }
    }

    #[inline(always)]
    pub fn kind(&mut self) -> Result<Cow<'a, [u8]>, ReadError> {
        let kind = self.text(Role::Kind)?;
        Ok(if kind.is_empty() && self.schema.options.groups_by_kind {
            NO_KIND.into()
        } else {
            kind
        })
    }

    /// The role's number, unless its cell says that there is none.
    #[inline(always)]
    pub fn number(&self, role: Role) -> Result<Option<f64>, ReadError> {
        let Some(column) = self.schema.role_columns.get(role) else { return Ok(None) };
        let is_degrees = role.is_coordinate() && self.schema.space == Space::Sphere;
        let (cell, decimal) = (
            self.cells.get(column),
            if is_degrees { Decimal::Either } else { self.schema.decimal },
        );
        if cell.is_empty() {
            return Ok(self.cells.number(column));
        }
        match decimal.parse(cell) {
            Ok(number) => Ok(Some(number).filter(|number| !number.is_nan())),
            Err(reason) => self.odd_number(role, is_degrees, reason),
        }
    }

    #[cold]
    fn odd_number(
        &self,
        role: Role,
        is_degrees: bool,
        reason: &str,
    ) -> Result<Option<f64>, ReadError> {
        match spelled_degrees(self.cell(role)).filter(|_| is_degrees) {
            Some((degrees, axis)) if axis.is_none_or(|axis| axis == role.axis()) => {
                Ok(Some(degrees))
            }
            Some(_) => Err(self.bad(
                role,
                "its letter belongs to the other coordinate; the columns may be swapped",
            )),
            None if is_missing(self.cell(role)) => Ok(None),
            None if is_polygon(self.cell(role)) => {
                Err(self.bad_row("the geometry's type is Polygon, and only a Point is a position"))
            }
            None => Err(self.bad(role, reason)),
        }
    }

    /// The time, unless the record has none. Its text is then in `last_time`.
    #[inline(always)]
    pub fn time(&mut self) -> Result<Option<EventTime>, ReadError> {
        let text = self.schema.time_text(self.cells);
        if text.is_empty() {
            return Ok(None);
        }
        let time = self.last_time.read(self.schema, &text, self.warning_counts);
        time.map(Some).map_err(|fault| self.bad(Role::Time, TimeFault::advice(fault)))
    }

    /// Whether the row's `op` removes something.
    #[inline]
    pub fn deletes(&self) -> Result<bool, ReadError> {
        let op = self.cell(Role::Op).trim_ascii();
        let is = |words: &[&str]| words.iter().any(|word| op.eq_ignore_ascii_case(word.as_bytes()));
        if op.is_empty() || is(&["set", "newpoint", "point"]) {
            Ok(false)
        } else if is(&["delete", "disappearpoint"]) {
            Ok(true)
        } else {
            Err(self.bad(
                Role::Op,
                "an op must be set, delete or empty (or newpoint, point or disappearpoint)",
            ))
        }
    }
}
