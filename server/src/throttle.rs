//! Log lines about what can happen thousands of times a second.

use std::fmt::Display;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const PAUSE: Duration = Duration::from_secs(10);

/// One kind of warning: when it was last printed, and how many have been left out since.
#[derive(Debug, Default)]
pub(crate) struct ThrottledWarning(Mutex<(Option<Instant>, u64)>);

impl ThrottledWarning {
    /// Prints the warning, unless one of its kind was printed a moment ago.
    pub fn warn(&self, message: impl Display) {
        match self.admit(Instant::now()) {
            Some(0) => tracing::warn!("{message}"),
            Some(left_out) => {
                tracing::warn!("{message} ({left_out} more like it were not printed)")
            }
            None => {}
        }
    }

    /// How many were left out before this one, if it is to be printed.
    fn admit(&self, now: Instant) -> Option<u64> {
        let (printed, left_out) = &mut *self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if printed.is_some_and(|printed| now < printed + PAUSE) {
            *left_out += 1;
            return None;
        }
        *printed = Some(now);
        Some(std::mem::take(left_out))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_one_line_a_pause_with_its_count() {
        let (warning, start) = (ThrottledWarning::default(), Instant::now());
        let printed =
            (0..25).filter_map(|second| warning.admit(start + Duration::from_secs(second)));
        assert_eq!(Vec::from_iter(printed), [0, 9, 9]);
    }
}
