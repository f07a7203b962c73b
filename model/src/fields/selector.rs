//! Which objects a query is about, and what it wants to know of them, as one string.
//!
//! A query that has only a kind has just that for its string, so filters cost the others nothing.

use std::ops::BitOr;

use nearflow_spatial::{InlineStr, StringArena};

use super::condition::{Comparison, Condition, FieldTest, Literal};
use super::record::reserved;

/// Starts a string that is more than a kind. No text has this byte.
const MARK: u8 = 0xFF;
/// Among the bits of the details: the string ends with a polygon and its length.
const HAS_POLYGON: u8 = 0x80;
/// The [`Details`], in the order of their bits.
const WORDS: [&str; 4] = ["position", "kind", "reported", "fields"];

/// What an answer says of each neighbour, besides its id and its distance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Details(pub u8);

impl Details {
    /// Nothing.
    pub const NONE: Self = Self(0);
    /// Its position.
    pub const POSITION: Self = Self(1);
    /// Its kind.
    pub const KIND: Self = Self(2);
    /// The time of its last update.
    pub const REPORTED: Self = Self(4);
    /// Its fields.
    pub const FIELDS: Self = Self(8);
    /// All four.
    pub const ALL: Self = Self(15);

    /// The one that users call `word`.
    pub fn named(word: &str) -> Result<Self, String> {
        let bit = WORDS.iter().position(|own| *own == word);
        bit.map(|bit| Self(1 << bit))
            .ok_or_else(|| format!("{word:.40?} is not one of {}", WORDS.join(", ")))
    }

    /// What users call those that it has.
    pub fn words(self) -> impl Iterator<Item = &'static str> {
        (0..).zip(WORDS).filter(move |(bit, _)| self.has(Self(1 << bit))).map(|own| own.1)
    }

    /// Whether it has any of `others`.
    #[inline]
    pub fn has(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }

    /// The same, without `others`.
    pub fn without(self, others: Self) -> Self {
        Self(self.0 & !others.0)
    }

    /// Whether it has the field, or the [`reserved`] value, of this name.
    #[inline]
    pub fn covers(self, name: &[u8]) -> bool {
        self.has(match name {
            reserved::KIND => Self::KIND,
            _ if reserved::REPORTED.contains(&name) => Self::REPORTED,
            [0xF5..=0xFF] => Self::NONE,
            _ => Self::FIELDS,
        })
    }
}

impl BitOr for Details {
    type Output = Self;

    fn bitor(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }
}

/// A query's kind, filter, polygon and details. Any may be empty.
#[derive(Clone, Copy, Debug, Default)]
pub struct Selector<'a> {
    /// The kind that an object must have.
    pub kind: &'a [u8],
    /// The text of a checked [`Filter`](crate::Filter).
    pub filter: &'a [u8],
    /// The well-known binary of a checked [`Polygon`](crate::Polygon) that an object must be in.
    pub polygon: &'a [u8],
    /// What is wanted of each neighbour.
    pub details: Details,
}

impl<'a> Selector<'a> {
    /// The inverse of [`put`](Self::put).
    #[inline]
    pub fn read(bytes: &'a [u8]) -> Self {
        let [MARK, details, low, high, rest @ ..] = bytes else {
            return Self { kind: bytes, ..Self::default() };
        };
        let (kind, mut filter) =
            rest.split_at_checked(u16::from_le_bytes([*low, *high]).into()).unwrap_or_default();
        let mut polygon: &[u8] = &[];
        if details & HAS_POLYGON != 0
            && let Some((both, length)) = filter.split_last_chunk()
        {
            (filter, polygon) =
                both.split_at(both.len().saturating_sub(u32::from_le_bytes(*length) as usize));
        }
        Self { kind, filter, polygon, details: Details(details & !HAS_POLYGON) }
    }

    /// Its string, which is in `arena` if it is long.
    #[inline]
    pub fn put(&self, arena: &mut StringArena) -> InlineStr {
        if self.is_kind_alone() {
            return arena.add(self.kind);
        }
        let [low, high] = (self.kind.len() as u16).to_le_bytes();
        let flags = self.details.0 | if self.polygon.is_empty() { 0 } else { HAS_POLYGON };
        arena.build(|out| {
            out.extend_from_slice(&[MARK, flags, low, high]);
            out.extend_from_slice(self.kind);
            out.extend_from_slice(self.filter);
            if !self.polygon.is_empty() {
                out.extend_from_slice(self.polygon);
                out.extend((self.polygon.len() as u32).to_le_bytes());
            }
        })
    }

    /// Whether it has no filter, no polygon and no details.
    #[inline]
    pub fn is_kind_alone(&self) -> bool {
        self.filter.is_empty() && self.polygon.is_empty() && self.details == Details::NONE
    }

    /// If it has a filter: that and the kind, as one condition.
    pub fn condition(&self) -> Option<Condition> {
        if self.filter.is_empty() {
            return None;
        }
        let filter = Condition::parse(&String::from_utf8_lossy(self.filter))
            .expect("the filter was checked");
        if self.kind.is_empty() {
            return Some(filter);
        }
        Some(Condition::All(vec![self.kind_condition(), filter]))
    }

    /// Its kind, as a condition on a record.
    pub fn kind_condition(&self) -> Condition {
        let kind = Literal::Text(String::from_utf8_lossy(self.kind).into());
        Condition::Field(reserved::KIND.into(), FieldTest::Compare(Comparison::of("="), kind))
    }
}
