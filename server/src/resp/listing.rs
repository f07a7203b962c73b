//! The options of the commands that list keys or members.

use std::ops::Range;

use super::geo::SCORES;
use super::pattern::Pattern;
use super::words::{Arguments, ONLY_GEO, SYNTAX, integer, is, number, value};

/// Redis gives a collection this small in one step.
const MOST_UNSTEPPED: usize = 128;

/// One step of `SCAN` or `ZSCAN`.
pub struct ScanStep {
    /// The rows that are left, or zero at the start.
    cursor: usize,
    count: usize,
    pub(super) pattern: Option<Pattern>,
    /// False if it asks for a type that no key has.
    wants_any: bool,
}

impl ScanStep {
    pub fn parse(mut words: Arguments<'_>, takes_type: bool) -> Result<Self, String> {
        let cursor =
            std::str::from_utf8(value(&mut words)?).ok().and_then(|word| word.parse().ok());
        let mut step = Self {
            cursor: cursor.ok_or("ERR invalid cursor")?,
            count: 10,
            pattern: None,
            wants_any: true,
        };
        while let Some(option) = words.split_off_first() {
            let value = value(&mut words)?;
            match &option.to_ascii_lowercase()[..] {
                b"match" => step.pattern = Some(Pattern::parse(value)),
                b"count" => {
                    step.count = usize::try_from(integer(value)?)
                        .ok()
                        .filter(|&count| count > 0)
                        .ok_or(SYNTAX)?
                }
                b"type" if takes_type => step.wants_any = is(value, "zset"),
                _ => return Err(SYNTAX.to_owned()),
            }
        }
        Ok(step)
    }

    /// The rows to read among `len`. Their start is the next cursor.
    ///
    /// A scan goes from the last row to the first, and a removal moves only the last row. So whatever
    /// is there throughout is given at least once.
    pub fn rows(&self, len: usize) -> Range<usize> {
        let end = if self.cursor == 0 { len } else { self.cursor.min(len) };
        let start = if len <= MOST_UNSTEPPED { 0 } else { end.saturating_sub(self.count) };
        start..end
    }

    /// The most rows that it reads.
    pub fn most(&self) -> usize {
        self.count.max(MOST_UNSTEPPED)
    }

    pub fn wants(&self, name: &[u8]) -> bool {
        self.wants_any && self.pattern.as_ref().is_none_or(|pattern| pattern.matches(name))
    }
}

/// Which of a key's members, in the order of their scores.
enum RangeEnds {
    /// The first rank and the last. A negative one counts from the end.
    Ranks(i64, i64),
    Scores(Range<u64>),
}

/// `ZRANGE` or one of its older forms.
pub struct MemberRange {
    ends: RangeEnds,
    pub is_reversed: bool,
    /// How many to skip, and how many to give. A negative count is no limit.
    limit: Option<(i64, i64)>,
    pub with_scores: bool,
}

/// The least score that is above a bound, if that `is_upper`, or else that is within it.
fn score_bound(word: &[u8], is_upper: bool) -> Result<u64, String> {
    let is_open = word.starts_with(b"(");
    let bound = number(&word[usize::from(is_open)..]).ok_or("ERR min or max is not a float")?;
    let score = if is_open == is_upper { bound.ceil() } else { bound.floor() + 1.0 };
    Ok((score as u64).min(SCORES))
}

impl MemberRange {
    pub fn parse(name: &str, words: Arguments<'_>) -> Result<Self, String> {
        let (mut by_score, mut is_reversed) = (name == "zrangebyscore", name == "zrevrange");
        let (mut options, mut limit, mut with_scores) = (&words[2..], None, false);
        while let Some(option) = options.split_off_first() {
            match &option.to_ascii_lowercase()[..] {
                b"withscores" => with_scores = true,
                b"limit" if options.len() >= 2 => {
                    limit = Some((integer(value(&mut options)?)?, integer(value(&mut options)?)?))
                }
                b"rev" if name == "zrange" && !is_reversed => is_reversed = true,
                b"byscore" if name == "zrange" && !by_score => by_score = true,
                b"bylex" => return Err(format!("ERR BYLEX is not supported; {ONLY_GEO}")),
                _ => return Err(SYNTAX.to_owned()),
            }
        }
        let [low, high] = if is_reversed { [&words[1], &words[0]] } else { [&words[0], &words[1]] };
        let ends = match limit {
            _ if by_score => RangeEnds::Scores(score_bound(low, false)?..score_bound(high, true)?),
            Some((_, count)) if count != -1 => {
                return Err("ERR syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX".to_owned());
            }
            _ => RangeEnds::Ranks(integer(&words[0])?, integer(&words[1])?),
        };
        Ok(Self { ends, is_reversed, limit: limit.filter(|_| by_score), with_scores })
    }

    /// The most members that it can give, if it says.
    pub fn most(&self) -> Option<usize> {
        let most = match self.ends {
            RangeEnds::Ranks(first, last) if (first < 0) == (last < 0) => {
                (last - first).saturating_add(1).max(0)
            }
            _ => self.limit?.1,
        };
        usize::try_from(most).ok()
    }

    /// Its ranks from the lowest score, among `len` members. `below` counts those under a score.
    pub fn ranks(&self, len: usize, below: impl Fn(u64) -> usize) -> Range<usize> {
        let (all, skipped, most) = match self.ends {
            RangeEnds::Ranks(first, last) => {
                let [first, last] =
                    [first, last].map(|rank| if rank < 0 { rank + len as i64 } else { rank });
                (
                    0..len,
                    first.max(0) as usize,
                    last.saturating_sub(first.max(0)).saturating_add(1).max(0) as usize,
                )
            }
            RangeEnds::Scores(Range { start, end }) => {
                let (skipped, most) = self.limit.unwrap_or((0, -1));
                let unless_negative = |count: i64| usize::try_from(count).unwrap_or(usize::MAX);
                (
                    below(start)..below(end.max(start)),
                    unless_negative(skipped),
                    unless_negative(most),
                )
            }
        };
        let skipped = skipped.min(all.len());
        let count = most.min(all.len() - skipped);
        let start = if self.is_reversed { all.end - skipped - count } else { all.start + skipped };
        start..start + count
    }
}
