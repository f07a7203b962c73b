//! Branch and bound over strips and their blocks. It is slower than a good guess, but needs
//! none, so it takes boxes, far queries, large k, piles and the poles.

use super::list::{Strip, Strips};
use super::ordered::OrderedStrip;
use crate::best::Best;
use crate::gauge::Gauge;
use crate::geometry::{Axis, Rect};
use crate::hits::Hit;
use crate::name::Text;
use crate::scan::{BLOCK, Run, scan};

impl<S: Strip> Strips<S> {
    /// Visits the strips that can improve `best`, nearer halves first.
    pub(super) fn walk(
        &self,
        gauge: &Gauge,
        best: &mut Best,
        mut visit: impl FnMut(&S, &mut Best),
    ) {
        if gauge.reaches(&self.tree[1], best.limit()) {
            self.walk_from(1, gauge, best, &mut visit);
        }
    }

    fn walk_from(
        &self,
        node: usize,
        gauge: &Gauge,
        best: &mut Best,
        visit: &mut impl FnMut(&S, &mut Best),
    ) {
        if let Some(strip) = node.checked_sub(self.tree.len() / 2) {
            return visit(&self.strips[strip], best);
        }
        let halves = [2 * node, 2 * node + 1].map(|half| (gauge.gap(&self.tree[half]), half));
        for (gap, half) in nearer_first(halves) {
            if gap <= gauge.reach(best.limit()) {
                self.walk_from(half, gauge, best, visit);
            }
        }
    }
}

#[inline]
fn nearer_first<T>([a, b]: [(f64, T); 2]) -> [(f64, T); 2] {
    if b.0 < a.0 { [b, a] } else { [a, b] }
}

impl OrderedStrip {
    /// Offers to `best` whatever can improve it.
    pub(super) fn descend(&self, gauge: &Gauge, text: &Text, best: &mut Best) {
        if self.len > 0 {
            self.descend_into(0, self.live.len(), gauge, text, best);
        }
    }

    fn descend_into(&self, from: usize, to: usize, gauge: &Gauge, text: &Text, best: &mut Best) {
        let slots = from * BLOCK..to * BLOCK;
        if to - from == 1 {
            let (majors, minors) = (&self.majors[slots.clone()], &self.minors[slots.clone()]);
            let (xs, ys) = if self.axis == Axis::X { (majors, minors) } else { (minors, majors) };
            let run = Run { xs, ys, names: &self.names[slots], text };
            return scan(gauge, run, |_| self.live[from], best);
        }
        if self.fences.values()[from] == self.fences.values()[to - 1]
            && self.key(slots.start) == self.key(slots.end - 1)
        {
            // One position in id order: once an object loses, all after it do.
            let at = self.object(slots.start).at;
            let distance = gauge.distance(at);
            let mut held = slots.filter(|&slot| self.is_live(slot));
            held.all(|slot| best.offer(Hit { name: self.names[slot], distance }, at, text));
            return;
        }
        let middle = (from + to) / 2;
        let halves =
            [(from, middle), (middle, to)].map(|half| (gauge.gap(&self.cover(half)), half));
        for (gap, (from, to)) in nearer_first(halves) {
            if gap <= gauge.reach(best.limit()) {
                self.descend_into(from, to, gauge, text, best);
            }
        }
    }

    /// A rectangle around a run of blocks.
    #[inline]
    fn cover(&self, (from, to): (usize, usize)) -> Rect {
        let (min, max) = (self.axis.key(self.bounds.min), self.axis.key(self.bounds.max));
        let (first, last) = (
            self.fences.values()[from],
            self.fences.values().get(to).copied().unwrap_or(max.major),
        );
        let (low, high) = if first == last {
            (self.minors[from * BLOCK], self.minors[to * BLOCK - 1])
        } else {
            (min.minor, max.minor)
        };
        Rect { min: self.axis.point(first, low), max: self.axis.point(last, high) }
    }
}
