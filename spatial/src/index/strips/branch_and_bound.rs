//! Branch and bound over strips and their blocks. It is slower than a good guess, but needs
//! none, so it takes boxes, far queries, large k, piles and the poles.

use super::list::{Strip, StripIndex};
use super::ordered::OrderedStrip;
use crate::geometry::{Point, QueryMetric, Rect};
use crate::kernels::{BLOCK, SlotId, scan_lanes};
use crate::search::{Hit, TopK};
use crate::strings::StringArena;
use crate::with_simd;

impl<S: Strip> StripIndex<S> {
    /// Visits the strips that can improve `best`, nearer halves first.
    pub(super) fn walk(
        &self,
        metric: &QueryMetric,
        best: &mut TopK,
        mut visit: impl FnMut(usize, &mut TopK),
    ) {
        if metric.may_hold(&self.tree[1], best.limit()) {
            self.walk_from(1, metric, best, &mut visit);
        }
    }

    fn walk_from(
        &self,
        node: usize,
        metric: &QueryMetric,
        best: &mut TopK,
        visit: &mut impl FnMut(usize, &mut TopK),
    ) {
        if let Some(strip) = node.checked_sub(self.tree.len() / 2) {
            return visit(strip, best);
        }
        let halves = [2 * node, 2 * node + 1].map(|half| (metric.min_dist(&self.tree[half]), half));
        for (min_dist, half) in nearer_first(halves) {
            if min_dist <= metric.score_limit(best.limit()) {
                self.walk_from(half, metric, best, visit);
            }
        }
    }
}

#[inline]
fn nearer_first<T>([a, b]: [(f64, T); 2]) -> [(f64, T); 2] {
    if b.0 < a.0 { [b, a] } else { [a, b] }
}

impl<I: SlotId> OrderedStrip<I> {
    /// Offers to `best` whatever can improve it. `visible`, if any, gives a block's slots that
    /// the search may see.
    pub(super) fn descend(
        &self,
        metric: &QueryMetric,
        visible: Option<&dyn Fn(usize) -> u16>,
        arena: &StringArena,
        best: &mut TopK,
    ) {
        let (QueryMetric::Plane(from)
        | QueryMetric::Sphere(from, _)
        | QueryMetric::Box(Rect { min: from, .. })) = *metric;
        let (major, end) = (from.key(self.axis).major, self.firsts.len());
        // The nearest block often settles it, and then nothing need be bisected.
        let near = with_simd!(|simd| self.block_of(simd, major));
        for (from, to) in [(near, end.min(near + 1)), (0, near), (near + 1, end)] {
            if from < to && metric.may_hold(&self.cover((from, to)), best.limit()) {
                self.descend_into((from, to), metric, visible, arena, best);
            }
        }
    }

    fn descend_into(
        &self,
        (from, to): (usize, usize),
        metric: &QueryMetric,
        visible: Option<&dyn Fn(usize) -> u16>,
        arena: &StringArena,
        best: &mut TopK,
    ) {
        if to - from == 1 {
            let lanes = visible.map_or(u16::MAX, |visible| visible(from));
            return scan_lanes(metric, self.storage[from].run(arena), lanes, best);
        }
        // The entries of a masked index are not in id order.
        if visible.is_none()
            && self.firsts[from].at == self.firsts[to - 1].at
            && let Rect { min: at, max } = self.cover((from, to))
            && at == max
        {
            // One position in id order: once an object loses, all in later blocks do.
            let distance = metric.distance(at);
            for block in &self.storage[from..to] {
                let held = (0..BLOCK).filter(|&lane| block.at(lane) == at);
                let offers = held.map(|lane| {
                    best.offer(Hit { id: block.ids[lane].unpack(), distance }, at, arena)
                });
                // A block is in no order, so all of it is offered before any loss ends the loop.
                if offers.filter(|is_kept| !is_kept).count() > 0 {
                    break;
                }
            }
            return;
        }
        let middle = (from + to) / 2;
        let halves =
            [(from, middle), (middle, to)].map(|half| (metric.min_dist(&self.cover(half)), half));
        for (min_dist, (from, to)) in nearer_first(halves) {
            if min_dist <= metric.score_limit(best.limit()) {
                self.descend_into((from, to), metric, visible, arena, best);
            }
        }
    }

    /// A rectangle around a run of blocks.
    #[inline]
    fn cover(&self, (from, to): (usize, usize)) -> Rect {
        let (min, max) = (self.bounds.min.key(self.axis), self.bounds.max.key(self.axis));
        let first = self.firsts[from].at.on(self.axis);
        let last = self.firsts.get(to).map_or(max.major, |next| next.at.on(self.axis));
        let (low, high) = if first == last {
            let minor = |block: usize| {
                self.firsts.get(block).map_or(max.minor, |first| first.at.key(self.axis).minor)
            };
            (minor(from), minor(to))
        } else {
            (min.minor, max.minor)
        };
        Rect { min: Point::along(self.axis, first, low), max: Point::along(self.axis, last, high) }
    }
}
