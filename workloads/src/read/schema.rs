//! All that is settled about a file before its rows are read.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::ControlFlow;

use nearflow_spatial::Space;

use super::columns::Role;
use super::error::{ReadError, shown};
use super::options::ReadOptions;
use super::roles::{RoleColumns, Sample};
use super::syntax::{
    Cells, Chunk, ColumnNames, FileStart, LEAST_SAMPLE_ROWS, RegularRow, RegularRows, Syntax,
};
use super::values::{ClockUnit, Decimal, TimeParser, decode, spelled_date};

/// The column of a field.
#[derive(Clone)]
pub(super) struct FieldSource {
    pub name: String,
    pub column: usize,
    /// Whether the format says so.
    pub is_text: bool,
}

#[derive(Clone)]
pub(super) struct Schema {
    pub fields: Vec<FieldSource>,
    /// For queries: the fields that their filters may name, if those are known.
    pub known_fields: Option<Vec<String>>,
    pub syntax: Syntax,
    pub keys: ColumnNames,
    pub role_columns: RoleColumns,
    pub has_plain_position: bool,
    pub space: Space,
    pub time_parser: TimeParser,
    /// For times of day that are numbers.
    pub clock_unit: Option<ClockUnit>,
    pub decimal: Decimal,
    pub padded: bool,
    pub is_unicode: bool,
    /// The fewest cells that a row can have. Trailing cells that only hold options may be left off.
    pub least_width: usize,
    pub options: ReadOptions,
}

impl Schema {
    pub fn new(
        start: &FileStart,
        role_columns: RoleColumns,
        options: ReadOptions,
        is_unicode: bool,
    ) -> Self {
        let first_rows =
            Sample(&start.sample.rows[..start.sample.rows.len().min(LEAST_SAMPLE_ROWS)]);
        let roles =
            Role::ALL.into_iter().filter(|&role| role.is_coordinate() || role == Role::Radius);
        let numbers = roles.flat_map(|role| first_rows.values(role_columns.get(role)));
        let is_optional = |column: usize| {
            let roles =
                [Role::Kind, Role::Op, Role::K, Role::Radius, Role::Of, Role::Where, Role::Within];
            roles.iter().any(|&role| role_columns.get(role) == Some(column))
                || start.has_header && start.keys.names[column].is_empty()
        };
        let last_needed = (0..start.keys.names.len()).rposition(|column| !is_optional(column));
        let mut schema = Self {
            fields: Vec::new(),
            known_fields: None,
            syntax: start.syntax,
            keys: start.keys.clone(),
            has_plain_position: role_columns.has_plain_position(),
            space: role_columns.space.unwrap_or_default(),
            time_parser: TimeParser::new(&options, None),
            clock_unit: ClockUnit::of(
                Sample(&start.sample.rows).values(role_columns.get(Role::Time)),
                role_columns.counts_hours,
            ),
            decimal: Decimal::of(numbers, start.syntax == Syntax::Delimited(b';')),
            padded: start.padded,
            is_unicode,
            least_width: last_needed.map_or(0, |last| last + 1),
            role_columns,
            options,
        };
        schema.time_parser =
            TimeParser::new(&schema.options, schema.sample_times(start).first().map(Vec::as_slice));
        schema.learn_date_order(start);
        schema
    }

    /// Whether the day or the month comes first, if the first rows show it.
    pub fn learn_date_order(&mut self, start: &FileStart) {
        let times = self.sample_times(start);
        self.time_parser.order =
            times.iter().find_map(|time| self.time_parser.read(time).ok()?.proves);
    }

    /// The times of the first rows, as they are written.
    pub fn sample_times(&self, start: &FileStart) -> Vec<Vec<u8>> {
        let rows = start.sample.rows.iter().take(LEAST_SAMPLE_ROWS);
        let times =
            rows.map(|row| self.joined_time(|column| row.get(column).map_or(&[], Vec::as_slice)));
        times.filter(|time| !time.is_empty()).map(Cow::into_owned).collect()
    }

    /// The column that shows soonest that a row is not the header, and its name.
    fn witness(&self) -> (usize, &[u8]) {
        let column =
            Role::ALL.iter().rev().find_map(|&role| self.role_columns.get(role)).unwrap_or(0);
        (column, self.keys.names.get(column).map_or(&[][..], String::as_bytes))
    }

    /// Whether a line of text is a comment, or the header again, as in files that were joined end to end.
    #[inline(always)]
    fn is_skipped(&self, cells: &Cells<'_>, (witness, witness_name): (usize, &[u8])) -> bool {
        let names = &self.keys.names;
        let is_comment = cells.len() != names.len() && cells.get(0).starts_with(b"#");
        is_comment
            || cells.get(witness).last() == witness_name.last()
                && cells.get(witness).ends_with(witness_name)
                && names.len() > 1
                && !witness_name.is_empty()
                && cells.iter().zip(names).all(|(cell, name)| decode(cell).trim().ends_with(name))
    }

    /// Calls `visit` with each record that is not [skipped](Self::is_skipped).
    #[inline]
    pub fn records(&self, chunk: &Chunk, mut visit: impl FnMut(&Cells<'_>) -> ControlFlow<()>) {
        let (witness, is_text) = (self.witness(), matches!(self.syntax, Syntax::Delimited(_)));
        self.syntax.records(chunk, &self.keys, |cells| {
            if is_text && self.is_skipped(cells, witness) {
                ControlFlow::Continue(())
            } else {
                visit(cells)
            }
        });
    }

    /// The chunk's rows, if they are regular.
    pub fn regular_rows<'a>(&self, chunk: &'a Chunk) -> Option<RegularRows<'a>> {
        let Syntax::Delimited(delimiter) = self.syntax else { return None };
        RegularRows::of(&chunk.text, chunk.line, delimiter, self.keys.names.len())
    }

    /// Whether these rows all write one time, in one cell, as most chunks of a file of snapshots do.
    pub fn has_one_time(&self, rows: &RegularRows<'_>) -> bool {
        let [time, date, offset] =
            [Role::Time, Role::Date, Role::UtcOffset].map(|role| self.role_columns.get(role));
        let cell = time.filter(|_| date.or(offset).is_none()).and_then(|time| rows.only_cell(time));
        cell.is_some_and(|cell| !cell.trim_ascii().is_empty())
    }

    /// [`records`](Self::records), for only those that `try_row` does not accept. That must refuse a blank row.
    #[inline]
    pub fn regular_records<S>(
        &self,
        rows: &RegularRows<'_>,
        state: &mut S,
        try_row: impl Fn(&mut S, RegularRow<'_>) -> bool,
        visit: impl Fn(&mut S, &Cells<'_>) -> ControlFlow<()>,
    ) {
        let (witness, mut cells) = (self.witness(), Cells::new(rows.text(), 0));
        for row in rows.iter() {
            if row.get(witness.0).last() != witness.1.last() && try_row(state, row) {
                continue;
            }
            row.copy_to(&mut cells);
            if !cells.is_blank()
                && !self.is_skipped(&cells, witness)
                && visit(state, &cells).is_break()
            {
                return;
            }
        }
    }

    /// The role's cell, or its fallback's if that is empty. Empty if it has no column.
    #[inline(always)]
    pub fn cell<'a>(&self, cells: &'a Cells<'_>, role: Role) -> &'a [u8] {
        self.cell_by(|column| cells.get(column), role)
    }

    #[inline(always)]
    fn cell_by<'a>(&self, get: impl Fn(usize) -> &'a [u8], role: Role) -> &'a [u8] {
        let Some(column) = self.role_columns.get(role) else { return &[] };
        match get(column) {
            [] => self.role_columns.fallback(role).map_or(&[], get),
            cell => cell,
        }
    }

    /// The time of a record as it is written: empty if it has none.
    #[inline(always)]
    pub fn time_text<'a>(&self, cells: &'a Cells<'_>) -> Cow<'a, [u8]> {
        self.joined_time(|column| cells.get(column))
    }

    /// The same, where `get` gives a record's cells.
    #[inline(always)]
    pub fn joined_time<'a>(&self, get: impl Fn(usize) -> &'a [u8] + Copy) -> Cow<'a, [u8]> {
        let time = self.cell_by(get, Role::Time).trim_ascii();
        let [date, offset] = [Role::Date, Role::UtcOffset].map(|role| self.role_columns.get(role));
        if date.or(offset).is_none() || time.is_empty() {
            return Cow::Borrowed(time);
        }
        let cell = |column: Option<usize>| column.map(|column| get(column).trim_ascii());
        Cow::Owned(self.join(cell(date), time, cell(offset).unwrap_or_default()))
    }

    fn join(&self, date: Option<&[u8]>, time: &[u8], offset: &[u8]) -> Vec<u8> {
        let Some(date) = date else { return [time, offset].concat() };
        match (self.time_parser.format(), self.clock_unit.and_then(|unit| unit.read(time))) {
            (None, Some(clock)) => {
                [&spelled_date(date)[..], b" ", clock.to_string().as_bytes(), offset].concat()
            }
            (None, None) => [&spelled_date(date)[..], b" ", time, offset].concat(),
            (Some(format), _) => {
                // A time of day that is written as a number loses its leading zeros.
                let digits = time.iter().take_while(|byte| byte.is_ascii_digit()).count();
                let zeros = if format.contains(" %H%M%S") { 6 - digits.min(6) } else { 0 };
                [date, b" ", &b"000000"[..zeros], time, offset].concat()
            }
        }
    }

    #[cold]
    pub fn bad_cell(&self, cells: &Cells<'_>, column: usize, reason: impl Display) -> ReadError {
        let (unit, name, value) =
            (self.syntax.unit(), self.column_name(column), shown(&cells.spelled(column)));
        ReadError::new(format_args!("{unit} {}, {name}, value {value}: {reason}", cells.line))
    }

    /// A column as messages name it.
    pub fn column_name(&self, column: usize) -> String {
        match self.keys.names[column].as_str() {
            "" => format!("column {}", column + 1),
            name if !self.syntax.is_json() => {
                format!("column {} ({})", column + 1, name.escape_debug())
            }
            name => format!("key {}", name.escape_debug()),
        }
    }
}
