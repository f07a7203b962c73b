//! Filters as callers write them.

use std::str::FromStr;

use super::condition::Condition;
use super::parser::parse;

/// The longest filter, in bytes.
pub const MAX_FILTER_BYTES: usize = 4096;
/// How deep a filter's brackets and NOTs may nest.
pub const MAX_FILTER_DEPTH: usize = 32;

/// A checked condition on fields, in a part of OGC CQL2 text that reads as SQL does.
///
/// A comparison with a missing value, or across types, is unknown, and only true passes.
///
/// ```
/// use nearflow::Filter;
///
/// "type IN ('van', 'truck') AND speed BETWEEN 5 AND 30".parse::<Filter>()?;
/// r#"NOT (battery < 20 OR booked = true) AND "last stop" IS NOT NULL"#.parse::<Filter>()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Filter(Box<str>);

/// Why a filter was refused. It gives the text, and the place of the fault.
///
/// ```
/// let refusal = "speed > AND".parse::<nearflow::Filter>().unwrap_err();
/// assert!(refusal.to_string().contains("at character 9"));
/// ```
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FilterError(String);

impl FromStr for Filter {
    type Err = FilterError;

    fn from_str(text: &str) -> Result<Self, FilterError> {
        Condition::parse(text).map(|_| Self(text.into()))
    }
}

impl Filter {
    /// Its text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl Condition {
    /// What a filter's text means.
    pub fn parse(text: &str) -> Result<Self, FilterError> {
        if text.len() > MAX_FILTER_BYTES {
            return Err(FilterError(format!(
                "the filter that starts {:?} is longer than the limit of {MAX_FILTER_BYTES} bytes",
                &text[..text.floor_char_boundary(40)]
            )));
        }
        parse(text, MAX_FILTER_DEPTH).map_err(|(offset, cause)| {
            let end = if offset == text.len() { ", its end" } else { "" };
            let place = text[..offset].chars().count() + 1;
            // Control characters are escaped, so that the text cannot forge a line of a log.
            let shown: String = text
                .chars()
                .flat_map(|letter| match letter.is_control() {
                    true => Vec::from_iter(letter.escape_default()),
                    false => vec![letter],
                })
                .collect();
            FilterError(format!("in the filter `{shown}`, at character {place}{end}: {cause}"))
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::fields::record::{FieldRecord, put_field};
    use crate::fields::value::FieldValue;

    const WHOLE: &str = r#"type IN ('van', 'O''Neil') AND speed NOT BETWEEN -5 AND 1.5e1 OR NOT (é < 2 OR "a ""b" IS NULL)"#;

    /// SQL's verdict on a van: true, false or unknown.
    fn verdict(text: &str) -> Option<bool> {
        let mut record = Vec::new();
        let fields: [(&str, FieldValue<'_>); 5] = [
            ("speed", 7.0.into()),
            ("type", "van".into()),
            ("booked", false.into()),
            ("last \"stop\"", "O'Neil".into()),
            ("zero", (-0.0).into()),
        ];
        fields.into_iter().for_each(|(name, value)| put_field(&mut record, name.as_bytes(), value));
        let passes = |text: &str| Condition::parse(text).unwrap().passes(FieldRecord(&record));
        let (is_true, is_false) = (passes(text), passes(&format!("NOT ({text})")));
        assert!(!(is_true && is_false), "{text}");
        (is_true || is_false).then_some(is_true)
    }

    #[test]
    fn it_has_the_three_truth_values_of_sql() {
        let cases = [
            (
                Some(true),
                "speed = 7|speed>=7|speed <> 8|6 < speed|speed < .8e+1|speed > -1|zero = 0|TRUE",
            ),
            (
                Some(true),
                "type > 'Van'|booked < true|gone is null|speed between 7 and 7|type not in ('a')",
            ),
            (
                Some(true),
                r#""last ""stop""" = 'O''Neil'|speed = 7 OR speed = 1 AND false|gone = 1 OR speed = 7"#,
            ),
            (
                Some(true),
                "speed IN ('7', 7)|NOT speed = 1 AND speed = 7|speed NOT BETWEEN 8 AND 'a'",
            ),
            (
                Some(false),
                "speed > 7|7 < speed|booked = TRUE|speed IS NULL|gone = 1 AND speed = 1|false",
            ),
            (
                Some(false),
                "(speed = 7 OR speed = 1) AND false|speed BETWEEN 8 AND 6|NOT NOT speed = 1",
            ),
            (
                None,
                "gone = 1|gone <> 1|speed = '7'|type <> 1|booked = 0|Speed = 7|speed IN (1, 'a')",
            ),
            (None, "gone NOT IN (1)|gone = 1 AND speed = 7|gone = 1 OR speed = 1"),
        ];
        for (due, texts) in cases {
            texts.split('|').for_each(|text| assert_eq!(verdict(text), due, "{text}"));
        }
    }

    #[test]
    fn a_refusal_gives_the_text_and_the_place() {
        for (text, place, cause) in [
            ("", 1, "name"),
            ("speed >", 8, "its end"),
            ("é = 'van", 5, "never closes"),
            ("type = van", 8, "single quotes"),
            ("a = NULL", 5, "IS NULL"),
            ("a != 1", 3, "<>"),
            ("a = 1e999", 5, "finite"),
            ("a = 5x", 5, "finite"),
            ("a = -inf", 5, "finite"),
            ("a IN ()", 7, "a number"),
            ("(a = 1", 7, ")"),
            ("a = 1; b", 6, "quotes"),
            ("a = 1 b = 2", 7, "AND"),
            ("1 = 1", 5, "name"),
        ] {
            let refusal = Condition::parse(text).unwrap_err().to_string();
            let start = format!("in the filter `{text}`, at character {place}");
            assert!(
                refusal.strip_prefix(&start).is_some_and(|rest| rest.contains(cause)),
                "{refusal}"
            );
        }
        assert!(!Condition::parse("a\nb").unwrap_err().to_string().contains('\n'));
    }

    #[test]
    fn length_and_nesting_are_limited() {
        let bracketed = |depth: usize| format!("{}a = 1{}", "(".repeat(depth), ")".repeat(depth));
        let negated = |depth: usize| format!("{}a = 1", "NOT ".repeat(depth));
        let padded = |bytes: usize| format!("a = '{}'", "x".repeat(bytes - 6));
        for (make, most) in [
            (bracketed as fn(usize) -> String, MAX_FILTER_DEPTH),
            (negated, MAX_FILTER_DEPTH),
            (padded, MAX_FILTER_BYTES),
        ] {
            assert!(Condition::parse(&make(most)).is_ok());
            assert!(
                Condition::parse(&make(most + 1)).unwrap_err().0.contains(&format!(" {most} "))
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 4000, rng_seed: RngSeed::Fixed(17), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_filter_is_read_or_refused_with_a_place(
            edits in prop::collection::vec((0..WHOLE.len(), 0..6_usize, "[ ()'\",<>=.eE+0-9a-é-]{0,2}|\\PC"), 1..4),
        ) {
            let mut text = WHOLE.to_owned();
            for (start, length, new) in edits {
                text.replace_range(text.floor_char_boundary(start)..text.floor_char_boundary(start + length), &new);
            }
            match Condition::parse(&text) {
                Ok(condition) => prop_assert_eq!(Condition::parse(&format!("NOT NOT ({text})")), Ok(condition)),
                Err(refusal) => prop_assert!(refusal.0.contains("`, at character ")),
            }
        }
    }
}
