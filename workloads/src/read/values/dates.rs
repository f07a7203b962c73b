//! Dates that are not in ISO 8601: `30/06/2020 1:05 PM`, `2020/6/30`, `30 Jun 2020 13:05 UTC`.

use std::fmt::Debug;

use jiff::civil::{Date, DateTime, Time};
use jiff::tz::Offset;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Which of a date's first two numbers is the day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DateOrder {
    DayFirst,
    MonthFirst,
}

/// A date and time, as far as its spelling settles it.
pub(super) struct Spelled {
    /// The date if the day comes first, and if the month does. Most spellings give both the same.
    dates: [Option<Date>; 2],
    time: Time,
    pub offset: Option<Offset>,
}

impl Spelled {
    pub fn parse(text: &str) -> Option<Self> {
        let is_mark = |c: char| matches!(c, '/' | '-' | '.' | ' ' | ',');
        let mut rest = text;
        let mut fields = [""; 3];
        for field in &mut fields {
            rest = rest.trim_start_matches(is_mark);
            let is_word = rest.starts_with(|c: char| c.is_ascii_alphabetic());
            let ends =
                |c: char| if is_word { !c.is_ascii_alphabetic() } else { !c.is_ascii_digit() };
            (*field, rest) = rest.split_at(rest.find(ends).unwrap_or(rest.len()));
        }
        let month = |word: &str| {
            let word = word.to_ascii_lowercase();
            MONTHS
                .iter()
                .position(|name| word.len() >= 3 && name.starts_with(&word))
                .map(|month| month as i8 + 1)
        };
        let date = |year: &str, month: Option<i8>, day: &str| {
            Date::new(year.parse().ok()?, month?, day.parse().ok()?).ok()
        };
        // A year of two digits could be any field, and of any century.
        let dates = match fields {
            [year, middle, day] if year.len() == 4 && month(year).is_none() => {
                [date(year, middle.parse().ok().or(month(middle)), day); 2]
            }
            [_, _, year] if year.len() != 4 => return None,
            [first, second, year] => match (month(first), month(second)) {
                (Some(month), _) => [date(year, Some(month), second); 2],
                (_, Some(month)) => [date(year, Some(month), first); 2],
                _ => {
                    [date(year, second.parse().ok(), first), date(year, first.parse().ok(), second)]
                }
            },
        };
        let (time, offset) = time_of_day(rest.trim_start_matches([' ', ',', 'T']))?;
        dates.iter().any(Option::is_some).then_some(Self { dates, time, offset })
    }

    /// The only order in which this is a date.
    pub fn proves(&self) -> Option<DateOrder> {
        match self.dates {
            [Some(_), None] => Some(DateOrder::DayFirst),
            [None, Some(_)] => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }

    /// None if that depends on an order that is not known, or is no date in the order given.
    pub fn read(&self, order: Option<DateOrder>) -> Option<DateTime> {
        let [day_first, month_first] = self.dates;
        let date = match order.or(self.proves()) {
            Some(DateOrder::DayFirst) => day_first,
            Some(DateOrder::MonthFirst) => month_first,
            None => day_first.filter(|_| day_first == month_first),
        };
        Some(date?.to_datetime(self.time))
    }
}

fn time_of_day(text: &str) -> Option<(Time, Option<Offset>)> {
    if text.is_empty() {
        return Some((Time::midnight(), None));
    }
    let is_clock = |c: char| c.is_ascii_digit() || matches!(c, ':' | '.' | ',');
    let (clock, rest) = text.split_at(text.find(|c| !is_clock(c)).unwrap_or(text.len()));
    let (hour, minutes) = clock.split_once(':')?;
    let (mut hour, rest) = (hour.parse::<u8>().ok()?, rest.trim_start().to_ascii_uppercase());
    let mut zone = rest.as_str();
    for (word, added) in [("AM", 0), ("PM", 12)] {
        if let Some(after) = zone.strip_prefix(word).filter(|_| (1..=12).contains(&hour)) {
            (hour, zone) = (hour % 12 + added, after.trim_start());
        }
    }
    let offset = match zone {
        "" => None,
        "Z" | "UTC" | "GMT" => Some(Offset::UTC),
        _ => Some(offset(
            zone.trim_start_matches("UTC").trim_start_matches("GMT").trim_end_matches(" UTC"),
        )?),
    };
    Some((format!("{hour:02}:{minutes}").parse().ok()?, offset))
}

/// Reads `+01`, `+0100` or `+01:00`.
pub(crate) fn offset(text: &str) -> Option<Offset> {
    let parse = |format: &str| jiff::fmt::strtime::parse(format, text).ok()?.offset();
    ["%:z", "%z", "%:::z"].into_iter().find_map(parse)
}
