//! One Index's share of the objects that change during an epoch: a [`Delta`] of them all, and one
//! for each kind.

use hashbrown::HashMap;
use nearflow_spatial::{Delta, Hits, RangeLoad, Scratch, Search, Shape, SlotFilter, Space};

use super::delta_records::DeltaRecords;
use super::index_set::IndexSet;
use super::reply_buffers::SearchResults;
use crate::merge::unite;
use crate::messages::IndexChanges;

pub(super) struct Deltas {
    space: Space,
    /// The only epoch whose queries see them.
    epoch: u64,
    all: Delta,
    by_kind: HashMap<Vec<u8>, Delta>,
    records: DeltaRecords,
}

impl Deltas {
    pub fn new(space: Space) -> Self {
        Self {
            space,
            epoch: 0,
            all: Delta::new(space),
            by_kind: HashMap::new(),
            records: DeltaRecords::default(),
        }
    }

    /// Drops what an earlier epoch left. All its rounds must be done.
    pub fn advance_to(&mut self, epoch: u64) {
        if std::mem::replace(&mut self.epoch, epoch) != epoch {
            self.all.clear();
            self.records.clear();
            // A kind that has just moved is likely to move again, and so keeps its memory.
            self.by_kind.retain(|_, delta| !delta.is_empty());
            self.by_kind.values_mut().for_each(Delta::clear);
            self.by_kind.shrink_to(4 * self.by_kind.len());
        }
    }

    pub fn insert(&mut self, changes: &IndexChanges) {
        let IndexChanges { versions, validities, has_records, .. } = changes;
        if *has_records {
            self.all.number_entries();
            self.records.insert(changes);
        }
        self.all.insert(&versions.rows, validities, &versions.arena);
        for (row, kind) in versions.kinds.iter().enumerate().filter(|(_, kind)| !kind.is_none()) {
            let delta = self.by_kind.entry_ref(versions.arena.bytes(kind));
            let delta = delta.or_insert_with(|| Delta::new(self.space));
            delta.insert(&versions.rows[row..=row], &validities[row..=row], &versions.arena);
        }
    }

    /// The objects here when the epoch ends.
    pub fn remaining(&self) -> usize {
        self.all.remaining()
    }

    /// The ranges of whichever holds more, the delta or `main`, with counts that stand for both.
    pub fn loads(&self, main: &IndexSet) -> Vec<RangeLoad> {
        let (mut ranges, counted) = match main.len() >= self.remaining() {
            true => (main.all.loads(), main.all.len()),
            false => (self.all.loads(), self.remaining()),
        };
        let total = main.len() + self.remaining();
        for range in ranges.iter_mut().filter(|_| total > counted) {
            range.count = range.count * total as u64 / counted.max(1) as u64;
        }
        ranges
    }

    /// The delta that a query of `epoch` for `kind` searches, unless it would find nothing there, and the
    /// records of all kinds.
    pub fn delta_for(&mut self, epoch: u64, kind: &[u8]) -> Option<(&mut Delta, &DeltaRecords)> {
        let delta = if kind.is_empty() { &mut self.all } else { self.by_kind.get_mut(kind)? };
        (epoch == self.epoch && !delta.is_empty()).then_some((delta, &self.records))
    }
}

/// Runs searches among the objects of a main index, which has `main_len`, and those of a delta that pass
/// its filter. The fuller goes first, and its k-th hit bounds the search of the other.
pub(super) fn search_both(
    (main_len, main): (usize, impl Fn(&[Search], &mut Scratch, SearchResults<'_>)),
    delta: Option<(&mut Delta, Option<&dyn SlotFilter>)>,
    searches: &[Search],
    scratch: &mut Scratch,
    (buffers, spans): SearchResults<'_>,
) {
    let Some((delta, filter)) = delta else { return main(searches, scratch, (buffers, spans)) };
    if main_len == 0 {
        return delta.search_where(filter, searches, scratch, buffers, spans);
    }
    let main_is_fuller = main_len >= delta.remaining();
    let mut search = |in_main: bool, searches: &[Search]| {
        let (mut hits, mut spans) = ([Hits::default()], vec![0..0; searches.len()]);
        if in_main {
            main(searches, scratch, (&mut hits, &mut spans));
        } else {
            delta.search_where(filter, searches, scratch, &mut hits, &mut spans);
        }
        let [hits] = hits;
        (hits, spans)
    };
    let mut own: Vec<_> = searches.iter().map(|search| Search { buffer: 0, ..*search }).collect();
    let (first, first_spans) = search(main_is_fuller, &own);
    for (search, span) in own.iter_mut().zip(&first_spans) {
        if let Shape::Circle { radius, .. } = &mut search.shape
            && span.len() == search.k as usize
        {
            *radius = first.rows[span.end - 1].distance;
        }
    }
    let (second, second_spans) = search(!main_is_fuller, &own);
    let shares = first_spans.into_iter().zip(second_spans);
    for ((search, span), (left, right)) in searches.iter().zip(spans).zip(shares) {
        *span =
            unite((&first, left), (&second, right), search.k, &mut buffers[search.buffer as usize]);
    }
}
