//! The payload of a frame: the updates of one stage, and when that was.

use nearflow_model::flat::Sparse;
use nearflow_model::{
    Arrival, EventTime, FENCE_MARK, FenceCommand, FenceDefinition, SteadyTime, UpdateRow,
    UpdateRows,
};
use nearflow_spatial::Point;

use super::frame::{self, take};

/// The bits of an update's first byte.
const IS_DATED: u8 = 1;
const HAS_FIELDS: u8 = 2;

/// When a stage was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stamp {
    /// Its number, which is the same on every process and goes on across restarts. Data of format 1
    /// counts as stage zero.
    pub stage: u64,
    pub now: SteadyTime,
    /// That of each of its dated updates.
    pub arrival: Arrival,
}

impl Stamp {
    /// The steady time at `time_of_day`, if no clock has run since this stage but the wall's.
    pub fn steady_at(&self, time_of_day: EventTime) -> SteadyTime {
        self.now.plus((time_of_day.as_nanos() - i128::from(self.arrival.time_of_day)).max(0))
    }

    /// Takes it off the front of a payload.
    pub(super) fn decode(payload: &mut &[u8]) -> Option<Self> {
        let mut word = || take(payload).map(u64::from_le_bytes);
        let (stage, now, time_of_day) = (word()?, SteadyTime(word()?), word()? as i64);
        let arrival = Arrival { time_of_day, forgotten_before: SteadyTime(word()?) };
        Some(Self { stage, now, arrival })
    }
}

/// Appends a frame with these `rows` of `updates`.
pub(super) fn encode(
    stamp: Stamp,
    updates: &UpdateRows,
    rows: impl IntoIterator<Item = usize>,
    out: &mut Vec<u8>,
) {
    encode_with(stamp, updates, rows, |row| updates.deadlines.at(row).0, out)
}

/// Appends a frame with updates as a client has sent them. Each has its time to live in the place of a deadline.
pub fn encode_undated(updates: &UpdateRows, out: &mut Vec<u8>) {
    encode_with(Stamp::default(), updates, 0..updates.rows.len(), |row| updates.ttls.at(row), out)
}

/// Takes such a frame off the front of `bytes`.
pub fn decode_undated(bytes: &mut &[u8]) -> Option<UpdateRows> {
    let (_, mut updates) = decode(frame::next(bytes)?)?;
    updates.ttls = std::mem::take(&mut updates.deadlines).into_iter().map(|ttl| ttl.0).collect();
    Some(updates)
}

fn encode_with(
    Stamp { stage, now, arrival }: Stamp,
    updates: &UpdateRows,
    rows: impl IntoIterator<Item = usize>,
    expiry: impl Fn(usize) -> u64,
    out: &mut Vec<u8>,
) {
    frame::put(out, |out| {
        for word in [stage, now.0, arrival.time_of_day as u64, arrival.forgotten_before.0] {
            out.extend_from_slice(&word.to_le_bytes());
        }
        for row in rows {
            let (update, kind) = (&updates.rows[row], updates.kinds.at(row));
            let fields = updates.fields.at(row);
            let is_dated = if updates.arrivals.at(row) == Arrival::UNDATED { 0 } else { IS_DATED };
            out.push(is_dated | if fields.is_none() { 0 } else { HAS_FIELDS });
            out.extend_from_slice(&update.time.as_nanos().to_le_bytes()[..12]);
            for word in [update.at.x.to_bits(), update.at.y.to_bits(), expiry(row)] {
                out.extend_from_slice(&word.to_le_bytes());
            }
            for text in [updates.arena.bytes(&update.id), updates.arena.bytes(&kind)] {
                out.extend_from_slice(&(text.len() as u16).to_le_bytes());
                out.extend_from_slice(text);
            }
            if !fields.is_none() {
                let bytes = updates.arena.bytes(&fields);
                out.extend_from_slice(&(bytes.len() as u32).to_le_bytes());
                out.extend_from_slice(bytes);
            }
        }
    });
}

pub(super) fn decode(mut payload: &[u8]) -> Option<(Stamp, UpdateRows)> {
    let bytes = &mut payload;
    let (stamp, mut updates) = (Stamp::decode(bytes)?, UpdateRows::default());
    while let Some([flags]) = take(bytes) {
        let row = updates.rows.len();
        let deadline = SteadyTime(take_update(bytes, &mut updates)?);
        updates.deadlines.put(row, deadline);
        updates
            .arrivals
            .put(row, if flags & IS_DATED == 0 { Arrival::UNDATED } else { stamp.arrival });
        if flags & HAS_FIELDS != 0 {
            let length = u32::from_le_bytes(take(bytes)?) as usize;
            updates.fields.put(row, updates.arena.add(bytes.split_off(..length)?));
            let is_whole = |own: FenceCommand<'_>| {
                own.id.starts_with(FENCE_MARK)
                    && (own.definition.is_empty()
                        || FenceDefinition::read(own.definition).is_some())
            };
            (updates.fields_of(row).1.is_well_formed()
                && updates.fence_command(row).is_none_or(is_whole))
            .then_some(())?;
        }
    }
    Some((stamp, updates))
}

pub(super) fn take_time(bytes: &mut &[u8]) -> Option<EventTime> {
    let low = u32::from_le_bytes(take(bytes)?);
    Some(EventTime::unpack((i64::from_le_bytes(take(bytes)?), low)))
}

/// Moves one update from `bytes` to `updates`. Returns the word about its expiry, which each format
/// reads in its own way.
pub(super) fn take_update(bytes: &mut &[u8], updates: &mut UpdateRows) -> Option<u64> {
    let (time, x, y, expiry) = (take_time(bytes)?, take(bytes)?, take(bytes)?, take(bytes)?);
    let mut text = || {
        let length = u16::from_le_bytes(take(bytes)?);
        Some(updates.arena.add(bytes.split_off(..usize::from(length))?))
    };
    let (id, kind) = (text()?, text()?);
    let at = Point::new(f64::from_le_bytes(x), f64::from_le_bytes(y));
    updates.push(UpdateRow { id, time, at }, kind, 0);
    Some(u64::from_le_bytes(expiry))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_two_keeps_its_bytes() {
        let fields: [&[u8]; 8] = [
            &[9_u64, 8, 7, 6].map(u64::to_le_bytes).concat(),
            &[1],
            &(-3_i128).to_le_bytes()[..12],
            &1_f64.to_le_bytes(),
            &(-2_f64).to_le_bytes(),
            &5_u64.to_le_bytes(),
            b"\x01\0a",
            b"\x01\0k",
        ];
        let (stamp, updates) = decode(&fields.concat()).unwrap();
        let arrival = Arrival { time_of_day: 7, forgotten_before: SteadyTime(6) };
        assert_eq!(stamp, Stamp { stage: 9, now: SteadyTime(8), arrival });
        let UpdateRow { id, time, at } = updates.rows[0];
        assert_eq!((time.as_nanos(), at), (-3, Point::new(1.0, -2.0)));
        assert_eq!((updates.deadlines[0], updates.arrivals[0]), (SteadyTime(5), arrival));
        assert_eq!([&id, &updates.kinds[0]].map(|text| updates.arena.str(text)), ["a", "k"]);
        let mut again = Vec::new();
        encode(stamp, &updates, [0], &mut again);
        assert_eq!(frame::next(&mut &again[..]).unwrap(), fields.concat());
    }
}
