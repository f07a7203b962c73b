//! The short way to CSV rows that end at the distance.
//!
//! The distances of several answers are worked out together. And while each row fits a fixed room, no write
//! needs a test of its own.

use std::ops::Range;

use nearflow_model::AnswerRef;
use nearflow_spatial::{Hit, with_simd};

use super::csv::{RANKS, plain_name, prefix, rows_from};
use super::decimal::{DECIMAL_ROOM, DECIMALS_A_RUN, DecimalRun};

/// A row's time and query fit in this many bytes, with their commas.
const PREFIX_ROOM: usize = 64;
/// Its rank and its id, with theirs.
const NAMES_ROOM: usize = 3 + 16;
const ROW_ROOM: usize = PREFIX_ROOM + NAMES_ROOM + DECIMAL_ROOM;
/// A distance has at most 24 bytes.
const LONGEST_ROW: usize = PREFIX_ROOM + NAMES_ROOM + 24 + 1;
const RUN_ROOM: usize = DECIMALS_A_RUN * LONGEST_ROW + ROW_ROOM;

/// Those of an answer's hits that may take the short way.
#[inline(always)]
fn ranked(answer: AnswerRef<'_>) -> &[Hit] {
    let hits = answer.hits().0;
    &hits[..hits.len().min(RANKS.len())]
}

struct WaitingAnswer<'a> {
    /// Its time and its query's id.
    labels: [&'a [u8]; 2],
    /// Where those are among the prefixes, as cells.
    prefix: Range<usize>,
    answer: AnswerRef<'a>,
}

/// Takes answers in turn, and appends their rows to `out`. The last are written at the [`flush`](Self::flush).
pub(super) struct PlainRows<'a> {
    raw_ids: bool,
    waiting: Vec<WaitingAnswer<'a>>,
    /// They are spelled well before they are copied, as a wide read of fresh bytes must wait for them.
    prefixes: Vec<u8>,
    /// Those of the waiting answers, and how many they are.
    distances: DecimalRun,
    count: usize,
    /// Rows are written here first, as `out` would have to be cleared ahead of them.
    text: Vec<u8>,
}

impl<'a> PlainRows<'a> {
    pub fn new(raw_ids: bool) -> Self {
        let (waiting, prefixes, distances, count) = Default::default();
        Self { raw_ids, waiting, prefixes, distances, count, text: vec![0; RUN_ROOM] }
    }

    #[inline(always)]
    pub fn push(&mut self, out: &mut Vec<u8>, labels: [&'a [u8]; 2], answer: AnswerRef<'a>) {
        let hits = ranked(answer);
        if self.count + hits.len() > DECIMALS_A_RUN {
            self.flush(out);
        }
        for (number, hit) in (self.count..).zip(hits) {
            self.distances.set(number, hit.distance);
        }
        self.count += hits.len();
        let start = self.prefixes.len();
        prefix(&mut self.prefixes, labels, self.raw_ids);
        self.waiting.push(WaitingAnswer { labels, prefix: start..self.prefixes.len(), answer });
    }

    #[inline(never)]
    pub fn flush(&mut self, out: &mut Vec<u8>) {
        let Self { raw_ids, waiting, prefixes, distances, count, text } = self;
        prefixes.extend_from_slice(&[0; PREFIX_ROOM]);
        distances.choose_digits(std::mem::take(count));
        with_simd!(|_simd| {
            // As locals, these stay in registers.
            let (text, distances, mut first, mut end) = (&mut text[..], &*distances, 0, 0);
            for WaitingAnswer { labels, prefix, answer } in waiting.drain(..) {
                let (hits, mut done) = (ranked(answer), 0);
                if prefix.len() < PREFIX_ROOM && answer.centre().is_some() {
                    let padded = prefixes[prefix.start..].first_chunk().expect("it is padded");
                    for (hit, rank) in hits.iter().zip(&RANKS) {
                        let Some(id) = plain_name(&hit.id) else { break };
                        let row = text[end..].first_chunk_mut().expect("there is room for a run");
                        let distance = (distances, first + done);
                        end += spell_row(row, (padded, prefix.len()), rank, id, distance);
                        done += 1;
                    }
                }
                first += hits.len();
                if done < answer.len() {
                    out.extend_from_slice(&text[..std::mem::take(&mut end)]);
                    rows_from(done, out, labels, answer, *raw_ids, |_| {});
                }
            }
            out.extend_from_slice(&text[..end]);
        });
        prefixes.clear();
    }
}

/// Writes a row, and returns its length. The prefix and the id come padded, each with its own length.
#[inline(always)]
fn spell_row(
    row: &mut [u8; ROW_ROOM],
    (prefix, rank_start): (&[u8; PREFIX_ROOM], usize),
    rank: &[u8; 4],
    (id, id_length): (&[u8; 16], usize),
    (distances, number): (&DecimalRun, usize),
) -> usize {
    const HALF: usize = PREFIX_ROOM / 2;
    let id_start = rank_start + usize::from(rank[3] % 4);
    let distance_start = id_start + id_length + 1;
    row[..HALF].copy_from_slice(&prefix[..HALF]);
    if rank_start > HALF {
        row[HALF..PREFIX_ROOM].copy_from_slice(&prefix[HALF..]);
    }
    row[rank_start..][..4].copy_from_slice(rank);
    row[id_start..][..16].copy_from_slice(id);
    row[distance_start - 1] = b',';
    let room = row[distance_start..].first_chunk_mut().expect("the row has room");
    let line_end = distance_start + distances.spell(number, room);
    row[line_end] = b'\n';
    line_end + 1
}

#[cfg(test)]
mod tests {
    use nearflow_model::AnswerTable;
    use nearflow_spatial::{Hits, Point};

    use super::*;

    #[test]
    fn plain_rows_are_those_of_the_general_way_whatever_fits_their_room() {
        let ids = ["a", "fifteen_letters", "a,b", "more than fifteen letters", "=1"];
        let mut answers = Vec::new();
        for (label_length, count, odd) in [0, 1, 30, 31, 61, 62, 63]
            .into_iter()
            .flat_map(|length| [0, 1, 10, 64, 99, 101].map(|count| (length, count)))
            .flat_map(|(length, count)| (0..ids.len()).map(move |odd| (length, count, odd)))
        {
            let mut hits = Hits::default();
            for row in 0..count {
                let id = hits.arena.add(ids[if row == 7 { odd } else { odd % 2 }].as_bytes());
                let distance = [f64::from(row + count) / 77.0, 1.2345678901234567e-300][odd % 2];
                hits.rows.push(Hit { id, distance });
            }
            for centre in [Point::default(), Point::default(), Point::NOWHERE] {
                answers.push(("q".repeat(label_length), AnswerTable::of_one(hits.clone(), centre)));
            }
        }
        let (mut rows, mut plain, mut general) = (PlainRows::new(false), Vec::new(), Vec::new());
        for (label, table) in &answers {
            let (labels, answer) = ([b"", label.as_bytes()], table.get(0).unwrap());
            rows.push(&mut plain, labels, answer);
            rows_from(0, &mut general, labels, answer, false, |_| {});
        }
        rows.flush(&mut plain);
        assert_eq!(general.iter().filter(|&&byte| byte == b'\n').count(), 275 * 105);
        assert!(plain == general);
    }
}
