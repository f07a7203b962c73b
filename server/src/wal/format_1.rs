//! Reading the frames of format 1, and mending what a wrong clock did to them.
//!
//! A payload was the service's clock, and then updates as in format 2, but without the first byte
//! and with a time to live (plus one) in the place of the deadline. The update with the latest time
//! counted, wherever it was logged. That clock never went back, so one that had once been ahead left
//! times in the future.

use nearflow_model::flat::Sparse;
use nearflow_model::{Arrival, EventTime, MOST_AHEAD_NS, SteadyTime, UpdateRows};

use super::commit::{self, Stamp, take_time, take_update};

/// Makes an update give way to any later date, however far ahead or long gone.
const BY_DATE_ALONE: Arrival =
    Arrival { time_of_day: i64::MAX, forgotten_before: SteadyTime::NONE };

/// Appends the same updates as a frame of format 2, and returns how many they are.
pub(super) fn convert(mut payload: &[u8], out: &mut Vec<u8>) -> Option<usize> {
    let (bytes, mut updates) = (&mut payload, UpdateRows::default());
    let now = SteadyTime::nearest(take_time(bytes)?);
    while !bytes.is_empty() {
        let (row, ttl) = (updates.rows.len(), take_update(bytes, &mut updates)?);
        let update = updates.rows[row];
        let deadline = match ttl.checked_sub(1) {
            _ if !update.at.exists() => now,
            Some(ttl) => SteadyTime::nearest(update.time.plus(ttl.into())),
            None => SteadyTime::NONE,
        };
        updates.deadlines.put(row, deadline);
        updates.arrivals.push(BY_DATE_ALONE);
    }
    let stamp = Stamp { stage: 0, now, arrival: BY_DATE_ALONE };
    commit::encode(stamp, &updates, 0..updates.rows.len(), out);
    Some(updates.rows.len())
}

/// Dates at `now` the updates that claim to be from the future, and returns how many there were.
pub(super) fn heal(updates: &mut UpdateRows, now: EventTime) -> usize {
    let mut healed = 0;
    for (row, update) in updates.rows.iter_mut().enumerate() {
        let (ahead, mut deadline) =
            (update.time.as_nanos() - now.as_nanos(), updates.deadlines.at(row));
        if ahead > MOST_AHEAD_NS {
            (update.time, healed) = (now, healed + 1);
            if deadline != SteadyTime::NONE {
                deadline = deadline.plus(-ahead);
            }
        }
        if !update.at.exists() {
            deadline = deadline.min(SteadyTime::nearest(now));
        }
        updates.deadlines.put(row, deadline);
    }
    healed
}
