//! Giving a stage's events their times.

use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, Interleaved};

use crate::resp::KEY_END;
use crate::wal::Stamp;

/// Dates the updates that have no date, notes the arrival of those that have, and turns their times
/// to live into deadlines on the steady clock.
pub(super) fn date_events(events: &mut Interleaved, Stamp { now, arrival, .. }: Stamp) {
    events.groups.iter_mut().for_each(|group| group.now = now.to_event_time());
    let (updates, time_of_day) = (&mut events.updates, i128::from(arrival.time_of_day));
    let ttls = std::mem::take(&mut updates.ttls);
    updates.start_run(0, now);
    for row in 0..updates.rows.len() {
        if updates.is_patch(row) {
            continue;
        }
        if !updates.rows[row].time.is_given() {
            updates.rows[row].time = EventTime::from_nanos(time_of_day);
        } else if !updates.arena.str(&updates.kinds.at(row)).ends_with(KEY_END) {
            // A restored member is in its key already, and so gives way to nothing.
            updates.arrivals.put(row, arrival);
        }
        let update = updates.rows[row];
        // What is gone on arrival is remembered from then, whatever its date.
        let left = match ttls.at(row).checked_sub(1) {
            _ if !update.at.exists() => -1,
            Some(ttl) => (update.time.as_nanos() - time_of_day + i128::from(ttl)).max(-1),
            None => continue,
        };
        updates.deadlines.put(row, now.plus(left));
    }
}
