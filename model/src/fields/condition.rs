//! What a filter means.
//!
//! SQL has a third truth value, unknown. With every NOT pushed down into the comparisons, unknown can
//! count as false: no NOT is left above one to turn it into true.

use std::cmp::Ordering;

use super::record::FieldRecord;
use super::value::FieldValue;

/// A value in a filter.
#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    /// A finite number.
    Number(f64),
    /// Text.
    Text(Box<str>),
    /// True or false.
    Bool(bool),
}

/// The outcomes of a comparison that pass it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Comparison {
    /// The field is below the literal.
    pub less: bool,
    /// They are equal.
    pub equal: bool,
    /// The field is above.
    pub greater: bool,
}

impl Comparison {
    /// That of one of the six operators.
    pub fn of(operator: &str) -> Self {
        let has = |symbol: char| operator.contains(symbol);
        Self { less: has('<'), equal: has('='), greater: has('>') }
    }

    /// Whether this outcome passes.
    #[inline]
    pub fn accepts(self, order: Ordering) -> bool {
        [self.less, self.equal, self.greater][(order as isize + 1) as usize]
    }
}

/// What is asked of one field.
#[derive(Clone, Debug, PartialEq)]
pub enum FieldTest {
    /// It has a value, or it has none.
    Exists(bool),
    /// It has a value of the literal's type, which compares so.
    Compare(Comparison, Literal),
}

impl FieldTest {
    /// Whether a value passes.
    #[inline]
    pub fn passes(&self, value: FieldValue<'_>) -> bool {
        let (comparison, literal) = match self {
            Self::Exists(exists) => return *exists == (value != FieldValue::Null),
            Self::Compare(comparison, literal) => (comparison, literal),
        };
        let order = match (value, literal) {
            (FieldValue::Number(own), Literal::Number(other)) => own.partial_cmp(other),
            (FieldValue::Text(own), Literal::Text(other)) => Some(own.cmp(other)),
            (FieldValue::Bool(own), Literal::Bool(other)) => Some(own.cmp(other)),
            _ => None,
        };
        order.is_some_and(|order| comparison.accepts(order))
    }
}

/// A filter without any NOT.
#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    /// True if there are none.
    All(Vec<Condition>),
    /// False if there are none.
    Any(Vec<Condition>),
    /// About the field of this name.
    Field(Box<[u8]>, FieldTest),
}

impl Condition {
    /// Whether an object with these fields passes.
    pub fn passes(&self, record: FieldRecord<'_>) -> bool {
        match self {
            Self::All(parts) => parts.iter().all(|part| part.passes(record)),
            Self::Any(parts) => parts.iter().any(|part| part.passes(record)),
            Self::Field(name, test) => test.passes(record.get(name)),
        }
    }

    /// The name of each field that it tests, as often as it does.
    pub fn names(&self) -> Vec<&[u8]> {
        match self {
            Self::All(parts) | Self::Any(parts) => parts.iter().flat_map(Self::names).collect(),
            Self::Field(name, _) => vec![name],
        }
    }

    /// The condition that is true where SQL has this one false.
    pub(super) fn negated(self) -> Self {
        let each = |parts: Vec<Self>| parts.into_iter().map(Self::negated).collect();
        match self {
            Self::All(parts) => Self::Any(each(parts)),
            Self::Any(parts) => Self::All(each(parts)),
            Self::Field(name, FieldTest::Exists(exists)) => {
                Self::Field(name, FieldTest::Exists(!exists))
            }
            Self::Field(name, FieldTest::Compare(Comparison { less, equal, greater }, literal)) => {
                let others = Comparison { less: !less, equal: !equal, greater: !greater };
                Self::Field(name, FieldTest::Compare(others, literal))
            }
        }
    }
}
