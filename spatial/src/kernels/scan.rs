//! The vector kernel that compares a query with every object of a run.

use fearless_simd::{Simd, f64x8, prelude::*};

use super::slot_id::SlotId;
use crate::geometry::{Point, QueryMetric};
use crate::search::{Hit, TopK};
use crate::strings::{InlineStr, StringArena};
use crate::with_simd;

/// The objects that the kernels take at once.
pub const BLOCK: usize = 16;

/// Objects with their coordinates in separate arrays.
#[derive(Clone, Copy)]
pub(crate) struct PointColumns<'a, I = InlineStr> {
    pub xs: &'a [f64],
    pub ys: &'a [f64],
    pub ids: &'a [I],
    pub arena: &'a StringArena,
}

/// Offers the objects of `run` to `best`. One with a NaN is passed over.
#[inline]
pub(crate) fn scan(metric: &QueryMetric, run: PointColumns<'_>, best: &mut TopK) {
    scan_lanes(metric, run, u16::MAX, best);
}

/// [`scan`], for only the `visible` lanes of each block.
#[inline]
pub(crate) fn scan_lanes(
    metric: &QueryMetric,
    run: PointColumns<'_, impl SlotId>,
    visible: u16,
    best: &mut TopK,
) {
    // Each arm names its variant again, so that the compiler drops the others from the loop.
    with_simd!(|simd| match *metric {
        QueryMetric::Plane(from) => scan_with(simd, QueryMetric::Plane(from), run, visible, best),
        QueryMetric::Sphere(from, cos) =>
            scan_with(simd, QueryMetric::Sphere(from, cos), run, visible, best),
        QueryMetric::Box(rect) => scan_with(simd, QueryMetric::Box(rect), run, visible, best),
    });
}

#[inline(always)]
fn scan_with<S: Simd>(
    simd: S,
    metric: QueryMetric,
    run: PointColumns<'_, impl SlotId>,
    visible: u16,
    best: &mut TopK,
) {
    let ((xs, last_xs), (ys, last_ys)) = (run.xs.as_chunks::<BLOCK>(), run.ys.as_chunks::<BLOCK>());
    let mut score_limit = metric.score_limit(best.limit());
    let mut padded = [[0.0; BLOCK]; 2];
    for block in 0..run.xs.len().div_ceil(BLOCK) {
        let (xs, ys, mut mask) = match (xs.get(block), ys.get(block)) {
            (Some(xs), Some(ys)) => (xs, ys, !0),
            _ => {
                padded[0][..last_xs.len()].copy_from_slice(last_xs);
                padded[1][..last_ys.len()].copy_from_slice(last_ys);
                (&padded[0], &padded[1], (1 << last_xs.len()) - 1)
            }
        };
        let mut scores = [0.0; BLOCK];
        for lane in 0..BLOCK {
            scores[lane] = metric.score(Point::new(xs[lane], ys[lane]));
        }
        mask &= visible & at_most(simd, &scores, score_limit);
        if mask == 0 {
            continue;
        }
        for lane in lanes(mask) {
            let at = Point::new(xs[lane], ys[lane]);
            let distance = metric.distance_given(at, scores[lane]);
            best.offer(Hit { id: run.ids[block * BLOCK + lane].unpack(), distance }, at, run.arena);
        }
        score_limit = metric.score_limit(best.limit());
    }
}

/// The mask of the values that are at most `limit`.
#[inline(always)]
pub fn at_most<S: Simd>(simd: S, values: &[f64; BLOCK], limit: f64) -> u16 {
    let low = f64x8::from_slice(simd, &values[..8]).simd_le(limit).to_bitmask();
    let high = f64x8::from_slice(simd, &values[8..]).simd_le(limit).to_bitmask();
    (low | high << 8) as u16
}

/// The lanes whose bits are set.
#[inline(always)]
pub fn lanes(mut mask: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize % BLOCK);
        mask &= mask.wrapping_sub(1);
        lane
    })
}
