//! The options of `EXPIRE`, `TTL` and their families.

use super::words::{Arguments, integer, is, shown};

const NANOS_A_MILLI: i128 = 1_000_000;

/// How a command spells a key's expiry.
#[derive(Clone, Copy)]
pub struct ExpiryUnit {
    millis: i64,
    /// Since 1970, and not from now.
    is_absolute: bool,
}

impl ExpiryUnit {
    pub fn of(name: &str) -> Self {
        let millis = if name.starts_with('p') { 1 } else { 1000 };
        Self { millis, is_absolute: name.ends_with("at") || name.ends_with("time") }
    }

    fn origin(self, time_of_day: i64) -> i128 {
        if self.is_absolute { time_of_day.into() } else { 0 }
    }

    /// Spells the nanoseconds that are `left` at `time_of_day`.
    pub fn spell(self, left: i128, time_of_day: i64) -> i64 {
        let unit = i128::from(self.millis) * NANOS_A_MILLI;
        ((left + self.origin(time_of_day) + unit / 2) / unit) as i64
    }
}

/// A new expiry for a key, and its conditions.
pub struct NewExpiry {
    millis: i64,
    unit: ExpiryUnit,
    /// `NX`, `XX`, `GT` and `LT`.
    conditions: [bool; 4],
}

impl NewExpiry {
    pub fn parse(name: &str, words: Arguments<'_>) -> Result<Self, String> {
        let (unit, mut conditions) = (ExpiryUnit::of(name), [false; 4]);
        for word in &words[1..] {
            let known = ["nx", "xx", "gt", "lt"].iter().position(|option| is(word, option));
            conditions[known.ok_or_else(|| format!("ERR Unsupported option {}", shown(word)))?] =
                true;
        }
        let [nx, xx, gt, lt] = conditions;
        if nx && (xx || gt || lt) {
            return Err(
                "ERR NX and XX, GT or LT options at the same time are not compatible".to_owned()
            );
        } else if gt && lt {
            return Err("ERR GT and LT options at the same time are not compatible".to_owned());
        }
        let millis = integer(&words[0])?.checked_mul(unit.millis);
        let millis =
            millis.ok_or_else(|| format!("ERR invalid expire time in '{name}' command"))?;
        Ok(Self { millis, unit, conditions })
    }

    /// The nanoseconds that it leaves a key at `time_of_day`, unless a condition refuses. The key had
    /// `before`.
    pub fn left(&self, before: Option<i128>, time_of_day: i64) -> Option<i128> {
        let left = i128::from(self.millis) * NANOS_A_MILLI - self.unit.origin(time_of_day);
        let [nx, xx, gt, lt] = self.conditions;
        let is_refused = match before {
            Some(before) => nx || gt && left <= before || lt && left >= before,
            None => xx || gt,
        };
        (!is_refused).then_some(left)
    }
}
