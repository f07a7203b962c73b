//! What a cell could say about time, before it is known whether its column is the time.

use std::ops::Range;

use super::times::{TimeFault, TimeParser, TimeStyle};
use crate::read::options::ReadOptions;

/// From 2001 to 2049. Counts and measures seldom fall in it, in any of the units of time.
const EPOCH_SECONDS: Range<i128> = 1_000_000_000..2_500_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum TimeShape {
    /// A date with a time of day.
    Moment,
    /// A number that, counted from 1970, is a time of our days.
    Epoch,
    DateAlone,
    TimeOfDay,
    Number,
    Other,
}

impl TimeShape {
    pub fn of(cell: &[u8]) -> Self {
        let parser = TimeParser::new(&ReadOptions::default(), None);
        let has_clock =
            cell.contains(&b':') || cell.windows(2).any(|pair| matches!(pair, [b'T', b'0'..=b'9']));
        match parser
            .read(cell)
            .map(|reading| (reading.style, reading.time.as_nanos() / 1_000_000_000))
        {
            Ok((TimeStyle::Numeric(_), seconds)) if EPOCH_SECONDS.contains(&seconds) => Self::Epoch,
            Ok((TimeStyle::Numeric(_), _)) => Self::Number,
            Ok(_) | Err(TimeFault::Ambiguous) if has_clock => Self::Moment,
            Ok(_) | Err(TimeFault::Ambiguous) => Self::DateAlone,
            Err(_)
                if cell.contains(&b':')
                    && parser.read(&[b"2000-01-01 ", cell].concat()).is_ok() =>
            {
                Self::TimeOfDay
            }
            Err(_) => Self::Other,
        }
    }
}
