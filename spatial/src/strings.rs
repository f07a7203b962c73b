//! Ids and kinds as flat values, so that a batch of them can be copied and sent as plain bytes.

use std::cmp::Ordering;
use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};

const INLINE_BYTES: usize = 15;
const LONG_TAG: u8 = 0xFF;

/// A string of up to 15 bytes, or the address of a longer one in a [`StringArena`].
///
/// The last byte is the length, or a tag for an address. A long string means something only beside
/// its own arena, so it moves between containers by [`StringArena::adopt`].
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct InlineStr([u8; 16]);

impl InlineStr {
    /// The empty string, which stands for an absent id or kind.
    pub const NONE: Self = Self([0; 16]);

    /// Whether this is the empty string.
    #[inline]
    pub fn is_none(&self) -> bool {
        self.0[INLINE_BYTES] == 0
    }

    /// The bytes that it occupies in its [`StringArena`].
    #[inline]
    pub fn spilled_bytes(&self) -> usize {
        if self.is_long() { self.address().len() } else { 0 }
    }

    /// Its 16 bytes and its length, unless it is long.
    #[inline]
    pub fn inline(&self) -> Option<(&[u8; 16], usize)> {
        (!self.is_long()).then(|| (&self.0, usize::from(self.0[INLINE_BYTES])))
    }

    /// Its first eight bytes, and the rest in a form that is zero for nearly all strings of up to
    /// eight bytes. So a table of short ids can leave the second half out.
    #[inline(always)]
    pub fn halves(&self) -> [u64; 2] {
        let [head, tail] = self.words();
        [head, tail ^ Self::usual_tail(head)]
    }

    /// The inverse of [`halves`](Self::halves).
    #[inline(always)]
    pub fn from_halves([head, tail]: [u64; 2]) -> Self {
        Self(bytemuck::cast([head.to_le(), (tail ^ Self::usual_tail(head)).to_le()]))
    }

    /// The second word of a string that ends at the last byte of `head` that is not zero.
    #[inline(always)]
    fn usual_tail(head: u64) -> u64 {
        u64::from(8 - head.leading_zeros() / 8) << 56
    }

    /// The two end to end, if that is not long.
    #[inline]
    pub(crate) fn followed_by(&self, ending: &Self) -> Option<Self> {
        const TEXT: u128 = u128::MAX >> 8;
        let [own, other] = [self, ending].map(|string| u128::from_le_bytes(string.0));
        let (start, length) = (own >> 120, (own >> 120) + (other >> 120));
        (length <= INLINE_BYTES as u128).then(|| {
            Self((own & TEXT | (other & TEXT) << (8 * start) | length << 120).to_le_bytes())
        })
    }

    /// The text, if it is not long.
    #[inline(always)]
    pub fn of_short(text: &[u8]) -> Option<Self> {
        (text.len() <= INLINE_BYTES).then(|| Self::short(text))
    }

    /// The text as one number, if it is not long. Such numbers compare without a call.
    #[inline(always)]
    pub fn key_of(text: &[u8]) -> Option<u128> {
        Self::of_short(text).map(|short| u128::from_le_bytes(short.0))
    }

    /// Text of up to 15 bytes. Its ends are read as overlapping words, since a copy of any length
    /// is a call, and the next read of its bytes would have to wait for it.
    #[inline(always)]
    fn short(text: &[u8]) -> Self {
        let length = text.len();
        let bytes = if let Some((&first, &last)) = text.first_chunk().zip(text.last_chunk()) {
            let [first, last] = [first, last].map(u64::from_le_bytes);
            u128::from(first) | u128::from(last) << (8 * (length - 8))
        } else if let Some((&first, &last)) = text.first_chunk().zip(text.last_chunk()) {
            let [first, last] = [first, last].map(u32::from_le_bytes);
            (u64::from(first) | u64::from(last) << (8 * (length - 4))).into()
        } else {
            text.iter().rev().fold(0, |all: u32, &byte| all << 8 | u32::from(byte)).into()
        };
        Self((bytes | (length as u128) << 120).to_le_bytes())
    }

    #[inline]
    fn long(start: usize, length: usize) -> Self {
        Self((start as u128 | (length as u128) << 64 | u128::from(LONG_TAG) << 120).to_le_bytes())
    }

    /// A stand-in that carries a number through an index in the place of an id.
    #[inline]
    pub(crate) fn from_number(number: u32) -> Self {
        Self((u128::from(number) | 4 << (8 * INLINE_BYTES)).to_le_bytes())
    }

    /// The inverse of [`from_number`](Self::from_number).
    #[inline]
    pub(crate) fn to_number(self) -> u32 {
        self.words()[0] as u32
    }

    #[inline]
    fn is_long(&self) -> bool {
        self.0[INLINE_BYTES] == LONG_TAG
    }

    #[inline]
    fn words(&self) -> [u64; 2] {
        bytemuck::cast::<_, [u64; 2]>(self.0).map(u64::from_le)
    }

    #[inline]
    fn address(&self) -> std::ops::Range<usize> {
        let [start, length] = self.words();
        start as usize..start as usize + length as u32 as usize
    }
}

/// The bytes of a container's long strings.
#[derive(Clone, Debug, Default)]
pub struct StringArena(pub Vec<u8>);

/// One step of [`StringArena::hash`].
#[inline(always)]
fn mix(state: u64, [a, b]: [u64; 2], seed: u64) -> u64 {
    let fold = |a: u64, b: u64| {
        let product = u128::from(a) * u128::from(b);
        product as u64 ^ (product >> 64) as u64
    };
    let folded = fold(a ^ state ^ 0x9E37_79B9_7F4A_7C15, b ^ seed ^ 0xD1B5_4A32_D192_ED03);
    fold(folded, 0xA24B_AED4_963E_E407)
}

impl StringArena {
    /// Makes a string of `text`, and keeps its bytes here if it is long.
    #[inline]
    pub fn add(&mut self, text: &[u8]) -> InlineStr {
        if text.len() <= INLINE_BYTES {
            return InlineStr::short(text);
        }
        self.0.extend_from_slice(text);
        InlineStr::long(self.0.len() - text.len(), text.len())
    }

    /// [`add`](Self::add), for the text that `write` appends to the bytes that it is given.
    #[inline]
    pub fn build(&mut self, write: impl FnOnce(&mut Vec<u8>)) -> InlineStr {
        let start = self.0.len();
        write(&mut self.0);
        if self.0.len() - start > INLINE_BYTES {
            return InlineStr::long(start, self.0.len() - start);
        }
        let string = InlineStr::short(&self.0[start..]);
        self.0.truncate(start);
        string
    }

    /// Brings over a string that belongs to `from`.
    #[inline]
    pub fn adopt(&mut self, string: InlineStr, from: &StringArena) -> InlineStr {
        if string.is_long() { self.adopt_long(string, from) } else { string }
    }

    #[inline(never)]
    fn adopt_long(&mut self, string: InlineStr, from: &StringArena) -> InlineStr {
        let (address, start) = (string.address(), self.0.len());
        // Most are not much too long, and copying a fixed length and cutting back needs no call.
        match from.0[address.start..].first_chunk::<32>().filter(|_| address.len() <= 32) {
            Some(bytes) => self.0.extend_from_slice(bytes),
            None => self.0.extend_from_slice(&from.0[address.clone()]),
        }
        self.0.truncate(start + address.len());
        InlineStr::long(start, address.len())
    }

    /// The bytes of `string`.
    #[inline]
    pub fn bytes<'a>(&'a self, string: &'a InlineStr) -> &'a [u8] {
        match string.inline() {
            Some((bytes, length)) => &bytes[..length],
            None => &self.0[string.address()],
        }
    }

    /// The text of `string`. Strings are checked to be UTF-8 where they enter.
    #[inline]
    pub fn str<'a>(&'a self, string: &'a InlineStr) -> &'a str {
        std::str::from_utf8(self.bytes(string)).unwrap_or("\u{FFFD}")
    }

    /// Orders two strings of this arena by their bytes.
    #[inline]
    pub fn order(&self, a: &InlineStr, b: &InlineStr) -> Ordering {
        self.order_against(a, b, self)
    }

    /// The same, where `b` is of `theirs`.
    #[inline]
    pub fn order_against(&self, a: &InlineStr, b: &InlineStr, theirs: &StringArena) -> Ordering {
        if a.is_long() || b.is_long() {
            self.bytes(a).cmp(theirs.bytes(b))
        } else {
            // Zero padding followed by the length sorts as the bytes do.
            u128::from_be_bytes(a.0).cmp(&u128::from_be_bytes(b.0))
        }
    }

    /// Whether `string` of this arena equals `other` of `theirs`.
    #[inline]
    pub fn same(&self, string: &InlineStr, other: &InlineStr, theirs: &StringArena) -> bool {
        if string.is_long() { self.same_long(string, other, theirs) } else { string.0 == other.0 }
    }

    #[inline(never)]
    fn same_long(&self, string: &InlineStr, other: &InlineStr, theirs: &StringArena) -> bool {
        self.bytes(string) == theirs.bytes(other)
    }

    /// A hash that is the same on every host for the same `seed`.
    #[inline(always)]
    pub fn hash(&self, string: &InlineStr, seed: u64) -> u64 {
        if string.is_long() {
            self.hash_long(string, seed)
        } else {
            mix(seed, string.words(), seed)
        }
    }

    #[inline(never)]
    fn hash_long(&self, string: &InlineStr, seed: u64) -> u64 {
        let pieces = self.bytes(string).chunks(INLINE_BYTES);
        pieces
            .fold(seed, |state, piece| mix(state, StringArena::default().add(piece).words(), seed))
    }

    /// Which of `shards` the string belongs to.
    #[inline(always)]
    pub fn shard(&self, string: &InlineStr, shards: usize) -> usize {
        (((self.hash(string, 0) >> 32) * shards as u64) >> 32) as usize
    }

    /// Whether dead strings outweigh the `live_bytes` of a container with this many `strings`, so
    /// that [`compact`](Self::compact) pays for itself.
    pub fn is_wasteful(&self, live_bytes: usize, strings: usize) -> bool {
        self.0.len() > 2 * live_bytes + 4 * strings + 1024
    }

    /// Keeps only `strings`, and rewrites them to their new addresses.
    pub fn compact<'a>(&mut self, strings: impl Iterator<Item = &'a mut InlineStr>) {
        let old = std::mem::take(self);
        for string in strings {
            *string = self.adopt(*string, &old);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_order_as_their_bytes_do() {
        let long = "f".repeat(15);
        let words = ["", "\0", "\0\0", "007", "7", "7\0", "Ærø", &long, &format!("{long}0"), "g"];
        let (mut text, mut other) = (StringArena::default(), StringArena(vec![1, 2, 3]));
        for a in words {
            for b in words {
                let (left, right) = (text.add(a.as_bytes()), text.add(b.as_bytes()));
                assert_eq!(text.order(&left, &right), a.cmp(b), "{a:?} {b:?}");
                let moved = other.adopt(right, &text);
                assert_eq!(text.same(&left, &moved, &other), a == b);
                assert_eq!(text.hash(&left, 7) == other.hash(&moved, 7), a == b);
            }
        }
    }

    #[test]
    fn text_of_every_length_comes_back_whole_or_joined() {
        let (text, mut arena) = (b"abcdefghijklmnopqrst", StringArena::default());
        for length in 0..=text.len() {
            let whole = arena.add(&text[..length]);
            assert_eq!(arena.bytes(&whole), &text[..length]);
            for cut in 0..=length {
                let joined = arena.add(&text[..cut]).followed_by(&arena.add(&text[cut..length]));
                assert_eq!(joined.map(|string| string.0), whole.inline().map(|inline| *inline.0));
            }
        }
    }

    #[test]
    fn numbered_ids_spread_evenly() {
        let mut text = StringArena::default();
        let mut counts = [0; 16];
        for number in 0..160_000 {
            let string = text.add(format!("v{number}").as_bytes());
            counts[text.shard(&string, 16)] += 1;
        }
        assert!(counts.iter().all(|count| (9_500..10_500).contains(count)), "{counts:?}");
    }
}
