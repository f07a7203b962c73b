//! The bytes of logs and checkpoints: a file header, and then checksummed frames of updates.

use crc32fast::hash;
use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, UpdateRow, UpdateRows};
use nearflow_spatial::Point;

/// The last byte is the format's version.
pub const FILE_HEADER: &[u8] = b"nearflow-log\0\0\0\x01";
/// The payload's length and checksum, and the checksum of those.
const FRAME_HEADER: usize = 16;
const SECTOR: usize = 512;

/// Leaves one frame in `out`.
pub fn encode<'a>(
    clock: EventTime,
    rows: impl Iterator<Item = (&'a UpdateRows, usize)>,
    out: &mut Vec<u8>,
) {
    let put_time = |out: &mut Vec<u8>, time: EventTime| {
        out.extend_from_slice(&time.as_nanos().to_le_bytes()[..12])
    };
    out.clear();
    out.resize(FRAME_HEADER, 0);
    put_time(out, clock);
    for (batch, row) in rows {
        let (update, kind) = (&batch.rows[row], batch.kinds.at(row));
        put_time(out, update.time);
        for word in [update.at.x.to_bits(), update.at.y.to_bits(), batch.ttls.at(row)] {
            out.extend_from_slice(&word.to_le_bytes());
        }
        for text in [batch.arena.bytes(&update.id), batch.arena.bytes(&kind)] {
            out.extend_from_slice(&(text.len() as u16).to_le_bytes());
            out.extend_from_slice(text);
        }
    }
    let (header, payload) = out.split_at_mut(FRAME_HEADER);
    header[..8].copy_from_slice(&(payload.len() as u64).to_le_bytes());
    header[8..12].copy_from_slice(&hash(payload).to_le_bytes());
    let check = hash(&header[..12]);
    header[12..].copy_from_slice(&check.to_le_bytes());
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// A frame's clock and updates.
pub fn decode(mut payload: &[u8]) -> Option<(EventTime, UpdateRows)> {
    let bytes = &mut payload;
    let time = |bytes: &mut &[u8]| {
        let low = u32::from_le_bytes(take(bytes)?);
        Some(EventTime::unpack((i64::from_le_bytes(take(bytes)?), low)))
    };
    let (clock, mut updates) = (time(bytes)?, UpdateRows::default());
    while !bytes.is_empty() {
        let (time, x, y, ttl) = (time(bytes)?, take(bytes)?, take(bytes)?, take(bytes)?);
        let mut text = || {
            let length = u16::from_le_bytes(take(bytes)?);
            Some(updates.arena.add(bytes.split_off(..usize::from(length))?))
        };
        let (name, kind) = (text()?, text()?);
        updates.push(
            UpdateRow {
                id: name,
                time,
                at: Point::new(f64::from_le_bytes(x), f64::from_le_bytes(y)),
            },
            kind,
            u64::from_le_bytes(ttl),
        );
    }
    Some((clock, updates))
}

/// The length and checksum that a header gives, and whether the header is itself intact.
fn header(mut bytes: &[u8]) -> Option<(usize, u32, bool)> {
    let check = hash(bytes.get(..12)?);
    let (length, sum) =
        (u64::from_le_bytes(take(&mut bytes)?), u32::from_le_bytes(take(&mut bytes)?));
    Some((
        usize::try_from(length).unwrap_or(usize::MAX),
        sum,
        u32::from_le_bytes(take(&mut bytes)?) == check,
    ))
}

/// Takes an intact frame off the front of `bytes`, and returns its payload.
pub fn next<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (length, sum, _) = header(bytes).filter(|header| header.2)?;
    let (payload, rest) = bytes[FRAME_HEADER..]
        .split_at_checked(length)
        .filter(|(payload, _)| hash(payload) == sum)?;
    *bytes = rest;
    Some(payload)
}

/// Whether the end of a file, from `offset` where no intact frame starts, is what a crash during
/// one write leaves. Anything else may have been acknowledged.
pub fn is_torn(file: &[u8], offset: usize) -> bool {
    let tail = &file[offset..];
    let Some((length, sum, is_intact)) = header(tail) else { return true };
    let payload = &tail[FRAME_HEADER..];
    if is_intact {
        // A disk that loses power can have written the file's length but not all its sectors.
        let has_hole = || {
            file[offset.next_multiple_of(SECTOR).min(file.len())..]
                .chunks(SECTOR)
                .any(|sector| sector.len() > 32 && sector.iter().all(|&byte| byte == 0))
        };
        return length > payload.len() || length == payload.len() && has_hole();
    }
    let was_whole = !payload.is_empty() && (length == payload.len() || hash(payload) == sum);
    !was_whole && (1..tail.len()).all(|start| next(&mut &tail[start..]).is_none())
}

#[cfg(test)]
mod tests {
    use nearflow_model::Time;
    use nearflow_model::{Update, Updates};
    use nearflow_spatial::Space;

    use super::*;

    fn frame() -> Vec<u8> {
        let (mut updates, mut out) = (Updates::new(Space::Plane), Vec::new());
        let update = Update::place("a", 1.0, -2.0)
            .kind("k")
            .time(Time::from_nanos(-3))
            .ttl(std::time::Duration::from_nanos(6));
        updates.push(update).unwrap();
        encode(EventTime::from_nanos(5), [(&UpdateRows::of(updates), 0)].into_iter(), &mut out);
        out
    }

    #[test]
    fn format_one_keeps_its_bytes() {
        let fields: [&[u8]; 7] = [
            &5_i128.to_le_bytes()[..12],
            &(-3_i128).to_le_bytes()[..12],
            &1_f64.to_le_bytes(),
            &(-2_f64).to_le_bytes(),
            &7_u64.to_le_bytes(),
            b"\x01\0a",
            b"\x01\0k",
        ];
        assert_eq!(next(&mut &frame()[..]).unwrap(), fields.concat());
        let (clock, updates) = decode(&fields.concat()).unwrap();
        let UpdateRow { id: name, time, at } = updates.rows[0];
        assert_eq!(
            (clock.as_nanos(), time.as_nanos(), at, updates.ttls[0]),
            (5, -3, Point::new(1.0, -2.0), 7)
        );
        assert_eq!(
            [name, updates.kinds[0]].map(|name| updates.arena.str(&name).to_owned()),
            ["a", "k"]
        );
    }

    #[test]
    fn every_cut_is_a_torn_tail_and_no_flipped_bit_is() {
        let (one, two) = (frame(), frame().repeat(2));
        assert!(
            (1..one.len())
                .all(|length| next(&mut &one[..length]).is_none() && is_torn(&one[..length], 0))
        );
        assert!(is_torn(&[0; 4096], 0) && is_torn(b"some junk that was never a frame", 0));
        for (file, bit) in [one.clone(), two]
            .into_iter()
            .flat_map(|file| (0..8 * one.len()).map(move |bit| (file.clone(), bit)))
        {
            let mut file = file;
            file[bit / 8] ^= 1 << (bit % 8);
            assert!(next(&mut &file[..]).is_none() && !is_torn(&file, 0), "bit {bit}");
        }
    }
}
