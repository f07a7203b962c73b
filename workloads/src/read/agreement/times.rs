//! Times that only another file can show for what they are.

use crate::read::columns::Role;
use crate::read::error::ReadError;
use crate::read::input_file::InputFile;
use crate::read::options::Purpose;
use crate::read::values::{ClockUnit, SPREADSHEET_FORMAT, TimeParser, TimeShape, TimeStyle};

const YEAR_NANOS: i128 = 366 * 86_400 * 1_000_000_000;
/// Dates without separators, by their number of digits.
const COMPACT_FORMATS: [(usize, &str); 5] = [
    (8, "%Y%m%d"),
    (10, "%Y%m%d%H"),
    (12, "%Y%m%d%H%M"),
    (14, "%Y%m%d%H%M%S%.f"),
    (17, "%Y%m%d%H%M%S%3f"),
];

/// For a date beside a time of day. Only a date of six digits needs one.
const SPLIT_FORMATS: [Option<&str>; 3] = [None, Some("%y%m%d %H%M%S%.f"), Some("%d%m%y %H%M%S%.f")];

struct DateReading {
    format: Option<&'static str>,
    /// The column of the date, if the numbers are only times of day.
    date: Option<usize>,
    parser: TimeParser,
    /// The first time, in nanoseconds.
    first: i128,
}

pub(super) fn reconcile_times(files: &mut [&mut InputFile]) -> Result<(), ReadError> {
    let known = files.iter().find_map(|file| file.first_dated_time());
    for file in files.iter_mut() {
        file.read_numbers_as_dates(known).map_err(|error| error.of(file.name()))?;
    }
    let is_timed = |of_updates: bool| {
        files.iter().any(|file| {
            file.has_role(Role::Time)
                && (file.schema.options.purpose == Purpose::Updates) == of_updates
        })
    };
    let timed = [is_timed(false), is_timed(true)];
    for file in files {
        let matters = timed[1] || timed[0] && file.schema.options.purpose == Purpose::Updates;
        file.name_unused_time(matters).map_err(|error| error.of(file.name()))?;
    }
    Ok(())
}

impl InputFile {
    /// Its first time, if that is plainly a date or counts from 1970.
    fn first_dated_time(&self) -> Option<i128> {
        let first = self.schema.sample_times(&self.file.start).into_iter().next()?;
        let reading = self.schema.time_parser.read(&first).ok()?;
        // 2026050408 counts from 1970 as well as it is a date.
        let is_epoch =
            || TimeShape::of(&first) == TimeShape::Epoch && self.date_readings().is_empty();
        (reading.style == TimeStyle::Dated || is_epoch()).then_some(reading.time.as_nanos())
    }

    /// The ways in which its numeric times could all be dates of our age.
    fn date_readings(&self) -> Vec<DateReading> {
        let (schema, start) = (&self.schema, &self.file.start);
        let times = schema.sample_times(start);
        if !matches!(self.time_style(), Some(TimeStyle::Numeric(_)))
            || schema.options.time_unit.is_some()
        {
            return Vec::new();
        }
        let digits = times[0].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let compact =
            COMPACT_FORMATS.iter().filter(|format| format.0 == digits).map(|format| format.1);
        let whole = compact.chain([SPREADSHEET_FORMAT]).map(|format| (Some(format), None));
        let split = self
            .choice
            .spare_date
            .into_iter()
            .flat_map(|date| SPLIT_FORMATS.map(|format| (format, Some(date))));
        let reading = |(format, date): (Option<&'static str>, Option<usize>)| {
            let mut schema = schema.clone();
            schema.role_columns.set(Role::Date, date);
            schema.time_parser = schema.time_parser.with_format(format);
            schema.learn_date_order(start);
            // A format would pad a time of day that may have no seconds.
            if date.is_some()
                && format.is_some()
                && schema.clock_unit != Some(ClockUnit::HoursMinutesSeconds)
            {
                return None;
            }
            let read = |time: &Vec<u8>| {
                let nanoseconds = schema.time_parser.read(time).ok()?.time.as_nanos();
                (-20 * YEAR_NANOS..130 * YEAR_NANOS).contains(&nanoseconds).then_some(nanoseconds)
            };
            let all: Vec<i128> =
                schema.sample_times(start).iter().map(read).collect::<Option<_>>()?;
            Some(DateReading { format, date, first: *all.first()?, parser: schema.time_parser })
        };
        split.chain(whole).filter_map(reading).collect()
    }

    /// `known` is a time of another file, which is surely a date.
    fn read_numbers_as_dates(&mut self, known: Option<i128>) -> Result<(), ReadError> {
        let times = self.schema.sample_times(&self.file.start);
        let first = times.first().filter(|_| self.schema.options.time_unit.is_none());
        let reading = first.and_then(|first| self.schema.time_parser.read(first).ok());
        let Some(as_number) = reading
            .filter(|reading| !reading.style.is_dated())
            .map(|reading| reading.time.as_nanos())
        else {
            return Ok(());
        };
        let distance = |time: i128| known.map_or(0, |known| (time - known).abs());
        let Some(best) =
            self.date_readings().into_iter().min_by_key(|reading| distance(reading.first))
        else {
            return self.check_counts_from_1970(as_number, distance(as_number));
        };
        let is_day_number = best.format == Some(SPREADSHEET_FORMAT);
        // A whole number of five digits is as likely a count of seconds as of days.
        let is_weak = TimeShape::of(&times[0]) == TimeShape::Epoch
            || is_day_number && !times.concat().iter().any(|byte| b".,".contains(byte));
        let date = best
            .date
            .map(|date| self.schema.options.hint(&[("date", self.file.start.spelled(date))]));
        let format = best.format.map(|format| format!("--time-format '{format}'"));
        let hint = Vec::from_iter(date.into_iter().chain(format)).join(" ");
        let is_closer = known.is_some() && distance(best.first) < distance(as_number);
        let is_plain = !is_weak && !is_day_number && (best.date.is_none() || best.format.is_none());
        if is_closer && (is_plain || distance(best.first) < YEAR_NANOS) {
            self.schema.role_columns.set(Role::Date, best.date);
            self.schema.time_parser = best.parser;
            self.inferred_time_format = Some(hint);
        } else if is_closer && !is_weak {
            return Err(ReadError::new(format_args!(
                "its times are numbers that may be dates, and the other file has dates; add {hint}, or --time-unit s if they count from 1970"
            )));
        } else if known.is_none() && !is_weak {
            self.choice.suspicions.push(format!(
                "its times are taken to count from 1970; if they are dates, add {hint}"
            ));
        } else {
            return self.check_counts_from_1970(as_number, distance(as_number));
        }
        Ok(())
    }

    /// Refuses numbers that are no dates that can be told, and yet `distance` from another file's.
    fn check_counts_from_1970(&self, time: i128, distance: i128) -> Result<(), ReadError> {
        let problem = match self.choice.spare_date {
            Some(date) if distance > YEAR_NANOS && time < YEAR_NANOS => {
                format!(
                    "seem to be times of day beside {}, in a unit that cannot be told",
                    self.file.start.quoted(date)
                )
            }
            _ if distance > 200 * YEAR_NANOS && time > 200 * YEAR_NANOS => {
                "would be centuries after the other file's".to_owned()
            }
            _ => return Ok(()),
        };
        Err(ReadError::new(format_args!(
            "its times are numbers that {problem}; write them as dates, or give their --time-unit if they count from 1970"
        )))
    }

    /// It `matters` if another file's times would be compared with this one's.
    fn name_unused_time(&mut self, matters: bool) -> Result<(), ReadError> {
        let Some(unused) = self.choice.unused_time.take() else { return Ok(()) };
        let (name, start) = (self.file.start.quoted(unused.column), &self.file.start);
        let hint = self.schema.options.hint(&[("time", start.spelled(unused.column))]);
        if unused.is_likely && matters {
            return Err(ReadError::new(format_args!(
                "no column is plainly the time, though {name} may be; add {hint} (or time=none)"
            )));
        }
        self.choice.suspicions.push(format!(
            "it is read without times, though {name} looks like them; to use them, add {hint}"
        ));
        Ok(())
    }
}
