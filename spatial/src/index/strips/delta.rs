//! The index of the objects that change during an epoch, with every position that they take.
//!
//! An epoch is a run of numbered versions. Each position is an entry that is valid over some of
//! them, and a search sees only those of its own version. A small fleet can move many times over
//! in one epoch, so the versions are cut into [`Period`]s, each indexed apart, in which most
//! entries are not yet out of date.

use super::period::{DeltaEntries, Period};
use super::validity::Validity;
use crate::geometry::{Axis, AxisKey, Space};
use crate::index::local_index::SlotFilter;
use crate::kernels::Scratch;
use crate::partition::RangeLoad;
use crate::search::{HitSpan, Hits, Object, Search};
use crate::strings::StringArena;

/// A period holds at most this many entries for each that is valid in its emptiest version. More
/// would slow the searches, and fewer would index the same entry more often.
const MOST_HELD_PER_VALID: usize = 4;
/// This many more are always allowed, as a period has a cost of its own.
const SPARE_ENTRIES: usize = 256;
/// The most ranges in its loads.
const MOST_RANGES: usize = 256;

/// Entries with their validities. All are inserted before the first search.
///
/// Building costs O(1) an entry, however often each object moves, and a search costs a small
/// multiple of one in [`OrderedStrips`](super::OrderedStrips).
pub struct Delta {
    space: Space,
    entries: DeltaEntries,
    /// The entries that are valid at the end of the epoch.
    remaining: usize,
    /// By version, up to the first after which nothing changes. Empty until the first search.
    versions: Vec<Version>,
    /// Those past the last version's are kept only for their memory.
    periods: Vec<Period>,
}

#[derive(Clone, Copy)]
struct Version {
    period: u32,
    valid: u32,
}

impl Delta {
    /// An empty index.
    pub fn new(space: Space) -> Self {
        let entries = DeltaEntries::default();
        Self { space, entries, remaining: 0, versions: Vec::new(), periods: Vec::new() }
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.entries.objects.is_empty()
    }

    /// The objects that it holds at the end of the epoch.
    pub fn remaining(&self) -> usize {
        self.remaining
    }

    /// Takes out every entry, for the next epoch.
    pub fn clear(&mut self) {
        self.periods.truncate(self.periods_in_use());
        self.entries.objects.clear();
        self.entries.validities.clear();
        self.entries.arena.0.clear();
        self.versions.clear();
        self.remaining = 0;
    }

    /// Adds entries whose long ids are in `arena`. The validities of one id must not overlap.
    pub fn insert(&mut self, objects: &[Object], validities: &[Validity], arena: &StringArena) {
        debug_assert!(self.versions.is_empty() && objects.len() == validities.len());
        let own = &mut self.entries;
        own.objects.extend(objects.iter().map(|object| object.adopted(arena, &mut own.arena)));
        own.validities.extend_from_slice(validities);
        self.remaining += validities.iter().filter(|valid| valid.last == Validity::OPEN).count();
    }

    /// Where the [`remaining`](Self::remaining) objects lie, as ranges of about equal size.
    pub fn loads(&self) -> Vec<RangeLoad> {
        let entries = self.entries.objects.iter().zip(&self.entries.validities);
        let remaining = entries.filter(|(_, validity)| validity.last == Validity::OPEN);
        let step = self.remaining.div_ceil(MOST_RANGES).max(1);
        let mut lows: Vec<AxisKey> =
            remaining.step_by(step).map(|(object, _)| object.at.key(Axis::X)).collect();
        lows.sort_unstable_by(AxisKey::order);
        let count = |range: usize| step.min(self.remaining - range * step) as u64;
        let range = |(range, low)| RangeLoad { low, count: count(range), extent: 0.0 };
        lows.into_iter().enumerate().map(range).collect()
    }

    /// Makes [`search_where`](Self::search_where) possible from now on. It must come before the epoch's first search.
    pub fn number_entries(&mut self) {
        self.entries.are_numbered = true;
    }

    /// Every entry and its validity, in the order inserted, and the arena of their long ids.
    pub fn entries(&self) -> (&[Object], &[Validity], &StringArena) {
        (&self.entries.objects, &self.entries.validities, &self.entries.arena)
    }

    /// Runs each search among the entries of its version, and sets its span.
    pub fn search(
        &mut self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        self.search_where(None, searches, scratch, buffers, spans);
    }

    /// The same, among those that pass a filter. An entry's one value is its number.
    pub fn search_where(
        &mut self,
        filter: Option<&dyn SlotFilter>,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        if self.versions.is_empty() {
            self.cut_into_periods();
        }
        let mut by_period = vec![Vec::new(); self.periods_in_use()];
        for (number, search) in searches.iter().enumerate() {
            let version = self.versions[usize::from(search.version).min(self.versions.len() - 1)];
            if version.valid > 0
                && filter.is_none_or(|own| own.held_per_passing(search.filter).is_finite())
            {
                by_period[version.period as usize].push(number as u32);
            } else {
                spans[number] = 0..0;
            }
        }
        for (period, numbers) in self.periods.iter_mut().zip(by_period) {
            if !numbers.is_empty() {
                // Indexed only now, it is still in cache for its searches.
                period.index(&self.entries, scratch);
                period.search(filter, &numbers, searches, scratch, buffers, spans);
            }
        }
    }

    fn periods_in_use(&self) -> usize {
        self.versions.last().map_or(0, |version| version.period as usize + 1)
    }

    fn cut_into_periods(&mut self) {
        let validities = &self.entries.validities;
        // An open validity wraps around to zero, and so counts by its first version.
        let last_change = |valid: &Validity| valid.first.max(valid.last.wrapping_add(1));
        let last = usize::from(validities.iter().map(last_change).max().unwrap_or(0));
        let (mut starting, mut ending) = (vec![0; last + 1], vec![0; last + 1]);
        for validity in validities {
            starting[usize::from(validity.first)] += 1;
            ending[usize::from(validity.last).min(last)] += 1;
        }
        let (mut period, mut valid, mut held, mut fewest) = (0, 0, 0, usize::MAX);
        for (starting, ending) in starting.into_iter().zip(ending) {
            (valid, held) = (valid + starting, held + starting);
            fewest = fewest.min(valid);
            if held > MOST_HELD_PER_VALID * fewest + SPARE_ENTRIES {
                (period, held, fewest) = (period + 1, valid, valid);
            }
            self.versions.push(Version { period, valid: valid as u32 });
            valid -= ending;
        }
        let count = self.periods_in_use().max(self.periods.len());
        self.periods.resize_with(count, || Period::new(self.space));
        let runs = self.versions.chunk_by(|a, b| a.period == b.period);
        for (period, versions) in self.periods.iter_mut().zip(runs) {
            let valid: usize = versions.iter().map(|version| version.valid as usize).sum();
            period.reset(valid as f64 / versions.len() as f64);
        }
        let period_of =
            |version: u16| self.versions[usize::from(version).min(last)].period as usize;
        for (entry, validity) in validities.iter().enumerate() {
            for period in &mut self.periods[period_of(validity.first)..=period_of(validity.last)] {
                period.members.push(entry as u32);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::Point;

    #[test]
    fn a_small_fleet_that_moves_often_is_indexed_in_linear_space() {
        const FLEET: u16 = 300;
        let (mut delta, mut arena) = (Delta::new(Space::Plane), StringArena::default());
        for first in 0..30_000 {
            let object = Object { id: arena.add(b"v"), at: Point::new(first.into(), 0.0) };
            delta.insert(&[object], &[Validity { first, last: first + FLEET - 1 }], &arena);
        }
        delta.cut_into_periods();
        let sizes = || delta.periods.iter().map(|period| period.members.len());
        assert!(sizes().max() <= Some(MOST_HELD_PER_VALID * usize::from(FLEET) + SPARE_ENTRIES));
        assert!(sizes().sum::<usize>() < 2 * 30_000);
    }
}
