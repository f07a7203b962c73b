//! One update as bytes, in temporary files and in the id table.

use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, FieldRecord, UpdateRows};
use nearflow_spatial::Point;
use nearflow_workloads::read::Cursor;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use crate::error::{Result, StoreError};

const TIMED: u8 = 1;
const PLACED: u8 = 2;
const HAS_KIND: u8 = 4;
/// The time is whole seconds, in 32 bits.
const ROUND: u8 = 8;
const HAS_FIELDS: u8 = 16;

#[derive(Clone, Copy)]
pub(crate) struct StoredUpdate<'a> {
    pub id: &'a [u8],
    pub kind: &'a [u8],
    pub fields: FieldRecord<'a>,
    pub at: Point,
    pub time: EventTime,
}

impl<'a> StoredUpdate<'a> {
    pub fn untimed(at: Point, id: &'a [u8]) -> Self {
        Self { id, kind: &[], fields: FieldRecord::default(), at, time: EventTime::START }
    }

    /// Part of the stored format.
    pub fn hash(&self) -> u64 {
        xxh3_64(self.id)
    }

    /// Flags, the id's length less one, the id, and those of the time, position, kind and fields that it
    /// has.
    pub fn write(&self, out: &mut Vec<u8>) {
        let flags = out.len();
        out.extend([0, (self.id.len() - 1) as u8]);
        out.extend_from_slice(self.id);
        let nanoseconds =
            u64::try_from(self.time.as_nanos()).ok().filter(|time| time % 1_000_000_000 == 0);
        if let Some(seconds) = nanoseconds.and_then(|time| u32::try_from(time / 1_000_000_000).ok())
        {
            out[flags] |= ROUND;
            out.extend(seconds.to_le_bytes());
        } else if self.time != EventTime::START {
            out[flags] |= TIMED;
            out.extend(self.time.pack().0.to_le_bytes());
            out.extend(self.time.pack().1.to_le_bytes());
        }
        if self.at.exists() {
            out[flags] |= PLACED;
            out.extend(self.at.x.to_le_bytes());
            out.extend(self.at.y.to_le_bytes());
        }
        if !self.kind.is_empty() {
            out[flags] |= HAS_KIND;
            out.push((self.kind.len() - 1) as u8);
            out.extend_from_slice(self.kind);
        }
        if !self.fields.0.is_empty() {
            out[flags] |= HAS_FIELDS;
            out.extend((self.fields.0.len() as u32).to_le_bytes());
            out.extend_from_slice(self.fields.0);
        }
    }

    /// Takes the next record off `bytes`.
    pub fn read(bytes: &mut &'a [u8]) -> Option<Self> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        let text = |bytes: &mut &'a [u8]| {
            take(bytes).and_then(|[length]| bytes.split_off(..=usize::from(length)))
        };
        let [flags] = take(bytes)?;
        let mut record = Self::untimed(Point::NOWHERE, text(bytes)?);
        if flags & ROUND != 0 {
            record.time = EventTime::from_secs(u32::from_le_bytes(take(bytes)?).into());
        } else if flags & TIMED != 0 {
            record.time = EventTime::unpack((
                i64::from_le_bytes(take(bytes)?),
                u32::from_le_bytes(take(bytes)?),
            ));
        }
        if flags & PLACED != 0 {
            record.at =
                Point::new(f64::from_le_bytes(take(bytes)?), f64::from_le_bytes(take(bytes)?));
        }
        if flags & HAS_KIND != 0 {
            record.kind = text(bytes)?;
        }
        if flags & HAS_FIELDS != 0 {
            let length = u32::from_le_bytes(take(bytes)?) as usize;
            record.fields = FieldRecord(bytes.split_off(..length)?);
        }
        Some(record)
    }

    pub fn all(mut bytes: &'a [u8]) -> impl Iterator<Item = Self> {
        std::iter::from_fn(move || Self::read(&mut bytes))
    }
}

/// Shows `each` every update, and returns `digest` with them mixed in.
pub(crate) fn each_update(
    mut updates: Cursor<UpdateRows>,
    mut digest: u64,
    mut each: impl FnMut(StoredUpdate<'_>) -> Result<()>,
) -> Result<u64> {
    let mut bytes = Vec::new();
    while let Some((batch, rows)) = updates.take_until(EventTime::END)? {
        if !batch.corners.is_empty() {
            return Err(StoreError::Refused(
                "a store takes only points, and not rectangles".to_owned(),
            ));
        }
        for row in rows {
            let (update, kind) = (&batch.rows[row], batch.kinds.at(row));
            let (id, kind) = (batch.arena.bytes(&update.id), batch.arena.bytes(&kind));
            let record = StoredUpdate {
                id,
                kind,
                fields: batch.fields_of(row).1,
                at: update.at,
                time: update.time,
            };
            bytes.clear();
            record.write(&mut bytes);
            digest = xxh3_64_with_seed(&bytes, digest);
            each(record)?;
        }
    }
    Ok(digest)
}

/// Each id's latest update: that with the greatest time, and among equals the last pushed.
#[derive(Default)]
pub(crate) struct LatestUpdates {
    bytes: Vec<u8>,
    /// The hash and the start of each.
    starts: Vec<(u64, usize)>,
    tidy_bytes: usize,
}

impl LatestUpdates {
    /// Outdated updates may take this much room, beyond as much as the others.
    const SLACK_BYTES: usize = 32 << 20;

    pub fn push(&mut self, record: StoredUpdate<'_>) {
        self.starts.push((record.hash(), self.bytes.len()));
        record.write(&mut self.bytes);
        if self.bytes.len() > 2 * self.tidy_bytes + Self::SLACK_BYTES {
            let mut tidy = Self { tidy_bytes: self.bytes.len(), ..Self::default() };
            self.by_hash().into_iter().for_each(|(_, record)| tidy.push(record));
            *self = Self { tidy_bytes: tidy.bytes.len(), ..tidy };
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    /// In the order of their hashes, and then of their ids.
    pub fn by_hash(&mut self) -> Vec<(u64, StoredUpdate<'_>)> {
        let bytes = &self.bytes;
        let at =
            |start: usize| StoredUpdate::read(&mut &bytes[start..]).expect("it was written here");
        self.starts.sort_unstable_by(|a, b| {
            let newest_first =
                || at(a.1).id.cmp(at(b.1).id).then((at(b.1).time, b.1).cmp(&(at(a.1).time, a.1)));
            a.0.cmp(&b.0).then_with(newest_first)
        });
        self.starts.dedup_by(|a, b| a.0 == b.0 && at(a.1).id == at(b.1).id);
        self.starts.iter().map(|&(hash, start)| (hash, at(start))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_of_both_widths_read_back() {
        let seconds = [0, 1, -1, i64::from(u32::MAX), 1 << 32].map(EventTime::from_secs);
        for time in
            seconds.into_iter().chain([EventTime::START, EventTime::from_nanos(1_500_000_000)])
        {
            let mut bytes = Vec::new();
            StoredUpdate {
                time,
                kind: b"bus",
                ..StoredUpdate::untimed(Point::new(1.0, 2.0), b"a")
            }
            .write(&mut bytes);
            let read = StoredUpdate::read(&mut &bytes[..]).unwrap();
            assert_eq!((read.time, read.at, read.kind), (time, Point::new(1.0, 2.0), &b"bus"[..]));
        }
    }
}
