//! Running sides in turns, so that a machine whose speed drifts treats them alike.

use std::time::Duration;

use crate::events::{Digest, Events, WARM_UP};
use crate::median_ms;

/// One way to work through a workload's ticks.
pub trait Side {
    fn name(&self) -> &'static str;

    /// Runs a tick, and returns its time and answers. None if it gave up after `limit`.
    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        limit: Duration,
    ) -> Option<(Duration, Vec<Digest>)>;
}

/// The name and median tick in milliseconds of each side.
///
/// The first `kept` sides run every tick. Any other is a peer: its answers must be those of the
/// first side, and it drops out if a warm-up tick takes half as long again as the best peer's.
pub fn race(
    events: &Events,
    sides: Vec<Box<dyn Side + '_>>,
    kept: usize,
) -> Vec<(&'static str, f64)> {
    let mut runners: Vec<_> = sides.into_iter().map(|side| (side, Vec::new())).collect();
    // Short ticks go several to a turn, or each would start with another side's data in cache.
    let turn = (events.ticks.len() / 10).max(1);
    let turns = (0..WARM_UP).map(|tick| tick..tick + 1).chain(
        (WARM_UP..events.ticks.len())
            .step_by(turn)
            .map(|tick| tick..events.ticks.len().min(tick + turn)),
    );
    for ticks in turns {
        let (mut ours, mut best, mut rank) = (Vec::new(), Duration::MAX, 0);
        runners.retain_mut(|(side, times)| {
            rank += 1;
            let limit = if ticks.start < WARM_UP && rank > kept {
                best.saturating_mul(3) / 2
            } else {
                Duration::MAX
            };
            for tick in ticks.clone() {
                let Some((time, digests)) = side.tick(events, tick, limit.saturating_mul(2)) else {
                    return false;
                };
                times.push(time);
                if rank == 1 {
                    ours.push(digests);
                } else if rank > kept {
                    assert_agree(&ours[tick - ticks.start], &digests, side.name());
                    best = best.min(time);
                }
            }
            ticks.start == 0 || turn > 1 || times[ticks.start] <= limit
        });
    }
    runners
        .into_iter()
        .map(|(side, mut times)| (side.name(), median_ms(times.split_off(WARM_UP))))
        .collect()
}

fn assert_agree(ours: &[Digest], theirs: &[Digest], peer: &str) {
    assert_eq!(ours.len(), theirs.len());
    for (query, (a, b)) in ours.iter().zip(theirs).enumerate() {
        let is_as_far = a.1.is_nan() || (a.1 - b.1).abs() <= 1e-12 * a.1;
        assert!(a.0 == b.0 && is_as_far, "query {query}: {a:?}, but {peer} has {b:?}");
    }
}

pub fn report(title: &str, ours: f64, (peer, theirs): (&str, f64)) {
    crate::plot::record(title, theirs / ours);
    println!(
        "{title:<26} nearflow {ours:>8.2} ms   {peer:<14} {theirs:>8.2} ms   {:>5.1} times faster",
        theirs / ours
    );
}
