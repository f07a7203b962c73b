//! What the columns of fields are called, and what their values stand for.
//!
//! A value is a float with its bits inverted, so that zero is a NaN and can mean none. Text and
//! booleans are other NaNs, with a tag in the top 16 bits.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use nearflow_model::{FieldValue, put_field};
use nearflow_spatial::{InlineStr, StringArena};

/// That of an object which lacks the field.
pub(crate) const MISSING: u64 = 0;
pub(super) const TAG: u64 = 0xFFFF << 48;
pub(super) const TEXT: u64 = !0x7FF9 << 48;
pub(super) const BOOL: u64 = !0x7FFA << 48;

/// Reading this many keys in turn is faster than a search by name.
const MOST_KEYS: usize = 16;

#[inline]
pub(crate) fn is_text(value: u64) -> bool {
    value & TAG == TEXT
}

/// Each text once.
#[derive(Default)]
struct Texts {
    all: Vec<InlineStr>,
    numbers: HashTable<u32>,
    hasher: DefaultHashBuilder,
    arena: StringArena,
}

impl Texts {
    fn bytes(&self, number: u32) -> &[u8] {
        self.arena.bytes(&self.all[number as usize])
    }

    fn find(&self, text: &[u8]) -> Option<u32> {
        self.numbers.find(self.hasher.hash_one(text), |&number| self.bytes(number) == text).copied()
    }

    fn number(&mut self, text: &[u8]) -> u32 {
        self.find(text).unwrap_or_else(|| {
            let Self { all, numbers, hasher, arena } = self;
            all.push(arena.add(text));
            let hash = |&number: &u32| hasher.hash_one(arena.bytes(&all[number as usize]));
            *numbers.insert_unique(hasher.hash_one(text), all.len() as u32 - 1, hash).get()
        })
    }

    fn memory_bytes(&self) -> usize {
        24 * self.all.len() + self.arena.0.len()
    }
}

#[derive(Default)]
pub(crate) struct FieldTable {
    /// Each name with its column, in the order of the names.
    names: Vec<(Box<[u8]>, usize)>,
    /// The [key](InlineStr::key_of) of each of the first columns' names.
    first_keys: Vec<Option<u128>>,
    texts: Texts,
    /// What `texts` took when it last had none that were unused.
    tidy_bytes: usize,
}

impl FieldTable {
    /// The number of columns.
    pub fn width(&self) -> usize {
        self.names.len()
    }

    /// Each name with its column, in the order of the names.
    pub fn names(&self) -> impl Iterator<Item = (&[u8], usize)> {
        self.names.iter().map(|(name, column)| (&**name, *column))
    }

    #[inline]
    fn rank(&self, name: &[u8]) -> Result<usize, usize> {
        self.names.binary_search_by(|own| (*own.0).cmp(name))
    }

    #[inline]
    pub fn column(&self, name: &[u8]) -> Option<usize> {
        self.rank(name).ok().map(|rank| self.names[rank].1)
    }

    #[inline]
    pub fn column_or_new(&mut self, name: &[u8]) -> usize {
        let key = InlineStr::key_of(name);
        let known = key.and_then(|_| self.first_keys.iter().position(|own| *own == key));
        known.unwrap_or_else(|| self.find_or_add(name))
    }

    fn find_or_add(&mut self, name: &[u8]) -> usize {
        let rank = self.rank(name).unwrap_or_else(|rank| {
            self.first_keys.extend((self.names.len() < MOST_KEYS).then(|| InlineStr::key_of(name)));
            self.names.insert(rank, (name.into(), self.names.len()));
            rank
        });
        self.names[rank].1
    }

    #[inline]
    pub fn pack(&mut self, value: FieldValue<'_>) -> u64 {
        match value {
            FieldValue::Number(number) => !number.to_bits(),
            FieldValue::Text(text) => TEXT | u64::from(self.texts.number(text.as_bytes())),
            FieldValue::Bool(flag) => BOOL | u64::from(flag),
            _ => MISSING,
        }
    }

    /// The value of a text, unless no object has had it.
    pub(super) fn packed_text(&self, text: &str) -> Option<u64> {
        self.texts.find(text.as_bytes()).map(|number| TEXT | u64::from(number))
    }

    #[inline]
    pub fn unpack(&self, value: u64) -> FieldValue<'_> {
        match value & TAG {
            _ if value == MISSING => FieldValue::Null,
            TEXT => FieldValue::Text(self.texts.arena.str(&self.texts.all[value as u32 as usize])),
            BOOL => FieldValue::Bool(value & 1 == 1),
            _ => FieldValue::Number(f64::from_bits(!value)),
        }
    }

    /// Appends a value to a record, unless it is missing.
    #[inline]
    pub fn write(&self, name: &[u8], value: u64, out: &mut Vec<u8>) {
        if value != MISSING {
            put_field(out, name, self.unpack(value));
        }
    }

    /// Drops the texts that are no longer used, if enough have come to pay for visiting the values of
    /// this many objects. `each_value` does that.
    pub fn tidy(&mut self, objects: usize, each_value: impl FnOnce(&mut dyn FnMut(&mut u64))) {
        if self.texts.memory_bytes() > 2 * self.tidy_bytes + objects * self.width() + 4096 {
            let old = std::mem::take(&mut self.texts);
            each_value(&mut |value| {
                if is_text(*value) {
                    *value = TEXT | u64::from(self.texts.number(old.bytes(*value as u32)));
                }
            });
            self.tidy_bytes = self.texts.memory_bytes();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_value_comes_back() {
        let mut table = FieldTable::default();
        let numbers = [0.0, -0.0, f64::MAX, f64::MIN, 5e-324].map(FieldValue::Number);
        let others =
            [FieldValue::Null, true.into(), false.into(), "".into(), "a rather long text".into()];
        for value in numbers.into_iter().chain(others) {
            let packed = table.pack(value);
            assert_eq!(format!("{:?}", table.unpack(packed)), format!("{value:?}"));
        }
    }

    #[test]
    fn texts_that_are_replaced_give_their_room_back() {
        let (mut table, mut values) = (FieldTable::default(), [MISSING; 3]);
        for step in 0..20_000 {
            values[step % 3] = table.pack(FieldValue::Text(&format!("trip number {step:08}")));
            table.tidy(3, |change| values.iter_mut().for_each(change));
        }
        assert_eq!(table.unpack(values[0]), "trip number 00019998".into());
        assert!(table.texts.memory_bytes() < 5_000);
    }
}
