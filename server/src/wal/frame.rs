//! Checksummed frames, and telling a torn one from a damaged one.

use crc32fast::hash;

/// The payload's length and checksum, and the checksum of those.
pub const FRAME_HEADER: usize = 16;
/// A disk writes this much whole, or not at all.
pub const SECTOR: usize = 512;

/// Appends a frame, whose payload `fill` appends.
pub fn put(out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    let start = out.len();
    out.resize(start + FRAME_HEADER, 0);
    fill(out);
    let (header, payload) = out[start..].split_at_mut(FRAME_HEADER);
    header[..8].copy_from_slice(&(payload.len() as u64).to_le_bytes());
    header[8..12].copy_from_slice(&hash(payload).to_le_bytes());
    let check = hash(&header[..12]);
    header[12..].copy_from_slice(&check.to_le_bytes());
}

/// Takes `N` bytes off the front.
pub fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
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
    // A disk that loses power can have written the file's length but not all its sectors.
    let has_hole = || {
        let (first, rest) = tail.split_at((SECTOR - offset % SECTOR).min(tail.len()));
        [first].into_iter().chain(rest.chunks(SECTOR)).any(|sector| sector.iter().all(|&b| b == 0))
    };
    if is_intact {
        return length > payload.len() || length == payload.len() && has_hole();
    }
    let was_whole = !payload.is_empty() && (length == payload.len() || hash(payload) == sum);
    (!was_whole || has_hole()) && (1..tail.len()).all(|start| next(&mut &tail[start..]).is_none())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frame() -> Vec<u8> {
        let mut out = Vec::new();
        put(&mut out, |out| out.extend(b"the payload of one commit"));
        out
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
