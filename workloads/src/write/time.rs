//! Times as output has them.

use nearflow_model::EventTime;

/// The time in UTC, unless its year has more than four digits.
pub fn rfc3339(time: EventTime) -> Option<String> {
    jiff::Timestamp::from_nanosecond(time.as_nanos()).ok().map(|date| date.to_string())
}

/// How times are written: as dates, or as numbers whose unit is 10 to this power of nanoseconds.
#[derive(Clone, Copy, Debug, Default)]
pub struct TimeSpelling(pub Option<u32>);

impl TimeSpelling {
    /// A date that RFC 3339 cannot hold is written in seconds.
    pub fn spell(self, time: EventTime) -> String {
        if let Some(date) = self.0.is_none().then(|| rfc3339(time)).flatten() {
            return date;
        }
        let (exponent, size) = (self.0.unwrap_or(9), time.as_nanos().abs());
        let (unit, sign) = (10_i128.pow(exponent), if time.as_nanos() < 0 { "-" } else { "" });
        let text =
            format!("{sign}{}.{:0width$}", size / unit, size % unit, width = exponent as usize);
        text.trim_end_matches('0').trim_end_matches('.').to_owned()
    }
}
