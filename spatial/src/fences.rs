//! Searching a short sorted list by counting.
//!
//! A binary search is a chain of dependent loads. Counting the smaller values of a few whole cache
//! lines takes two steps, each a few vector comparisons.

use prefetch_index::prefetch_index;

const GROUP: usize = 16;
/// Past this many groups, counting them all is slower than bisecting.
const MOST_COUNTED: usize = 128;

/// Ascending values. Call the searches from code that is compiled for vector instructions.
#[derive(Clone, Debug, Default)]
pub(crate) struct Fences {
    /// The first value of each group, and then the values. Both are padded with infinities.
    cells: Vec<f64>,
    summary: usize,
    len: usize,
}

#[inline(always)]
pub(crate) fn count<const N: usize>(values: &[f64; N], wanted: impl Fn(f64) -> bool) -> usize {
    let mut mask = 0_u32;
    for (lane, &value) in values.iter().enumerate() {
        mask |= u32::from(wanted(value)) << lane;
    }
    mask.count_ones() as usize
}

impl Fences {
    pub fn fill(&mut self, values: impl ExactSizeIterator<Item = f64>) {
        self.len = values.len();
        let groups = self.len / GROUP + 1;
        self.summary = groups.next_multiple_of(GROUP);
        self.cells.clear();
        self.cells.resize(self.summary + groups * GROUP, f64::INFINITY);
        values.enumerate().for_each(|(place, value)| self.set(place, value));
    }

    #[inline]
    pub fn set(&mut self, place: usize, value: f64) {
        self.cells[self.summary + place] = value;
        if place.is_multiple_of(GROUP) {
            self.cells[place / GROUP] = value;
        }
    }

    #[inline(always)]
    pub fn values(&self) -> &[f64] {
        &self.cells[self.summary..self.summary + self.len]
    }

    #[inline(always)]
    fn group(&self, wanted: impl Fn(f64) -> bool + Copy) -> usize {
        let summary = &self.cells[..self.summary];
        if summary.len() > MOST_COUNTED {
            return summary.partition_point(|&value| wanted(value)).saturating_sub(1);
        }
        let mut groups = 0;
        for line in summary.as_chunks::<GROUP>().0 {
            groups += count(line, wanted);
        }
        groups.saturating_sub(1)
    }

    /// How many values `wanted` accepts. It must accept a prefix of them, and not infinity.
    #[inline(always)]
    pub fn count(&self, wanted: impl Fn(f64) -> bool + Copy) -> usize {
        let group = self.group(wanted);
        let values = self.cells[self.summary..].as_chunks::<GROUP>().0.get(group);
        values.map_or(0, |values| group * GROUP + count(values, wanted))
    }

    /// Starts to load what a search for `value` will read.
    #[inline(always)]
    pub fn prefetch_near(&self, value: f64) {
        let start = self.summary + self.group(|fence| fence < value) * GROUP;
        [0, 8, 15].into_iter().for_each(|lane| prefetch_index(&self.cells, start + lane));
    }

    #[inline]
    pub fn prefetch_all(&self) {
        (0..self.cells.len().min(2048))
            .step_by(8)
            .for_each(|cell| prefetch_index(&self.cells, cell));
    }
}
