//! Giving a stage's events their times.

use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, Interleaved};

use crate::wal::Stamp;

/// Dates the updates that have no date, notes the arrival of those that have, and turns their times
/// to live into deadlines on the steady clock.
pub(super) fn date_events(events: &mut Interleaved, Stamp { now, arrival, .. }: Stamp) {
    events.groups.iter_mut().for_each(|group| group.now = now.to_event_time());
    let (updates, time_of_day) = (&mut events.updates, i128::from(arrival.time_of_day));
    let ttls = std::mem::take(&mut updates.ttls);
    for (row, update) in updates.rows.iter_mut().enumerate() {
        if update.time.is_given() {
            updates.arrivals.put(row, arrival);
        } else {
            update.time = EventTime::from_nanos(time_of_day);
        }
        // What is gone on arrival is remembered from then, whatever its date.
        let left = match ttls.at(row).checked_sub(1) {
            _ if !update.at.exists() => -1,
            Some(ttl) => (update.time.as_nanos() - time_of_day + i128::from(ttl)).max(-1),
            None => continue,
        };
        updates.deadlines.put(row, now.plus(left));
    }
}
