//! A filter in the terms of one table, for testing a block's objects together.

use std::cmp::Ordering;

use nearflow_model::{Comparison, Condition, FieldTest, Literal};
use nearflow_spatial::{BlockValues, lanes};

use super::table::{BOOL, FieldTable, MISSING, TAG, TEXT};

/// Each test starts with its column.
pub(crate) enum Predicate {
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
    /// A number from the least to the most.
    Within(usize, f64, f64),
    Is(usize, u64),
    IsNot(usize, u64),
    IsText(usize),
    /// Text is not in order in the table, so each object's is compared.
    EachText(usize, FieldTest),
}

impl Predicate {
    pub fn new(condition: &Condition, table: &FieldTable) -> Self {
        let each = |parts: &[Condition]| parts.iter().map(|part| Self::new(part, table)).collect();
        match condition {
            Condition::All(parts) => Self::All(each(parts)),
            Condition::Any(parts) => Self::Any(each(parts)),
            Condition::Field(name, test) => match table.column(name) {
                Some(column) => Self::of_test(column, test, table),
                None if *test == FieldTest::Exists(false) => Self::All(Vec::new()),
                None => Self::Any(Vec::new()),
            },
        }
    }

    fn of_test(column: usize, test: &FieldTest, table: &FieldTable) -> Self {
        let (comparison, literal) = match test {
            FieldTest::Exists(true) => return Self::IsNot(column, MISSING),
            FieldTest::Exists(false) => return Self::Is(column, MISSING),
            FieldTest::Compare(comparison, literal) => (*comparison, literal),
        };
        match *literal {
            Literal::Number(number) => Self::of_number(column, comparison, number),
            Literal::Bool(own) => {
                let passing =
                    [false, true].into_iter().filter(|flag| comparison.accepts(flag.cmp(&own)));
                Self::Any(passing.map(|flag| Self::Is(column, BOOL | u64::from(flag))).collect())
            }
            Literal::Text(_) if comparison.less != comparison.greater => {
                Self::EachText(column, test.clone())
            }
            Literal::Text(ref text) => {
                match (comparison.accepts(Ordering::Equal), table.packed_text(text)) {
                    (true, Some(text)) => Self::Is(column, text),
                    (true, None) => Self::Any(Vec::new()),
                    (false, Some(text)) => {
                        Self::All(vec![Self::IsText(column), Self::IsNot(column, text)])
                    }
                    (false, None) => Self::IsText(column),
                }
            }
        }
    }

    fn of_number(
        column: usize,
        Comparison { less, equal, greater }: Comparison,
        number: f64,
    ) -> Self {
        let (below, above) =
            if equal { (number, number) } else { (number.next_down(), number.next_up()) };
        let (up_to, from) =
            (Self::Within(column, f64::MIN, below), Self::Within(column, above, f64::MAX));
        match (less, greater) {
            (true, true) => Self::Any(vec![up_to, from]),
            (true, false) => up_to,
            (false, true) => from,
            (false, false) => Self::Within(column, above, below),
        }
    }

    /// Those of a block's slots `among` that pass.
    #[inline]
    pub fn lanes(&self, table: &FieldTable, values: &[BlockValues], among: u16) -> u16 {
        match *self {
            _ if among == 0 => 0,
            Self::Within(column, least, most) => among & values[column].within(least, most),
            Self::Is(column, value) => among & values[column].matching(u64::MAX, value),
            Self::IsNot(column, value) => among & !values[column].matching(u64::MAX, value),
            Self::IsText(column) => among & values[column].matching(TAG, TEXT),
            Self::All(ref parts) => {
                parts.iter().fold(among, |left, part| part.lanes(table, values, left))
            }
            Self::Any(ref parts) => parts
                .iter()
                .fold(0, |passed, part| passed | part.lanes(table, values, among & !passed)),
            Self::EachText(column, ref test) => lanes(among)
                .filter(|&lane| test.passes(table.unpack(values[column].0[lane])))
                .fold(0, |passed, lane| passed | 1 << lane),
        }
    }
}
