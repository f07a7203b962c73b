//! Keys as ids. An id is text, and ids sort as their keys do, so that ties fall by the keys' order.

use std::hash::Hash;

use differential_dataflow::ExchangeData;

/// A key of either side of a [`knn_join`](crate::KnnJoin::knn_join): a `String`, or an integer of
/// 32 or 64 bits.
///
/// ```
/// fn is_key<K: nearflow::JoinKey>() {}
/// is_key::<String>();
/// is_key::<u64>();
/// ```
pub trait JoinKey: ExchangeData + Hash + AsId {}

/// It cannot be named outside the crate, and so seals [`JoinKey`].
pub trait AsId {
    /// Appends the key's text, in which no two zero bytes are side by side unless it has a fixed
    /// length.
    fn encode(&self, id: &mut Vec<u8>);

    /// The key at the start of an id.
    fn decode(id: &[u8]) -> Self;
}

/// Makes `id` that of one of a key's records. Each of those that are there together has its own
/// `copy`.
pub(super) fn record_id(key: &impl AsId, copy: u64, id: &mut Vec<u8>) {
    id.clear();
    key.encode(id);
    if copy > 0 || id.is_empty() {
        id.extend([0, 0]);
        id.extend(copy.to_string().bytes());
    }
}

impl JoinKey for String {}

impl AsId for String {
    fn encode(&self, id: &mut Vec<u8>) {
        for byte in self.bytes() {
            id.push(byte);
            id.extend((byte == 0).then_some(1));
        }
    }

    fn decode(id: &[u8]) -> Self {
        let (mut text, mut bytes) = (Vec::with_capacity(id.len()), id.iter());
        while let Some(&byte) = bytes.next()
            && (byte != 0 || bytes.next() == Some(&1))
        {
            text.push(byte);
        }
        Self::from_utf8(text).expect("the id was made from text")
    }
}

/// An integer is its offset from the least, seven bits to a byte.
macro_rules! integer_keys {
    ($($type:ty),*) => {$(
        impl JoinKey for $type {}

        impl AsId for $type {
            #[inline]
            fn encode(&self, id: &mut Vec<u8>) {
                let (offset, digits) = (self.abs_diff(Self::MIN), 0..Self::BITS.div_ceil(7));
                id.extend(digits.rev().map(|digit| (offset >> (7 * digit)) as u8 & 0x7F));
            }

            #[inline]
            fn decode(id: &[u8]) -> Self {
                let digits = id[..Self::BITS.div_ceil(7) as usize].iter();
                let offset = digits.fold(0, |high: Self, &digit| high << 7 | Self::from(digit));
                offset.wrapping_add(Self::MIN)
            }
        }
    )*};
}
integer_keys!(u32, u64, usize, i32, i64);

#[cfg(test)]
mod tests {
    use super::*;

    fn check<K: JoinKey>(ascending: &[K]) {
        let mut last = Vec::new();
        for (key, copy) in ascending.iter().flat_map(|key| [(key, 0), (key, 7)]) {
            let mut id = Vec::new();
            record_id(key, copy, &mut id);
            assert!(last < id && str::from_utf8(&id).is_ok(), "{key:?}");
            assert_eq!(K::decode(&id), *key);
            last = id;
        }
    }

    #[test]
    fn ids_are_text_that_sorts_as_the_keys_do_and_gives_them_back() {
        check(&["", "\0", "\0\0", "a", "a\0", "a\0\x01", "a\x01", "a0", "é"].map(String::from));
        check(&[0, 1, 127, 128, 1 << 20, u32::MAX]);
        check(&[0, 255, 1 << 63, u64::MAX]);
        check(&[i32::MIN, -1, 0, 1, i32::MAX]);
        check(&[i64::MIN, -300, 0, 300, i64::MAX]);
    }
}
