//! An opened file.

use std::path::Path;
use std::sync::Arc;

use nearflow_model::{EventTime, UpdateRows};
use nearflow_spatial::{Point, Space};

use super::bytes::Source;
use super::columns::Role;
use super::error::ReadError;
use super::limits::MAX_COLUMNS;
use super::options::{Purpose, ReadOptions};
use super::order;
use super::order::{Cursor, TimedBatch, TimedBatches, verify_order};
use super::queries::LabelledQueries;
use super::roles::RoleColumns;
use super::rows::{Parse, Parsed, Schema};
use super::sniff::sniff;
use super::status::ReadStatus;
use super::syntax::{Chunker, FileStart, Syntax, collect_keys};
use super::time_scan::TimeScan;
use super::values::{Decimal, TimeParser, TimeStyle, is_missing, wkt_point};
use crate::parallel::map_ahead;

/// A file whose format and columns are known.
pub struct InputFile {
    source: Source,
    start: FileStart,
    schema: Schema,
    /// The reading that found the format, which a live stream must go on with.
    unread: Option<Chunker>,
}

impl InputFile {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, options: ReadOptions) -> Result<Self, ReadError> {
        let source = Source::open(path).map_err(|error| error.of(&path.display().to_string()))?;
        let status = Arc::clone(&source.status);
        Self::look_at(source, options).map_err(|error| error.of(status.file()))
    }

    fn look_at(source: Source, options: ReadOptions) -> Result<Self, ReadError> {
        let (text, is_unicode) = source.text()?;
        let mut chunker = Chunker::new(text, source.is_live());
        let mut start = sniff(&mut chunker, &options)?;
        let mut unread = Some(chunker.begin(start.syntax, start.skipped)?);
        if !matches!(start.syntax, Syntax::Delimited(_)) && !source.is_live() {
            // A key such as `op` may first turn up on the last line.
            for keys in map_ahead(unread.take().into_iter().flatten(), |chunk| {
                chunk.map(|chunk| collect_keys(&chunk))
            }) {
                keys?.names.iter().for_each(|name| _ = start.keys.add(name));
                if start.keys.names.len() > MAX_COLUMNS {
                    return Err(ReadError::new(format_args!(
                        "there are more than {MAX_COLUMNS} different keys"
                    )));
                }
            }
        }
        let role_columns = RoleColumns::choose(&start, &options)?;
        let column = |role| {
            start.sample.iter().filter_map({
                let column = role_columns.get(role);
                move |row| Some(row.get(column?)?.trim_ascii()).filter(|cell| !is_missing(cell))
            })
        };
        let numbers = Role::ALL
            .into_iter()
            .filter(|&role| role.is_coordinate() || role == Role::Radius)
            .flat_map(column);
        let is_optional = |column: usize| {
            let roles = [Role::Kind, Role::Op, Role::K, Role::Radius, Role::Of];
            roles.iter().any(|&role| role_columns.get(role) == Some(column))
                || start.has_header && start.keys.names[column].is_empty()
        };
        let mut time_parser = TimeParser::new(&options, column(Role::Time).next());
        time_parser.order = column(Role::Date)
            .chain(column(Role::Time))
            .find_map(|cell| time_parser.read(cell).ok()?.proves);
        let schema = Schema {
            syntax: start.syntax,
            keys: start.keys.clone(),
            space: role_columns.space.unwrap_or_default(),
            time_parser,
            decimal: Decimal::of(numbers, start.syntax == Syntax::Delimited(b';')),
            padded: start.padded,
            is_unicode,
            least_width: (0..start.keys.names.len())
                .rposition(|column| !is_optional(column))
                .map_or(0, |last| last + 1),
            role_columns: role_columns.clone(),
            options,
        };
        Ok(Self { source, start, schema, unread })
    }

    /// The file's name, progress and warnings.
    pub fn status(&self) -> Arc<ReadStatus> {
        Arc::clone(&self.source.status)
    }

    /// Whether this is standard input.
    pub fn is_live(&self) -> bool {
        self.source.is_live()
    }

    /// Whether it has a column of kinds.
    pub fn has_kinds(&self) -> bool {
        self.schema.role_columns.get(Role::Kind).is_some()
    }

    fn sample(&self, role: Role) -> impl Iterator<Item = &[u8]> {
        let column = self.schema.role_columns.get(role);
        self.start
            .sample
            .iter()
            .filter_map(move |row| Some(row.get(column?)?.trim_ascii()))
            .filter(|cell| !is_missing(cell))
    }

    /// How it writes its times, if it has any.
    pub fn time_style(&self) -> Option<TimeStyle> {
        self.schema.role_columns.get(Role::Time)?;
        let reading = self.sample(Role::Time).next().map(|cell| self.schema.time_parser.read(cell));
        reading.map(|reading| reading.map_or(TimeStyle::Dated, |reading| reading.style))
    }

    /// The space that the file states.
    fn stated_space(&self) -> Option<Space> {
        let srid = self.sample(Role::X).find_map(|cell| wkt_point(cell)?.1);
        self.schema.role_columns.space.or(srid
            .map(|srid| if (4000..5000).contains(&srid) { Space::Sphere } else { Space::Plane }))
    }

    /// The one space of all the files. Bare well-known text follows the other files, and failing
    /// that is in degrees if its first points can be.
    pub fn common_space<'a>(
        inputs: impl Iterator<Item = &'a InputFile> + Clone,
    ) -> Result<Option<Space>, ReadError> {
        let mut stated = inputs
            .clone()
            .filter_map(|input| Some((input.source.status.file(), input.stated_space()?)));
        let Some((first, space)) = stated.next() else {
            let mut points = inputs
                .flat_map(|input| input.sample(Role::X))
                .filter_map(|cell| wkt_point(cell)?.0)
                .peekable();
            let is_any = points.peek().is_some();
            let in_degrees = points.all(|[x, y]| Point::checked(Space::Sphere, x, y).is_ok());
            return Ok(is_any.then_some(if in_degrees { Space::Sphere } else { Space::Plane }));
        };
        match stated.find(|other| other.1 != space) {
            Some((other, its)) => Err(ReadError::new(format_args!(
                "{first} is on the {space}, but {other} is on the {its}; they must agree"
            ))),
            None => Ok(Some(space)),
        }
    }

    /// One line on which columns were chosen.
    pub fn describe(&self, space: Space) -> String {
        let chosen = Role::ALL.iter().filter_map(|&role| {
            let column = self.schema.role_columns.get(role)?;
            let name = self.schema.keys.names[column].escape_debug().to_string();
            Some(format!(
                "{}={}",
                role.name(space),
                if name.is_empty() { (column + 1).to_string() } else { name }
            ))
        });
        let numbered = if self.schema.role_columns.get(Role::Id).is_none() {
            " (ids are row numbers)"
        } else {
            ""
        };
        format!(
            "{}: {}{numbered}",
            self.source.status.file(),
            chosen.collect::<Vec<_>>().join(", ")
        )
    }

    /// The updates of all the files, in time order and then in the order given.
    pub fn updates(inputs: Vec<Self>, space: Space) -> Result<Cursor<UpdateRows>, ReadError> {
        let (mut streams, mut first_number, count) = (Vec::new(), 1, inputs.len());
        for (i, input) in inputs.into_iter().enumerate() {
            // Row numbers run on from file to file, or different objects would share an id.
            let must_count = input.schema.role_columns.get(Role::Id).is_none() && i + 1 < count;
            let (batches, records) = input.batches(space, first_number, must_count)?;
            streams.push(batches);
            first_number += if must_count { records } else { 0 };
        }
        Ok(Cursor::new(order::merge(streams)))
    }

    /// The queries, in time order.
    pub fn queries(self, space: Space) -> Result<Cursor<LabelledQueries>, ReadError> {
        Ok(Cursor::new(self.batches(space, 1, false)?.0))
    }

    fn chunks(&mut self) -> Result<Chunker, ReadError> {
        match self.unread.take() {
            Some(chunker) => Ok(chunker),
            None => Chunker::new(self.source.text()?.0, false)
                .begin(self.start.syntax, self.start.skipped),
        }
    }

    fn time_scan(&mut self, must_count: bool) -> Result<TimeScan, ReadError> {
        let (schema, mut all) = (self.schema.clone(), TimeScan::default());
        for time_scan in
            map_ahead(self.chunks()?, move |chunk| chunk.map(|chunk| TimeScan::of(&schema, &chunk)))
        {
            all = all.then(time_scan?);
            if self.schema.time_parser.order.is_none() && all.proves.is_some() {
                self.schema.time_parser.order = all.proves;
                return self.time_scan(must_count);
            }
            let may_learn_more = must_count
                || self.schema.time_parser.order.is_none()
                    && self.time_style() == Some(TimeStyle::Dated);
            if all.is_unsorted && !may_learn_more {
                break;
            }
        }
        Ok(all)
    }

    /// The rows in time order, and the count of records if `must_count`.
    fn batches<R: Parse>(
        mut self,
        space: Space,
        first_number: u64,
        must_count: bool,
    ) -> Result<(TimedBatches<R>, u64), ReadError> {
        let status = self.status();
        let blame = |error: ReadError| error.of(status.file());
        self.schema.space = space;
        if self.is_live() {
            if must_count {
                return Err(blame(ReadError::new(
                    "without an id column, it must be the last of the --updates",
                )));
            }
            self.expect_later_keys();
            let lateness = self.schema.options.lateness;
            return Ok((
                order::live(self.parsed(first_number).map_err(blame)?, lateness, status),
                0,
            ));
        }
        let needs_scan = must_count || self.schema.role_columns.get(Role::Time).is_some();
        let time_scan = if needs_scan {
            self.time_scan(must_count).map_err(blame)?
        } else {
            TimeScan::default()
        };
        // Skipping every row of a file whose dates are in doubt would help no one.
        self.schema.options.skip_bad &= !time_scan.is_ambiguous;
        let sort_rows = self.schema.options.sort_rows;
        let parsed = self.parsed(first_number).map_err(blame)?;
        let batches = match time_scan.is_unsorted {
            true => order::sort(parsed, sort_rows)?,
            false => verify_order(parsed, status.file().to_owned()),
        };
        Ok((batches, time_scan.records))
    }

    /// Live JSON cannot be searched for keys beforehand, so the roles' own names always count.
    fn expect_later_keys(&mut self) {
        let Schema { syntax, keys, role_columns, space, options, .. } = &mut self.schema;
        let is_needed = |role: Role| {
            options.purpose == Purpose::Updates
                && !matches!(role, Role::Kind | Role::Op | Role::X | Role::Y)
        };
        for role in Role::ALL
            .into_iter()
            .filter(|&role| options.purpose.uses(role) && !is_needed(role) && role != Role::Date)
        {
            let name = role.name(*space);
            if !matches!(syntax, Syntax::Delimited(_))
                && role_columns.get(role).is_none()
                && !keys.names.iter().any(|key| key == name)
            {
                role_columns.set(role, keys.add(name));
            }
        }
    }

    /// The rows in file order.
    fn parsed<R: Parse>(mut self, mut number: u64) -> Result<TimedBatches<R>, ReadError> {
        let (chunks, status, schema) = (self.chunks()?, self.status(), self.schema);
        // Live queries come a few at a time, and passing them between threads would delay them.
        let is_prompt = self.source.is_live() && schema.options.purpose != Purpose::Updates;
        let parse = move |chunk: Result<_, _>| match chunk {
            Ok(chunk) => schema.parse::<R>(&chunk),
            Err(error) => Parsed { error: Some(error), ..Parsed::default() },
        };
        let parsed: Box<dyn Iterator<Item = Parsed<R>> + Send> = if is_prompt {
            Box::new(chunks.map(parse))
        } else {
            Box::new(map_ahead(chunks, parse))
        };
        Ok(Box::new(parsed.flat_map(move |mut parsed| {
            for &(row, record) in &parsed.unnamed {
                parsed.rows.set_id(
                    row as usize,
                    itoa::Buffer::new().format(number + u64::from(record)).as_bytes(),
                );
            }
            number += parsed.records;
            status.add(parsed.warning_counts);
            let error = parsed.error.map(|error| Err(error.of(status.file())));
            [Ok(TimedBatch { rows: parsed.rows, watermark: EventTime::START })]
                .into_iter()
                .chain(error)
        })))
    }
}
