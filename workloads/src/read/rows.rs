//! From records to rows: what updates and queries have in common.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::ControlFlow;

use nearflow_model::EventTime;
use nearflow_spatial::{Axis, Point, PositionError, Space};

use super::columns::Role;
use super::error::{ReadError, shown};
use super::options::ReadOptions;
use super::order::TimedRows;
use super::roles::RoleColumns;
use super::status::WarningCounts;
use super::syntax::{Cells, Chunk, ColumnNames, Syntax};
use super::values::{Decimal, TimeFault, TimeParser, decode, is_missing, wkt_point};

/// All that is settled about a file before its rows are read.
#[derive(Clone)]
pub(super) struct Schema {
    pub syntax: Syntax,
    pub keys: ColumnNames,
    pub role_columns: RoleColumns,
    pub space: Space,
    pub time_parser: TimeParser,
    pub decimal: Decimal,
    pub padded: bool,
    pub is_unicode: bool,
    /// The fewest cells that a row can have. Trailing cells that only hold options may be left off.
    pub least_width: usize,
    pub options: ReadOptions,
}

/// Rows that a file can be parsed into.
pub(super) trait Parse: TimedRows {
    /// Adds the record's row, unless it is to be skipped. Returns whether the row still needs its
    /// number for an id.
    fn parse(&mut self, record: &mut Record<'_, '_>) -> Result<bool, ReadError>;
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
    /// What stopped the parsing, after `rows`.
    pub error: Option<ReadError>,
}

/// Rows in time order repeat their times, so the last one is kept.
#[derive(Default)]
pub(super) struct LastTime {
    pub text: Vec<u8>,
    time: EventTime,
    in_clock_change: bool,
}

impl Schema {
    /// Calls `visit` with each record that is neither a comment nor the header again, as in files
    /// that were joined end to end.
    #[inline]
    pub fn records(&self, chunk: &Chunk, mut visit: impl FnMut(&Cells<'_>) -> ControlFlow<()>) {
        let (names, is_text) = (&self.keys.names, matches!(self.syntax, Syntax::Delimited(_)));
        let witness =
            Role::ALL.iter().rev().find_map(|&role| self.role_columns.get(role)).unwrap_or(0);
        let witness_name = names.get(witness).map_or(&[][..], String::as_bytes);
        self.syntax.records(chunk, &self.keys, |cells| {
            let is_comment = || cells.len() != names.len() && cells.get(0).starts_with(b"#");
            let is_header = || {
                cells.get(witness).last() == witness_name.last()
                    && cells.get(witness).ends_with(witness_name)
                    && names.len() > 1
                    && !witness_name.is_empty()
                    && cells
                        .iter()
                        .zip(names)
                        .all(|(cell, name)| decode(cell).trim().ends_with(name))
            };
            if is_text && (is_comment() || is_header()) {
                ControlFlow::Continue(())
            } else {
                visit(cells)
            }
        });
    }

    /// The time of a record as it is written: empty if it has none.
    #[inline]
    pub fn time_text<'a>(&self, cells: &'a Cells<'_>) -> Cow<'a, [u8]> {
        let cell = |role| self.role_columns.get(role).map(|column| cells.get(column).trim_ascii());
        match (cell(Role::Date), cell(Role::Time)) {
            (Some(date), Some(time)) if !time.is_empty() => Cow::Owned([date, b" ", time].concat()),
            (_, time) => Cow::Borrowed(time.unwrap_or_default()),
        }
    }

    pub fn parse<R: Parse>(&self, chunk: &Chunk) -> Parsed<R> {
        let (mut parsed, mut last_time) = (Parsed::<R>::default(), LastTime::default());
        parsed
            .rows
            .reserve(memchr::memchr_iter(b'\n', &chunk.text).count().min(chunk.text.len() / 8));
        self.records(chunk, |cells| {
            let mut record = Record {
                schema: self,
                cells,
                last_time: &mut last_time,
                warning_counts: &mut parsed.warning_counts,
            };
            match record.check_shape().and_then(|()| parsed.rows.parse(&mut record)) {
                Ok(true) => {
                    parsed.unnamed.push((parsed.rows.len() as u32 - 1, parsed.records as u32))
                }
                Ok(false) => {}
                Err(error) if self.options.skip_bad => {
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
        });
        parsed
    }

    /// A column as messages name it.
    pub fn column_name(&self, column: usize) -> String {
        match self.keys.names[column].as_str() {
            "" => format!("column {}", column + 1),
            name if matches!(self.syntax, Syntax::Delimited(_)) => {
                format!("column {} ({})", column + 1, name.escape_debug())
            }
            name => format!("key {}", name.escape_debug()),
        }
    }
}

/// One record, read by role.
pub(super) struct Record<'a, 'c> {
    pub schema: &'a Schema,
    cells: &'a Cells<'c>,
    pub last_time: &'a mut LastTime,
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
        ReadError::at_line(self.cells.line, reason)
    }

    #[cold]
    pub fn bad(&self, role: Role, reason: impl Display) -> ReadError {
        let Some(column) = self.schema.role_columns.get(role) else { return self.bad_row(reason) };
        let (line, name, value) =
            (self.cells.line, self.schema.column_name(column), shown(self.cells.get(column)));
        ReadError::new(format_args!("line {line}, {name}, value {value}: {reason}"))
    }

    #[inline]
    pub fn has(&self, role: Role) -> bool {
        self.schema.role_columns.get(role).is_some()
    }

    /// The role's cell: empty if it has no column.
    #[inline]
    pub fn cell(&self, role: Role) -> &'a [u8] {
        self.schema.role_columns.get(role).map_or(&[], |column| self.cells.get(column))
    }

    /// The role's text, in UTF-8.
    #[inline]
    pub fn text(&mut self, role: Role) -> Result<Cow<'a, [u8]>, ReadError> {
        let (cell, trimmed) = (self.cell(role), self.cell(role).trim_ascii());
        let cell = if self.schema.padded || trimmed.is_empty() { trimmed } else { cell };
        if cell.is_ascii() {
            return Ok(Cow::Borrowed(cell));
        }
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

    /// The role's number, unless its cell says that there is none.
    #[inline]
    pub fn number(&self, role: Role) -> Result<Option<f64>, ReadError> {
        let is_degrees = role.is_coordinate() && self.schema.space == Space::Sphere;
        let (cell, decimal) =
            (self.cell(role), if is_degrees { Decimal::Either } else { self.schema.decimal });
        if cell.is_empty() {
            return Ok(None);
        }
        match decimal.parse(cell) {
            Ok(number) => Ok(Some(number)),
            Err(_) if is_missing(cell) => Ok(None),
            Err(reason) => Err(self.bad(role, reason)),
        }
    }

    /// The position as it is written, if both its coordinates are.
    #[inline]
    pub fn position(&self) -> Result<Option<Point>, ReadError> {
        if self.schema.role_columns.wkt().is_some() {
            let cell = self.cell(Role::X);
            return match wkt_point(cell) {
                Some((position, _)) => Ok(position.map(|[x, y]| Point::new(x, y))),
                None if is_missing(cell) => Ok(None),
                None => Err(self.bad(Role::X, "this is not a point such as POINT(13.4 52.5)")),
            };
        }
        let at = self.number(Role::X)?.zip(self.number(Role::Y)?).map(|(x, y)| Point::new(x, y));
        // AIS sends this pair when a vessel has no fix.
        Ok(at.filter(|&at| self.schema.space != Space::Sphere || at != Point::new(181.0, 91.0)))
    }

    /// The corners of the box as they are written.
    pub fn corners(&self) -> Result<Option<[Point; 2]>, ReadError> {
        if !self.has(Role::MinX) {
            return Ok(None);
        }
        let [a, b, c, d] = Role::BOX.map(|role| self.number(role));
        match [a?, b?, c?, d?] {
            [Some(a), Some(b), Some(c), Some(d)] => Ok(Some([Point::new(a, b), Point::new(c, d)])),
            [None, None, None, None] => Ok(None),
            values => {
                let missing = values.iter().position(Option::is_none).unwrap_or(0);
                Err(self.bad(Role::BOX[missing], "a box needs all four of its sides"))
            }
        }
    }

    /// Blames the coordinate of the position, or of the box's `corners`, that was refused.
    #[cold]
    pub fn bad_position(&self, fault: PositionError, corners: Option<[Point; 2]>) -> ReadError {
        let roles = match corners {
            None => Role::POINT,
            Some([min, _]) if Point::checked(self.schema.space, min.x, min.y).is_err() => {
                [Role::MinX, Role::MinY]
            }
            Some(_) => [Role::MaxX, Role::MaxY],
        };
        self.bad(roles[usize::from(fault.axis() == Axis::Y)], fault)
    }

    /// The time, unless the record has none. Its text is then in `last_time`.
    #[inline]
    pub fn time(&mut self) -> Result<Option<EventTime>, ReadError> {
        let text = self.schema.time_text(self.cells);
        if text.is_empty() {
            return Ok(None);
        }
        if *text != self.last_time.text {
            let reading = self
                .schema
                .time_parser
                .read(&text)
                .map_err(|fault| self.bad(Role::Time, TimeFault::advice(fault)))?;
            (self.last_time.time, self.last_time.in_clock_change) =
                (reading.time, reading.in_clock_change);
            self.last_time.text.clear();
            self.last_time.text.extend_from_slice(&text);
        }
        self.warning_counts.clock_changes += u64::from(self.last_time.in_clock_change);
        Ok(Some(self.last_time.time))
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
