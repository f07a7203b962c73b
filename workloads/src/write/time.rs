//! Times as output has them.

use nearflow_model::EventTime;

/// The time in UTC, unless its year has more than four digits.
pub fn rfc3339(time: EventTime) -> Option<String> {
    jiff::Timestamp::from_nanosecond(time.as_nanos()).ok().map(|date| date.to_string())
}
