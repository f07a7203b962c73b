//! A key's members in the order of their scores, for reading by rank or by score.
//!
//! It holds rows and not names, to stay small. So ties are settled by the caller, which a library's
//! ordered set would not allow.

use std::cmp::Ordering;
use std::ops::Range;

/// A chunk is split above this. Changing one moves half of it, and finding a rank adds up all their lengths.
const MOST_IN_CHUNK: usize = 1024;

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct ScoredRow {
    pub score: u64,
    pub row: u32,
}

/// No chunk is empty.
pub(super) struct ScoreOrder(Vec<Vec<ScoredRow>>);

/// Orders two entries, where `tie` orders two rows.
fn compare(a: ScoredRow, b: ScoredRow, tie: &impl Fn(u32, u32) -> Ordering) -> Ordering {
    { a.score }.cmp(&{ b.score }).then_with(|| tie(a.row, b.row))
}

impl ScoreOrder {
    pub fn new(mut entries: Vec<ScoredRow>, tie: impl Fn(u32, u32) -> Ordering) -> Self {
        entries.sort_unstable_by(|&a, &b| compare(a, b, &tie));
        Self(entries.chunks(MOST_IN_CHUNK / 2).map(Vec::from).collect())
    }

    /// The chunk and the place in it of the first entry that is not `before`. There must be a chunk.
    fn find(&self, is_before: impl Fn(ScoredRow) -> bool) -> (usize, usize) {
        let chunk =
            self.0[..self.0.len() - 1].partition_point(|chunk| is_before(chunk[chunk.len() - 1]));
        (chunk, self.0[chunk].partition_point(|&entry| is_before(entry)))
    }

    fn place_of(&self, entry: ScoredRow, tie: impl Fn(u32, u32) -> Ordering) -> (usize, usize) {
        self.find(|other| compare(other, entry, &tie).is_lt())
    }

    pub fn insert(&mut self, entry: ScoredRow, tie: impl Fn(u32, u32) -> Ordering) {
        if self.0.is_empty() {
            return self.0.push(vec![entry]);
        }
        let (i, place) = self.place_of(entry, tie);
        let chunk = &mut self.0[i];
        if chunk.len() == chunk.capacity() {
            chunk.reserve_exact(chunk.len() / 8 + 1);
        }
        chunk.insert(place, entry);
        if chunk.len() > MOST_IN_CHUNK {
            let upper = chunk.split_off(MOST_IN_CHUNK / 2);
            chunk.shrink_to_fit();
            self.0.insert(i + 1, upper);
        }
    }

    /// The entry must be there.
    pub fn remove(&mut self, entry: ScoredRow, tie: impl Fn(u32, u32) -> Ordering) {
        let (mut i, place) = self.place_of(entry, tie);
        self.0[i].remove(place);
        if self.0[i].is_empty() {
            return drop(self.0.remove(i));
        }
        i -= usize::from(i > 0 && i + 1 == self.0.len());
        if self.0.get(i + 1).is_some_and(|next| self.0[i].len() + next.len() < MOST_IN_CHUNK / 2) {
            self.0[i] = self.0[i..i + 2].concat();
            self.0.remove(i + 1);
        } else if self.0[i].capacity() > 2 * self.0[i].len() {
            self.0[i].shrink_to_fit();
        }
    }

    /// Gives an entry another row. It must be there.
    pub fn renumber(&mut self, entry: ScoredRow, row: u32, tie: impl Fn(u32, u32) -> Ordering) {
        let (i, place) = self.place_of(entry, tie);
        self.0[i][place].row = row;
    }

    fn start_of(&self, score: u64) -> (usize, usize) {
        if self.0.is_empty() { (0, 0) } else { self.find(|entry| entry.score < score) }
    }

    /// How many entries have a lower score.
    pub fn below(&self, score: u64) -> usize {
        let (i, place) = self.start_of(score);
        self.0[..i].iter().map(Vec::len).sum::<usize>() + place
    }

    pub fn with_scores(&self, scores: Range<u64>) -> impl Iterator<Item = ScoredRow> {
        let (i, place) = self.start_of(scores.start);
        self.0[i..]
            .iter()
            .flatten()
            .skip(place)
            .copied()
            .take_while(move |entry| entry.score < scores.end)
    }

    pub fn entries(&self, ranks: Range<usize>) -> impl Iterator<Item = ScoredRow> {
        self.0.iter().flatten().skip(ranks.start).take(ranks.len()).copied()
    }
}
