//! A date and a time of day in cells of their own, either of which may be a number.

use std::borrow::Cow;

use jiff::SignedDuration;
use jiff::civil::{self, DateTime, Time};

use super::numbers::Decimal;

const DAY_MILLISECONDS: f64 = 864e5;

/// What a time of day counts, if it is a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ClockUnit {
    /// `080001`, which may have lost its leading zeros.
    HoursMinutesSeconds,
    /// `0800`.
    HoursMinutes,
    Hours,
    /// A spreadsheet's `0.3333`.
    Days,
}

impl ClockUnit {
    /// None if the cells do not show it: `28801` may be seconds, and `800` hours and minutes or not.
    pub fn of<'a>(
        cells: impl Iterator<Item = &'a [u8]> + Clone,
        counts_hours: bool,
    ) -> Option<Self> {
        let digits = |cell: &[u8]| cell.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let unit = match cells.clone().map(digits).max()? {
            _ if counts_hours => Self::Hours,
            1 if cells.clone().any(|cell| cell.len() > 2) => Self::Days,
            4 if cells.clone().all(|cell| cell.len() == 4) => Self::HoursMinutes,
            5 | 6 => Self::HoursMinutesSeconds,
            _ => return None,
        };
        cells.into_iter().all(|cell| unit.read(cell).is_some()).then_some(unit)
    }

    pub fn read(self, cell: &[u8]) -> Option<Time> {
        let number = Decimal::Either.parse(cell).ok()?;
        let sixties = |number: f64| {
            Some(number % 100.0)
                .filter(|&part| part < 60.0)
                .map(|part| ((number / 100.0).trunc(), part))
        };
        let seconds = match self {
            Self::Days => number * 86_400.0,
            Self::Hours => number * 3600.0,
            Self::HoursMinutes => {
                sixties(number).map(|(hours, minutes)| hours * 3600.0 + minutes * 60.0)?
            }
            Self::HoursMinutesSeconds => {
                let (rest, seconds) = sixties(number)?;
                sixties(rest).map(|(hours, minutes)| hours * 3600.0 + minutes * 60.0 + seconds)?
            }
        };
        let milliseconds = Some((seconds * 1e3).round())
            .filter(|count| (0.0..DAY_MILLISECONDS).contains(count))?;
        Some(Time::midnight() + SignedDuration::from_millis(milliseconds as i64))
    }
}

/// A spreadsheet's days since 1899-12-30, from 1954 to 2119. It keeps them in a float, so they are
/// rounded to the millisecond.
pub(super) fn day_number(cell: &[u8]) -> Option<DateTime> {
    let days = Decimal::Either.parse(cell).ok().filter(|days| (2e4..8e4).contains(days))?;
    Some(
        civil::date(1899, 12, 30).at(0, 0, 0, 0)
            + SignedDuration::from_millis((days * DAY_MILLISECONDS).round() as i64),
    )
}

/// The date of a cell that has only that, spelled so that a time of day can follow.
pub(crate) fn spelled_date(cell: &[u8]) -> Cow<'_, [u8]> {
    // With six digits it would be a date without separators.
    match Some(cell)
        .filter(|cell| cell.len() == 5 || cell.get(5) == Some(&b'.'))
        .and_then(day_number)
    {
        Some(day) => Cow::Owned(day.date().to_string().into_bytes()),
        None => Cow::Borrowed(without_midnight(cell)),
    }
}

/// A date without the time of day that spreadsheets and databases give to every date.
pub(crate) fn without_midnight(date: &[u8]) -> &[u8] {
    let Some(colon) = date.iter().position(|&byte| byte == b':') else { return date };
    let clock = date[..colon].iter().rposition(|byte| b" T".contains(byte)).unwrap_or(0);
    let rest = &date[clock + 1..];
    let is_midnight = rest.iter().all(|byte| b"0:.Z".contains(byte)) || rest == b"12:00:00 AM";
    if is_midnight { &date[..clock] } else { date }
}
