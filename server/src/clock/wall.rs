//! The time of day: noticing its steps, and how far the hosts of a cluster differ about it.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use nearflow_model::EventTime;

use crate::throttle::ThrottledWarning;

/// Less than this is neither a step nor a skew. A busy host can be as late in reading a clock.
const NOTICED_NS: i64 = 2_000_000_000;

/// The two clocks are read a moment apart. Going by the steady one, unless they differ by this much, gives
/// an expiry's time of day back exactly as it was set.
pub(crate) const LEAST_CLOCK_STEP_NS: u64 = 250_000_000;

fn nanoseconds_between(from: EventTime, to: EventTime) -> i64 {
    (to.as_nanos() - from.as_nanos()).clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

/// Compares this host's wall clock with its monotonic one.
pub(crate) struct StepDetector(EventTime, Instant);

impl StepDetector {
    pub fn new() -> Self {
        Self(EventTime::now(), Instant::now())
    }

    /// The seconds by which the wall clock has stepped since the last call, if it has.
    pub fn check(&mut self) -> Option<f64> {
        let Self(wall, instant) = std::mem::replace(self, Self::new());
        let step = nanoseconds_between(wall.plus((self.1 - instant).as_nanos() as i128), self.0);
        (step.saturating_abs() > NOTICED_NS).then_some(step as f64 / 1e9)
    }
}

pub(crate) struct WallClock {
    /// How far each process's clock is ahead of this one's, in nanoseconds.
    skews: Mutex<Vec<i64>>,
    /// What is added to this host's clock.
    correction: AtomicI64,
    warnings: Vec<ThrottledWarning>,
}

impl WallClock {
    pub fn new(processes: usize) -> Self {
        let warnings = (0..processes).map(|_| ThrottledWarning::default()).collect();
        Self { skews: Mutex::new(vec![0; processes]), correction: AtomicI64::new(0), warnings }
    }

    /// This host's time of day, unless most hosts of the cluster have another.
    pub fn now(&self) -> EventTime {
        EventTime::now().plus(self.correction.load(Ordering::Relaxed).into())
    }

    /// Takes in what the clock of `process` has just shown.
    pub fn hear(&self, process: usize, time_of_day: EventTime) {
        let skew = nanoseconds_between(EventTime::now(), time_of_day);
        let mut skews = self.skews.lock().unwrap_or_else(PoisonError::into_inner);
        let before = std::mem::replace(&mut skews[process], skew);
        self.correction.store(correction(&skews), Ordering::Relaxed);
        // A message that was held up looks like a slow clock, but the next one does not.
        if skew.saturating_abs() > NOTICED_NS && skew.abs_diff(before) < NOTICED_NS as u64 / 4 {
            let (seconds, way) =
                (skew.unsigned_abs() as f64 / 1e9, if skew > 0 { "ahead of" } else { "behind" });
            self.warnings[process].warn(format_args!(
                "clock skew: process {process} is {seconds:.0} s {way} this one"
            ));
        }
    }

    /// By process, in seconds.
    pub fn skews(&self) -> Vec<f64> {
        let skews = self.skews.lock().unwrap_or_else(PoisonError::into_inner);
        skews.iter().map(|&skew| skew as f64 / 1e9).collect()
    }
}

/// The median of the skews. Of two middle ones it takes the nearer, so two hosts each keep their own.
fn correction(skews: &[i64]) -> i64 {
    let mut sorted = skews.to_vec();
    sorted.sort_unstable();
    let median = 0.clamp(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2]);
    if median.saturating_abs() > NOTICED_NS { median } else { 0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_follows_the_others_only_if_they_are_most() {
        let far = 300 * NOTICED_NS;
        let cases: [(&[i64], i64); 6] = [
            (&[0], 0),
            (&[0, far], 0),
            (&[0, -far], 0),
            (&[0, 5, far], 0),
            (&[-far - 5, 0, -far], -far),
            (&[far, far, 0, far + 5], far),
        ];
        cases.into_iter().for_each(|(skews, due)| assert_eq!(correction(skews), due, "{skews:?}"));
    }
}
