//! Looking up both ends of a block of reports.
//!
//! The reports take each step together, so that their waits for memory overlap. Each step is one loop over
//! a flat list, since how many fences a point is in cannot be predicted.

use std::hint::select_unpredictable;
use std::ops::Range;

use nearflow_spatial::{HOLDS_CELL, NO_ITEM, Point, prefetch_first, with_simd};

use super::fence_set::{FenceSet, FenceTest};
use super::last_lookups::{FewFences, LastLookups, NO_FENCES, few};
use crate::messages::{ReportRow, Reports};

/// The most reports in a block.
pub(super) const BLOCK: usize = 64;

/// A report's row, the end of its path that is inside, and the fence.
type Crossed = (usize, usize, u32);

/// A report that may cross a fence.
#[derive(Clone, Copy)]
struct OpenReport {
    row: usize,
    /// The fences that hold its first end, if its object's last report has found them. That end is then not looked up.
    known: FewFences,
    /// How many of its candidates hold each end.
    counts: [u32; 2],
    /// Whether those of the second would hold any other object there too.
    is_for_any: bool,
}

/// A candidate for one end of an open report.
#[derive(Clone, Copy)]
struct EndCandidate {
    report: u16,
    end: u16,
    candidate: u32,
}

/// Its buffers serve block after block.
#[derive(Default)]
pub(super) struct LookupBlock {
    open: Vec<OpenReport>,
    candidates: Vec<EndCandidate>,
    /// The fences of the candidates that hold their ends, in the same order.
    found: Vec<u32>,
    /// The fences that hold each end of one report.
    holding: [Vec<u32>; 2],
    crossed: Vec<Crossed>,
}

/// Calls `each` with the end, and the number, of every fence that holds only one end.
#[inline(always)]
pub(super) fn differences(holding: [&[u32]; 2], mut each: impl FnMut(usize, u32)) {
    for end in 0..2 {
        holding[end]
            .iter()
            .filter(|own| holding[1 - end].binary_search(own).is_err())
            .for_each(|&own| each(end, own));
    }
}

/// Pushes an item if it `is_wanted`, without a branch.
#[inline(always)]
fn push_if<T>(items: &mut Vec<T>, is_wanted: bool, item: T) {
    let length = items.len() + usize::from(is_wanted);
    items.push(item);
    items.truncate(length);
}

impl LookupBlock {
    /// What the reports in at most [`BLOCK`] `rows` cross, in order of row and then of end.
    #[inline(always)]
    pub fn crossed(
        &mut self,
        reports: &Reports,
        rows: Range<usize>,
        fences: &mut FenceSet,
        last: &mut LastLookups,
    ) -> &[Crossed] {
        self.list_candidates(reports, rows, fences, last);
        self.test_candidates(reports, fences);
        self.compare_ends(reports, last);
        self.crossed.iter().for_each(|&(.., fence)| fences.prefetch_fence(fence));
        &self.crossed
    }

    #[inline(never)]
    fn list_candidates(
        &mut self,
        reports: &Reports,
        rows: Range<usize>,
        fences: &mut FenceSet,
        last: &mut LastLookups,
    ) {
        let (Self { open, candidates, .. }, mut places) = (self, [None; BLOCK]);
        open.clear();
        candidates.clear();
        for (place, report) in places.iter_mut().zip(&reports.rows[rows.clone()]) {
            last.prefetch(report.slot as usize);
            *place = fences.locate(report.path[1]);
        }
        for (row, place) in rows.zip(places) {
            reports
                .rows
                .get(row + BLOCK)
                .inspect(|next| prefetch_first(std::slice::from_ref(*next), 1));
            let ([from, to], slot) = (reports.rows[row].path, reports.rows[row].slot as usize);
            let (known, report, start) =
                (last.get(slot, from), open.len() as u16, candidates.len());
            let mut list = |end: u16, candidate, is_real| {
                push_if(candidates, is_real, EndCandidate { report, end, candidate })
            };
            match known {
                Some(known) if fences.is_held_by(place, known) => {
                    last.set(slot, to, known);
                    continue;
                }
                Some(_) => {}
                None => {
                    let place = fences.locate(from);
                    fences
                        .candidates(from, place, |candidate, is_real| list(0, candidate, is_real));
                }
            }
            fences.candidates(to, place, |candidate, is_real| list(1, candidate, is_real));
            let known = known.unwrap_or(NO_FENCES);
            fences.prefetch_fence(select_unpredictable(
                known[0] == NO_ITEM,
                0,
                known[0] & !HOLDS_CELL,
            ));
            let is_open = (start < candidates.len()) | (known[0] != NO_ITEM);
            // For an open report, this says that nothing is known until its candidates have been tested.
            last.set(slot, *select_unpredictable(is_open, &Point::NOWHERE, &to), NO_FENCES);
            push_if(open, is_open, OpenReport { row, known, counts: [0; 2], is_for_any: true });
        }
    }

    #[inline(never)]
    fn test_candidates(&mut self, reports: &Reports, fences: &FenceSet) {
        let Self { open, candidates, found, .. } = self;
        candidates.iter().for_each(|own| fences.prefetch_part(own.candidate));
        for &EndCandidate { report, end, candidate } in &*candidates {
            fences.prefetch(
                reports.rows[open[usize::from(report)].row].path[usize::from(end % 2)],
                candidate,
            );
        }
        found.clear();
        with_simd!(|simd| for &EndCandidate { report, end, candidate } in &*candidates {
            let (report, end) = (&mut open[usize::from(report)], usize::from(end % 2));
            let FenceTest { fence, holds, is_for_any } = fences.test(
                simd,
                reports.rows[report.row].path[end],
                || reports.record(report.row, end),
                candidate,
            );
            push_if(found, holds, fence);
            report.counts[end] += u32::from(holds);
            report.is_for_any &= is_for_any | (end == 0);
            fences.prefetch_fence(select_unpredictable(holds, fence, 0));
        });
        // So that one can be read for any report.
        found.push(NO_ITEM);
    }

    #[inline(never)]
    fn compare_ends(&mut self, reports: &Reports, last: &mut LastLookups) {
        let Self { open, found, holding, crossed, .. } = self;
        let mut rest = &found[..];
        crossed.clear();
        for &OpenReport { row, known, counts, is_for_any } in &*open {
            let is_simple = (counts[0] == 0) & (known[1] == NO_ITEM) & (counts[1] <= 1);
            let now = if is_simple {
                let (old, new) =
                    (known[0], select_unpredictable(counts[1] == 1, rest[0] | HOLDS_CELL, NO_ITEM));
                push_if(crossed, (old != new) & (old != NO_ITEM), (row, 0, old & !HOLDS_CELL));
                push_if(crossed, (old != new) & (new != NO_ITEM), (row, 1, new & !HOLDS_CELL));
                rest = &rest[counts[1] as usize..];
                Some([new, NO_ITEM, NO_ITEM])
            } else {
                for (end, holding) in holding.iter_mut().enumerate() {
                    let known = known.iter().take_while(|&&own| end == 0 && own != NO_ITEM);
                    let own = rest.split_off(..counts[end] as usize).unwrap_or_default();
                    holding.clear();
                    holding.extend(known.map(|own| own & !HOLDS_CELL).chain(own.iter().copied()));
                    holding.sort_unstable();
                    holding.dedup();
                }
                differences([&holding[0], &holding[1]], |end, fence| {
                    crossed.push((row, end, fence))
                });
                few(&holding[1])
            };
            if let Some(fences) = now.filter(|_| is_for_any) {
                let ReportRow { path: [_, to], slot, .. } = reports.rows[row];
                last.set(slot as usize, to, fences);
            }
        }
    }
}
