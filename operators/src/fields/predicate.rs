//! A filter in the terms of one table, for testing a block's objects together.

use std::cmp::Ordering;

use nearflow_model::{Comparison, Condition, FieldTest, Literal};
use nearflow_spatial::{BlockValues, ValueTest, lanes};

use super::table::{BOOL, FieldTable, MISSING, TAG, TEXT};

pub(crate) enum Predicate {
    All(Vec<Predicate>),
    Any(Vec<Predicate>),
    Plain(ValueTest),
    /// Of this column. Text is not in order in the table, so each object's is compared.
    EachText(usize, FieldTest),
}

fn is(column: usize, value: u64) -> Predicate {
    Predicate::Plain(ValueTest::Matches(column, u64::MAX, value))
}

fn is_not(column: usize, value: u64) -> Predicate {
    Predicate::Plain(ValueTest::Differs(column, value))
}

fn is_text(column: usize) -> Predicate {
    Predicate::Plain(ValueTest::Matches(column, TAG, TEXT))
}

fn within(column: usize, least: f64, most: f64) -> Predicate {
    Predicate::Plain(ValueTest::Within(column, least, most))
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
            FieldTest::Exists(true) => return is_not(column, MISSING),
            FieldTest::Exists(false) => return is(column, MISSING),
            FieldTest::Compare(comparison, literal) => (*comparison, literal),
        };
        match *literal {
            Literal::Number(number) => Self::of_number(column, comparison, number),
            Literal::Bool(own) => {
                let passing =
                    [false, true].into_iter().filter(|flag| comparison.accepts(flag.cmp(&own)));
                Self::Any(passing.map(|flag| is(column, BOOL | u64::from(flag))).collect())
            }
            Literal::Text(_) if comparison.less != comparison.greater => {
                Self::EachText(column, test.clone())
            }
            Literal::Text(ref text) => {
                match (comparison.accepts(Ordering::Equal), table.packed_text(text)) {
                    (true, Some(text)) => is(column, text),
                    (true, None) => Self::Any(Vec::new()),
                    (false, Some(text)) => Self::All(vec![is_text(column), is_not(column, text)]),
                    (false, None) => is_text(column),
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
        let (up_to, from) = (within(column, f64::MIN, below), within(column, above, f64::MAX));
        match (less, greater) {
            (true, true) => Self::Any(vec![up_to, from]),
            (true, false) => up_to,
            (false, true) => from,
            (false, false) => within(column, above, below),
        }
    }

    /// Its tests, if it asks only that all of them hold.
    pub fn plain_tests(&self) -> Option<Vec<ValueTest>> {
        match self {
            Self::Plain(test) => Some(vec![*test]),
            Self::All(parts) => parts
                .iter()
                .map(Self::plain_tests)
                .collect::<Option<Vec<_>>>()
                .map(|all| all.concat()),
            Self::Any(parts) if parts.len() == 1 => parts[0].plain_tests(),
            _ => None,
        }
    }

    /// Those of a block's slots `among` that pass.
    #[inline]
    pub fn lanes(&self, table: &FieldTable, values: &[BlockValues], among: u16) -> u16 {
        match *self {
            _ if among == 0 => 0,
            Self::Plain(test) => among & test.lanes(values),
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
