//! An opened file.

use std::path::Path;
use std::sync::Arc;

use nearflow_model::{EventTime, UpdateRows};
use nearflow_spatial::Space;

use super::columns::Role;
use super::error::ReadError;
use super::formats::{MemoryTable, RecordFile};
use super::options::{FieldChoice, Purpose, ReadOptions};
use super::order;
use super::order::{Cursor, TimedBatch, TimedBatches, verify_order, warn_of_last_leap};
use super::queries::LabelledQueries;
use super::roles::{RoleChoice, Sample, choose_roles};
use super::row_key::{IdVerdict, judge_id};
use super::rows::{Parse, Parsed, parse_chunk};
use super::schema::Schema;
use super::status::ReadStatus;
use super::syntax::{Chunks, Syntax};
use super::time_scan::TimeScan;
use super::trial::refusal;
use super::values::is_polygon;
use super::values::{CoordinateUnit, TimeStyle};
use crate::parallel::map_ahead;

/// The chunks whose times are scanned before the order of the rest is presumed.
const CHUNKS_TO_PRESUME_FROM: usize = 8;

/// A file whose format and columns are known.
pub struct InputFile {
    pub(super) file: RecordFile,
    pub(super) schema: Schema,
    pub(super) choice: RoleChoice,
    /// The options that say what another file has shown: that its numeric times are dates.
    pub inferred_time_format: Option<String>,
    may_presume_order: bool,
}

impl InputFile {
    /// Opens a file, or standard input for `-`.
    pub fn open(path: &Path, options: ReadOptions) -> Result<Self, ReadError> {
        let file = RecordFile::open(path, &options)?;
        let status = Arc::clone(&file.source.status);
        Self::look_at(file, options).map_err(|error| error.of(status.file()))
    }

    /// Takes a table in memory for a file.
    pub fn of_table(table: Arc<MemoryTable>, options: ReadOptions) -> Result<Self, ReadError> {
        let name = table.name.clone();
        RecordFile::of_table(table)
            .and_then(|file| Self::look_at(file, options))
            .map_err(|error| error.of(&name))
    }

    fn look_at(mut file: RecordFile, options: ReadOptions) -> Result<Self, ReadError> {
        let mut choice = choose_roles(&file.start, &options)?;
        if !choice.problems.is_empty() {
            return Err(refusal(&file.start, &options, &choice));
        }
        choice.suspicions.extend(file.start.suspicion.take());
        let role_columns = std::mem::take(&mut choice.role_columns);
        let schema = Schema::new(&file.start, role_columns, options, file.source.is_unicode);
        let mut input =
            Self { file, schema, choice, inferred_time_format: None, may_presume_order: false };
        input.choice.rival_id.map_or(Ok(()), |rival| input.judge_id(rival))?;
        input.look_for_fields()?;
        Ok(input)
    }

    fn look_for_fields(&mut self) -> Result<(), ReadError> {
        let (is_live, Schema { options, keys, syntax, .. }) = (self.is_live(), &self.schema);
        if options.purpose != Purpose::Updates {
            let is_ignored = !self.has_role(Role::Where) && options.fields == FieldChoice::None;
            let warning =
                "its column `where` is ignored; with --fields, that holds each query's filter";
            self.choice.suspicions.extend(
                (is_ignored && keys.names.iter().any(|name| name == "where"))
                    .then(|| warning.to_owned()),
            );
            let is_timed = options.purpose == Purpose::Fences
                && keys.names.iter().any(|name| name == "time" || name == "op");
            let warning =
                "a fence holds from the first report to the last, so `time` and `op` are ignored";
            self.choice.suspicions.extend(is_timed.then(|| warning.to_owned()));
            return Ok(());
        }
        if is_live && syntax.is_json() && options.fields == FieldChoice::All {
            let warning = "the fields are the keys of its first records; if more will come, name them all with --fields";
            self.choice.suspicions.push(warning.to_owned());
        }
        self.schema.choose_fields(is_live)
    }

    /// The names of its fields, in the order of `--fields` or of its columns.
    pub fn field_names(&self) -> impl Iterator<Item = &str> {
        self.schema.fields.iter().map(|field| field.name.as_str())
    }

    /// Has a query refused if its filter names any other field than these.
    pub fn expect_fields(&mut self, names: &[String]) {
        self.schema.known_fields = Some(names.into());
    }

    /// Has a long file that starts in time order read only once. If the rest proves otherwise, the reading fails, and
    /// its status [says why](ReadStatus::needs_scan). The rows before that must then be thrown away.
    pub fn presume_order(&mut self) {
        self.may_presume_order = true;
    }

    /// Gives the id's role to `rival`, if the column that has it is only a row's key.
    fn judge_id(&mut self, rival: usize) -> Result<(), ReadError> {
        let (mut schema, is_live) = (self.schema.clone(), self.is_live());
        let chunks = if is_live {
            schema.syntax = Syntax::Decoded("line");
            Box::new([Ok(self.file.start.sample_chunk())].into_iter())
        } else {
            let mut needed = schema.role_columns.needed(&[&Role::TIME[..], &[Role::Id]].concat());
            needed.push((Role::Id, rival));
            self.file.chunks(&needed)?
        };
        let (start, id) = (&self.file.start, schema.role_columns.get(Role::Id).unwrap_or(rival));
        let doubt = match judge_id(&schema, rival, chunks)? {
            IdVerdict::Replace => {
                self.schema.role_columns.set(Role::Id, Some(rival));
                return Ok(());
            }
            IdVerdict::Keep if !is_live => return Ok(()),
            IdVerdict::Keep => "a live stream cannot show whether it ever repeats",
            IdVerdict::Suspect => "differs on every row",
        };
        self.choice.suspicions.push(format!(
            "{} is the id, but {doubt}; if {} names the objects, add {}",
            start.quoted(id),
            start.quoted(rival),
            schema.options.hint(&[("id", start.spelled(rival))])
        ));
        Ok(())
    }

    /// The file's name, progress and warnings.
    pub fn status(&self) -> Arc<ReadStatus> {
        Arc::clone(&self.file.source.status)
    }

    /// The file's name, as messages give it.
    pub fn name(&self) -> &str {
        self.file.source.status.file()
    }

    /// Its format, and what that is wrapped in.
    pub fn format(&self) -> String {
        let start = &self.file.start;
        let path = start.records_path.iter().map(|path| format!("with its records at {path:?}"));
        let layers = self.file.source.layers.iter().rev().map(|layer| format!("in {layer}"));
        Vec::from_iter([start.format.clone()].into_iter().chain(path).chain(layers)).join(", ")
    }

    /// What its start suggests may be misread, each as a line.
    pub fn suspicions(&self) -> impl Iterator<Item = String> {
        self.choice.suspicions.iter().map(|suspicion| format!("{}: {suspicion}", self.name()))
    }

    /// Whether this is standard input.
    pub fn is_live(&self) -> bool {
        self.file.source.is_live()
    }

    pub(super) fn has_role(&self, role: Role) -> bool {
        self.schema.role_columns.get(role).is_some()
    }

    /// Whether it has a column of kinds.
    pub fn has_kinds(&self) -> bool {
        self.has_role(Role::Kind)
    }

    /// The number of the column of ids, from 0.
    pub fn id_column(&self) -> Option<usize> {
        self.schema.role_columns.get(Role::Id)
    }

    /// The same, for the times.
    pub fn time_column(&self) -> Option<usize> {
        self.schema.role_columns.get(Role::Time)
    }

    /// The role's cell in each sampled row.
    pub(super) fn sample_cells(&self, role: Role) -> impl Iterator<Item = &[u8]> {
        Sample(&self.file.start.sample.rows).cells(self.schema.role_columns.get(role))
    }

    /// How it writes its times, if it has any.
    pub fn time_style(&self) -> Option<TimeStyle> {
        let first = self.schema.sample_times(&self.file.start).into_iter().next()?;
        Some(self.schema.time_parser.read(&first).map_or(TimeStyle::Dated, |reading| reading.style))
    }

    /// Which columns were chosen, as `--columns` would say it.
    pub fn roles(&self, space: Space) -> String {
        let (role_columns, mut roles) = (&self.schema.role_columns, Role::ALL);
        if role_columns.is_y_first && role_columns.point_column().is_some() {
            roles.swap(Role::X as usize, Role::Y as usize);
        }
        let has_polygons = self.sample_cells(Role::X).next().is_some_and(is_polygon);
        let shown = roles.iter().filter(|role| !has_polygons || !Role::POINT.contains(role));
        let chosen = shown.filter_map(|&role| {
            let column = role_columns.get(role)?;
            let name = self.schema.keys.names[column].escape_debug().to_string();
            let name = if name.is_empty() { (column + 1).to_string() } else { name };
            Some(
                match Role::POINT
                    .iter()
                    .position(|&axis| axis == role)
                    .map(|axis| role_columns.units[axis])
                {
                    Some(CoordinateUnit::Fraction(divisor)) => {
                        format!("{}={name}/{divisor:e}", role.name(space))
                    }
                    _ => format!("{}={name}", role.name(space)),
                },
            )
        });
        let numbered = if self.has_role(Role::Id) { "" } else { " (ids are row numbers)" };
        let dates = self
            .inferred_time_format
            .as_ref()
            .map(|hint| format!(" (times are dates, as by {hint})"));
        let polygons = if has_polygons { " (its geometries are polygons)" } else { "" };
        format!(
            "{}{numbered}{polygons}{}",
            Vec::from_iter(chosen).join(", "),
            dates.unwrap_or_default()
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

    /// With at least the columns of these roles.
    fn chunks(&mut self, roles: &[Role]) -> Result<Chunks, ReadError> {
        let mut needed = self.schema.role_columns.needed(roles);
        // Fields are read as text, as a kind is.
        let fields = self.schema.fields.iter().filter(|_| roles.contains(&Role::Kind));
        needed.extend(fields.map(|field| (Role::Kind, field.column)));
        self.file.chunks(&needed)
    }

    fn time_scan(&mut self, must_count: bool) -> Result<TimeScan, ReadError> {
        let (schema, mut all) = (self.schema.clone(), TimeScan::default());
        let is_dated = self.time_style() == Some(TimeStyle::Dated);
        let scans = map_ahead(self.chunks(&Role::TIME)?, move |chunk| {
            chunk.map(|chunk| TimeScan::of(&schema, chunk))
        });
        for (number, time_scan) in (1..).zip(scans) {
            all = all.then(time_scan?);
            if self.schema.time_parser.order.is_none() && all.proves.is_some() {
                self.schema.time_parser.order = all.proves;
                return self.time_scan(must_count);
            }
            let may_learn_more = must_count || self.schema.time_parser.order.is_none() && is_dated;
            if all.is_unsorted && !may_learn_more {
                break;
            }
            let is_settled = !(must_count || all.is_unsorted || all.is_ambiguous);
            if self.may_presume_order && number == CHUNKS_TO_PRESUME_FROM && is_settled {
                all.is_presumed = true;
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
            let ReadOptions { lateness, purpose, .. } = self.schema.options;
            return Ok((
                order::live(
                    self.parsed(first_number, false).map_err(blame)?,
                    lateness,
                    purpose != Purpose::Updates,
                    status,
                ),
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
        let is_report =
            self.schema.options.purpose == Purpose::Updates && self.has_role(Role::Time);
        let parsed = self.parsed(first_number, time_scan.is_presumed).map_err(blame)?;
        let own = Arc::clone(&status);
        let disorder = move || match time_scan.is_presumed {
            true => own.ask_for_scan(),
            false => ReadError::System("the file changed while it was being read".to_owned())
                .of(own.file()),
        };
        let batches = match time_scan.is_unsorted {
            true => order::sort(parsed, sort_rows)?,
            false => verify_order(parsed, disorder),
        };
        Ok((
            if is_report { warn_of_last_leap(batches, status) } else { batches },
            time_scan.records,
        ))
    }

    /// Live JSON cannot be searched for keys beforehand, so the roles' own names always count.
    fn expect_later_keys(&mut self) {
        let Schema { syntax, keys, role_columns, space, options, .. } = &mut self.schema;
        let is_needed = |role: Role| {
            options.purpose == Purpose::Updates
                && !matches!(role, Role::Kind | Role::Op | Role::X | Role::Y)
                || role == Role::Where && options.fields == FieldChoice::None
        };
        for role in Role::ALL
            .into_iter()
            .filter(|&role| options.purpose.uses(role) && !is_needed(role) && !role.is_qualifier())
        {
            let name = role.name(*space);
            if syntax.is_json()
                && role_columns.get(role).is_none()
                && !keys.names.iter().any(|key| key == name)
            {
                role_columns.set(role, Some(keys.add(name)));
            }
        }
    }

    /// The rows in file order. `is_presumed` is as in their [`TimeScan`].
    fn parsed<R: Parse>(
        mut self,
        mut number: u64,
        is_presumed: bool,
    ) -> Result<TimedBatches<R>, ReadError> {
        let (chunks, status, schema) = (self.chunks(&Role::ALL)?, self.status(), self.schema);
        let lacks_date_order = is_presumed && schema.time_parser.order.is_none();
        // Live queries come a few at a time, and passing them between threads would delay them.
        let is_prompt = self.file.source.is_live() && schema.options.purpose != Purpose::Updates;
        let parse = move |chunk: Result<_, _>| match chunk {
            Ok(chunk) => parse_chunk::<R>(&schema, &chunk),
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
            let error = match lacks_date_order && parsed.has_date_order {
                true => Some(Err(status.ask_for_scan())),
                false => parsed.error.map(|error| Err(error.of(status.file()))),
            };
            [Ok(TimedBatch { rows: parsed.rows, watermark: EventTime::START })]
                .into_iter()
                .chain(error)
        })))
    }
}
