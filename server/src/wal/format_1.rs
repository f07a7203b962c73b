//! Reading the frames of format 1, and mending what a wrong clock did to them.
//!
//! A payload was the service's clock, and then updates as in format 2, but without the first byte
//! and with a time to live (plus one) in the place of the deadline. The update with the latest time
//! counted, wherever it was logged. That clock never went back, so one that had once been ahead left
//! times in the future.

use nearflow_model::flat::Sparse;
use nearflow_model::{Arrival, EventTime, MOST_AHEAD_NS, SteadyTime, UpdateRows};

use super::commit::{self, Stamp, take_time, take_update};
use crate::resp::{KEY_END, names};

/// Makes an update give way to any later date, however far ahead or long gone.
const BY_DATE_ALONE: Arrival =
    Arrival { time_of_day: i64::MAX, forgotten_before: SteadyTime::NONE };

/// Appends the same updates as a frame of format 2, and returns how many they are.
pub(super) fn convert(mut payload: &[u8], out: &mut Vec<u8>) -> Option<usize> {
    let (bytes, mut updates) = (&mut payload, UpdateRows::default());
    let now = SteadyTime::nearest(take_time(bytes)?);
    while !bytes.is_empty() {
        let (row, ttl) = (updates.rows.len(), take_update(bytes, &mut updates)?);
        escape_member(&mut updates, row);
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

/// Format 1 had no escapes, so a Redis name with one of their code points meant just that.
fn escape_member(updates: &mut UpdateRows, row: usize) {
    let id = updates.arena.str(&updates.rows[row].id);
    let Some((key, name)) = id.split_once(KEY_END).filter(|_| !id.is_ascii()) else { return };
    let kind = format!("{}{KEY_END}", names::member(key.as_bytes()));
    let id = format!("{kind}{}", names::member(name.as_bytes()));
    updates.rows[row].id = updates.arena.add(id.as_bytes());
    if !updates.kinds.at(row).is_none() {
        updates.kinds[row] = updates.arena.add(kind.as_bytes());
    }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wal::frame;

    #[test]
    fn a_redis_name_with_the_code_point_of_an_escape_keeps_its_bytes() {
        let (key, name) = ("\u{10FF01}é", "\u{10FFAC}");
        let mut payload = vec![0; 12 + 12 + 3 * 8];
        for text in [format!("{key}{KEY_END}{name}"), format!("{key}{KEY_END}")] {
            payload.extend([&(text.len() as u16).to_le_bytes(), text.as_bytes()].concat());
        }
        let mut converted = Vec::new();
        convert(&payload, &mut converted).unwrap();
        let (_, updates) = commit::decode(frame::next(&mut &converted[..]).unwrap()).unwrap();
        let kind = names::key(0, key.as_bytes()).unwrap();
        let id = format!("{kind}{}", names::member(name.as_bytes()));
        assert_eq!(
            [&updates.rows[0].id, &updates.kinds[0]].map(|text| updates.arena.str(text)),
            [&*id, &kind]
        );
    }
}
