//! Times: numbers in any unit, ISO 8601, other dates, and strftime patterns.

use std::fmt::Debug;

use jiff::civil::{self, DateTime};
use jiff::fmt::strtime;
use jiff::fmt::temporal::Pieces;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use nearflow_model::{EventTime, Time};

use super::dates::{DateOrder, Spelled, offset};
use super::day_parts::day_number;
use crate::read::options::{ReadOptions, TimeUnit};

/// The `--time-format` of a spreadsheet's day numbers.
pub(crate) const SPREADSHEET_FORMAT: &str = "spreadsheet";

/// How a file writes its times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum TimeStyle {
    /// As dates.
    Dated,
    /// As numbers in this unit.
    Numeric(TimeUnit),
}

impl TimeStyle {
    /// Whether the times are dates.
    pub fn is_dated(self) -> bool {
        self == Self::Dated
    }
}

/// Reads one time as a file's would be read, with no options.
pub fn parse_time(text: &str) -> Option<Time> {
    TimeParser::new(&ReadOptions::default(), None)
        .read(text.trim().as_bytes())
        .ok()
        .map(|reading| Time::from_nanos(reading.time.as_nanos()))
}

/// Reads a zone's name, such as `Europe/Oslo`, or an offset, such as `+01:00`.
pub fn parse_zone(text: &str) -> Result<TimeZone, String> {
    match offset(text) {
        Some(offset) => Ok(TimeZone::fixed(offset)),
        None => {
            TimeZone::get(text).map_err(|_| "a zone is like Europe/Oslo, UTC or +01:00".to_owned())
        }
    }
}

/// A decimal number times 10 to the `shift`, rounded towards zero. Floats would lose nanoseconds.
pub(super) fn scaled(text: &[u8], shift: i32) -> Option<i128> {
    let (negative, text) = match text {
        [b'-', rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    };
    let (mut digits, mut shift, mut seen_digit, mut seen_point) = (0_i128, shift, false, false);
    for (i, &byte) in text.iter().enumerate() {
        match byte {
            b'0'..=b'9' if digits < 10_i128.pow(36) => {
                (digits, seen_digit) = (digits * 10 + i128::from(byte - b'0'), true);
                shift -= i32::from(seen_point);
            }
            b'0'..=b'9' if seen_point => {}
            b'.' | b',' if !seen_point => seen_point = true,
            b'e' | b'E' => {
                shift =
                    shift.checked_add(std::str::from_utf8(&text[i + 1..]).ok()?.parse().ok()?)?;
                break;
            }
            _ => return None,
        }
    }
    let power = 10_i128.checked_pow(shift.unsigned_abs());
    let size = if shift < 0 {
        power.map_or(0, |power| digits / power)
    } else {
        digits.checked_mul(power?)?
    };
    seen_digit.then_some(if negative { -size } else { size })
}

/// A number of at most 19 characters, with no sign and no exponent. Nearly every numeric time is
/// one, and it needs no 128-bit division.
struct ShortDecimal {
    whole: u64,
    fraction: u64,
    decimals: u32,
}

impl ShortDecimal {
    #[inline]
    fn parse(text: &[u8]) -> Option<Self> {
        let digits = |text: &[u8]| {
            let values =
                text.iter().map(|byte| byte.wrapping_sub(b'0')).take_while(|&one| one < 10);
            values.fold((0, 0), |(number, count), one| (10 * number + u64::from(one), count + 1))
        };
        let (whole, length) = (1..=19).contains(&text.len()).then(|| digits(text))?;
        let rest = match &text[length..] {
            [b'.', rest @ ..] if length > 0 => rest,
            [] => &[],
            _ => return None,
        };
        let (fraction, decimals) = digits(rest);
        (decimals == rest.len()).then_some(Self { whole, fraction, decimals: decimals as u32 })
    }

    /// As [`scaled`], for a `shift` of at most 9.
    #[inline]
    fn scaled(&self, shift: u32) -> i128 {
        let fraction = match shift.checked_sub(self.decimals) {
            Some(zeros) => self.fraction * 10_u64.pow(zeros),
            None => self.fraction / 10_u64.pow(self.decimals - shift),
        };
        i128::from(self.whole) * i128::from(10_u64.pow(shift)) + i128::from(fraction)
    }
}

/// Why a cell is not a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimeFault {
    Unknown,
    OffFormat,
    Ambiguous,
    AgainstOrder,
    OutOfRange,
}

impl TimeFault {
    pub fn advice(self) -> &'static str {
        match self {
            Self::Unknown => {
                "this is neither a number nor a date that can be told; describe it with --time-format (strftime)"
            }
            Self::OffFormat => "this does not fit --time-format, or lacks a date",
            Self::Ambiguous => {
                "the file does not show whether the day or the month comes first; \
                 add --time-format, such as '%d/%m/%Y %H:%M:%S' or '%m/%d/%Y %H:%M:%S'"
            }
            Self::AgainstOrder => {
                "day and month are the other way round in other rows; --time-format can say which is right"
            }
            Self::OutOfRange => "this time is out of range; --time-unit may be wrong",
        }
    }
}

/// A time, and what its spelling showed.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ParsedTime {
    pub time: EventTime,
    pub style: TimeStyle,
    /// The only order in which it is a date.
    pub proves: Option<DateOrder>,
    /// Whether the local clocks showed this time twice, or skipped it.
    pub in_clock_change: bool,
}

/// Reads the times of one file.
#[derive(Clone, Debug)]
pub(crate) struct TimeParser {
    format: Option<String>,
    unit: Option<TimeUnit>,
    zone: Option<TimeZone>,
    pub order: Option<DateOrder>,
}

impl TimeParser {
    /// One `--time-format` is given for all files, so a file whose `first` time is plain without
    /// it, and does not fit it, is read without it.
    pub fn new(options: &ReadOptions, first: Option<&[u8]>) -> Self {
        let plain = Self {
            format: None,
            unit: options.time_unit,
            zone: options.time_zone.clone(),
            order: None,
        };
        let formatted = Self { format: options.time_format.clone(), ..plain.clone() };
        // Day numbers and dates without separators cannot be meant for dates that are spelled out.
        let is_for_numbers = options
            .time_format
            .as_deref()
            .is_some_and(|format| format == SPREADSHEET_FORMAT || format.starts_with("%Y%m%d"));
        let is_plain = |cell: &[u8]| {
            scaled(cell, 0).is_some()
                || Pieces::parse(cell).is_ok()
                || is_for_numbers && plain.read(cell).is_ok()
        };
        if first.is_some_and(|cell| formatted.read(cell).is_err() && is_plain(cell)) {
            plain
        } else {
            formatted
        }
    }

    pub fn with_format(&self, format: Option<&str>) -> Self {
        Self { format: format.map(str::to_owned), ..self.clone() }
    }

    pub fn format(&self) -> Option<&str> {
        self.format.as_deref()
    }

    pub fn read(&self, cell: &[u8]) -> Result<ParsedTime, TimeFault> {
        if let Some(format) = &self.format {
            if format == SPREADSHEET_FORMAT {
                return self.dated(day_number(cell).ok_or(TimeFault::OffFormat)?, None);
            }
            let fields = strtime::parse(format, cell).map_err(|_| TimeFault::OffFormat)?;
            if let Ok(stamp) = fields.to_timestamp() {
                return self.dated(Offset::UTC.to_datetime(stamp), Some(Offset::UTC));
            }
            // A date without any time of day is midnight.
            let local = fields.to_datetime().map_err(|_| TimeFault::OffFormat)?;
            return self.dated(local, fields.offset());
        }
        let short = ShortDecimal::parse(cell);
        let whole = match &short {
            Some(short) => Some(short.whole.into()),
            None => scaled(cell, 0),
        };
        if let Some(whole) = whole {
            let by_size = [(11, 9), (14, 6), (17, 3)]
                .iter()
                .find(|(digits, _)| whole.abs() < 10_i128.pow(*digits));
            let unit = self.unit.unwrap_or(TimeUnit { exponent: by_size.map_or(0, |unit| unit.1) });
            let nanoseconds = match short {
                Some(short) => short.scaled(unit.exponent),
                None => scaled(cell, unit.exponent as i32).ok_or(TimeFault::OutOfRange)?,
            };
            let time = EventTime::from_nanos(nanoseconds);
            let reading = ParsedTime {
                time,
                style: TimeStyle::Numeric(unit),
                proves: None,
                in_clock_change: false,
            };
            return (time.as_nanos() == nanoseconds)
                .then_some(reading)
                .ok_or(TimeFault::OutOfRange);
        }
        if let Ok(pieces) = Pieces::parse(cell) {
            let local = pieces.date().to_datetime(pieces.time().unwrap_or_default());
            // A zone in brackets without an offset is rare, and must not be taken for UTC.
            if pieces.offset().is_some() || pieces.time_zone_annotation().is_none() {
                return self.dated(local, pieces.to_numeric_offset());
            }
        }
        let spelled =
            std::str::from_utf8(cell).ok().and_then(Spelled::parse).ok_or(TimeFault::Unknown)?;
        let fault =
            if self.order.is_some() { TimeFault::AgainstOrder } else { TimeFault::Ambiguous };
        let reading = self.dated(spelled.read(self.order).ok_or(fault)?, spelled.offset)?;
        Ok(ParsedTime { proves: spelled.proves(), ..reading })
    }

    fn dated(&self, local: DateTime, offset: Option<Offset>) -> Result<ParsedTime, TimeFault> {
        let (offset, in_clock_change) = match (offset, &self.zone) {
            (Some(offset), _) => (offset, false),
            (None, None) => (Offset::UTC, false),
            (None, Some(zone)) => match zone.to_ambiguous_timestamp(local).offset() {
                AmbiguousOffset::Unambiguous { offset } => (offset, false),
                AmbiguousOffset::Gap { before, .. } | AmbiguousOffset::Fold { before, .. } => {
                    (before, true)
                }
            },
        };
        let since = local.duration_since(civil::date(1970, 1, 1).at(0, 0, 0, 0)).as_nanos();
        let time = EventTime::from_nanos(since - i128::from(offset.seconds()) * 1_000_000_000);
        Ok(ParsedTime { time, style: TimeStyle::Dated, proves: None, in_clock_change })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOON: i128 = 1_593_518_400_000_000_000;

    fn read(options: &ReadOptions, text: &str) -> Result<i128, TimeFault> {
        TimeParser::new(options, None).read(text.as_bytes()).map(|reading| reading.time.as_nanos())
    }

    #[test]
    fn a_short_decimal_is_read_as_any_other_number() {
        let mut shorts = 0;
        for digits in ["9999999999999999999999", "1000000000500000000001", "0120340560780901203405"]
        {
            for (length, point) in (0..22).flat_map(|length| (0..22).map(move |at| (length, at))) {
                let mut text = digits.as_bytes()[..length].to_vec();
                text.get_mut(point).into_iter().for_each(|byte| *byte = b'.');
                let Some(short) = ShortDecimal::parse(&text) else { continue };
                shorts += 1;
                for shift in [0, 3, 6, 9] {
                    assert_eq!(Some(short.scaled(shift)), scaled(&text, shift as i32), "{text:?}");
                }
            }
        }
        assert!(shorts > 1000);
        let others = ["", ".", "1.2.3", "1e3", "-1", "1,5", "12:30", "2020-06-30"];
        assert!(others.iter().all(|text| ShortDecimal::parse(text.as_bytes()).is_none()));
    }

    #[test]
    fn every_spelling_of_one_moment() {
        let spellings = [
            "1593518400",
            "1593518400000",
            "1593518400000000",
            "1593518400000000000",
            "1.5935184e9",
            "1593518400,0",
            "2020-06-30T12:00:00",
            "2020-06-30 12:00",
            "2020-06-30T12:00:00.000Z",
            "2020-06-30 13:00:00+01",
            "2020-06-30T07:00:00-05:00",
            "2020-06-30 14:00:00 +0200",
            "2020-06-30 12:00:00 UTC",
            "20200630T120000Z",
            "2020/6/30 12:00:00",
            "30.06.2020 12:00",
            "6/30/2020 12:00:00 PM",
            "30-Jun-2020 12:00",
            "June 30, 2020 12:00",
        ];
        for text in spellings {
            assert_eq!(read(&ReadOptions::default(), text), Ok(NOON), "{text}");
        }
        assert_eq!(read(&ReadOptions::default(), "1593518400.000000001"), Ok(NOON + 1));
        assert_eq!(read(&ReadOptions::default(), "2020-06-30"), Ok(NOON - 43_200_000_000_000));
        assert_eq!(read(&ReadOptions::default(), "99999999999"), Ok(99_999_999_999_000_000_000));
    }

    #[test]
    fn doubt_is_refused() {
        assert_eq!(read(&ReadOptions::default(), "01/06/2018 00:00:00"), Err(TimeFault::Ambiguous));
        for text in
            ["30/06/20", "12:00:00", "2020-02-30", "2020-06-30 12:00 CEST", "noon", "-", "1e", "."]
        {
            assert_eq!(read(&ReadOptions::default(), text), Err(TimeFault::Unknown), "{text}");
        }
        assert_eq!(read(&ReadOptions::default(), "1e30"), Err(TimeFault::OutOfRange));
    }

    #[test]
    fn options_settle_it() {
        let format =
            ReadOptions { time_format: Some("%y%m%d %Hh".to_owned()), ..ReadOptions::default() };
        assert_eq!(read(&format, "200630 12h"), Ok(NOON));
        let unit = ReadOptions { time_unit: "ms".parse().ok(), ..ReadOptions::default() };
        assert_eq!(read(&unit, "5"), Ok(5_000_000));
        let zone = ReadOptions { time_zone: parse_zone("+02:00").ok(), ..ReadOptions::default() };
        assert_eq!(read(&zone, "2020-06-30 14:00"), Ok(NOON));
        assert_eq!(read(&zone, "2020-06-30 12:00Z"), Ok(NOON));
    }
}
