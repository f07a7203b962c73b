//! The ticks of `watch`.

use std::sync::Arc;
use std::time::Duration;

use nearflow_model::EventTime;
use nearflow_workloads::read::{TimeStyle, TimeUnit};
use nearflow_workloads::write::TimeSpelling;

/// The multiples of a span, and how they are written.
#[derive(Clone, Copy)]
pub struct Ticks {
    every: i128,
    spelling: TimeSpelling,
}

/// That of the updates, or else seconds.
pub(crate) fn spelling_of(style: Option<TimeStyle>) -> TimeSpelling {
    match style {
        Some(TimeStyle::Dated) => TimeSpelling(None),
        Some(TimeStyle::Numeric(TimeUnit { exponent })) => TimeSpelling(Some(exponent)),
        None => TimeSpelling(Some(9)),
    }
}

impl Ticks {
    pub fn new(every: Duration, style: Option<TimeStyle>) -> Self {
        Self { every: every.as_nanos() as i128, spelling: spelling_of(style) }
    }

    pub fn at_or_after(self, time: EventTime) -> EventTime {
        time.plus((-time.as_nanos()).rem_euclid(self.every))
    }

    /// RFC 3339 in UTC, or a number in the updates' unit.
    pub fn label(self, time: EventTime) -> Arc<str> {
        self.spelling.spell(time).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_round_up_and_keep_the_updates_style() {
        let label = |style, milliseconds| {
            let ticks = Ticks::new(Duration::from_millis(250), Some(style));
            ticks.label(
                ticks.at_or_after(EventTime::from_nanos(i128::from(milliseconds) * 1_000_000)),
            )
        };
        let unit = |exponent| TimeStyle::Numeric(TimeUnit { exponent });
        assert_eq!(&*label(unit(9), 9_751), "10");
        assert_eq!(&*label(unit(9), -499), "-0.25");
        assert_eq!(&*label(unit(6), 1), "250");
        assert_eq!(&*label(unit(0), 0), "0");
        assert_eq!(&*label(TimeStyle::Dated, 60_000), "1970-01-01T00:01:00Z");
    }
}
