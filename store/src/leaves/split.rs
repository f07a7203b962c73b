//! Growing a tree over points, or over a summary of more points than fit in memory.

use std::fmt::Debug;

use nearflow_spatial::{Axis, AxisKey, Point, Rect};

use super::tree::{Cut, Fork, Link};

/// Cells along a side of the summary grid.
const SUMMARY_SIDE: usize = 256;
const SAMPLE: u64 = 1 << 16;

/// A point, standing for `weight` of them.
#[derive(Clone, Copy, Debug)]
pub struct WeightedPoint {
    /// Its position.
    pub at: Point,
    /// The hash of its id.
    pub hash: u64,
    /// How many points it stands for.
    pub weight: u64,
    /// Where the caller has the rest of the point.
    pub offset: usize,
}

/// How a full leaf is divided.
#[derive(Clone, Copy, Debug)]
pub struct Splitter {
    /// The most points in a leaf.
    pub capacity: u64,
    /// The root of a quadtree. Without one, a leaf is halved across its longer side, as in a k-d
    /// tree.
    pub quadtree: Option<Rect>,
}

impl Splitter {
    /// Divides `items`, of which there are some. `leaf` makes each leaf.
    pub fn grow<E>(
        &self,
        items: &mut [WeightedPoint],
        forks: &mut Vec<Fork>,
        leaf: &mut impl FnMut(&[WeightedPoint]) -> Result<Link, E>,
    ) -> Result<Link, E> {
        if items.len() == 1 || items.iter().map(|item| item.weight).sum::<u64>() <= self.capacity {
            return leaf(items);
        }
        let bounds = Rect::around(items.iter().map(|item| item.at));
        if let Some(middle) = self.quadtree.and_then(|root| least_quad(root, bounds)).map(centre) {
            let cut = |axis: Axis| {
                Cut::new(axis, AxisKey { minor: f64::NEG_INFINITY, ..middle.key(axis) }, 0)
            };
            return self.divide(items, &[cut(Axis::X), cut(Axis::Y)], forks, leaf);
        }
        let is_wide = bounds.max.x - bounds.min.x >= bounds.max.y - bounds.min.y;
        let axis = if is_wide { Axis::X } else { Axis::Y };
        let order = |a: &WeightedPoint, b: &WeightedPoint| {
            a.at.key(axis).order(&b.at.key(axis)).then(a.hash.cmp(&b.hash))
        };
        let median = *items.select_nth_unstable_by(items.len() / 2, order).1;
        let cut = Cut::new(axis, median.at.key(axis), median.hash);
        // Only ids with one hash on one spot cannot be divided.
        if items.iter().all(|item| cut.is_high(item.at, item.hash)) {
            return leaf(items);
        }
        self.divide(items, &[cut], forks, leaf)
    }

    /// Makes each of `cuts` that has points on both sides.
    fn divide<E>(
        &self,
        items: &mut [WeightedPoint],
        cuts: &[Cut],
        forks: &mut Vec<Fork>,
        leaf: &mut impl FnMut(&[WeightedPoint]) -> Result<Link, E>,
    ) -> Result<Link, E> {
        let Some((&cut, rest)) = cuts.split_first() else { return self.grow(items, forks, leaf) };
        let mut lows = 0;
        for i in 0..items.len() {
            let is_low = !cut.is_high(items[i].at, items[i].hash);
            items.swap(lows, i);
            lows += usize::from(is_low);
        }
        if lows == 0 || lows == items.len() {
            return self.divide(items, rest, forks, leaf);
        }
        let (low, high) = items.split_at_mut(lows);
        let sides = [self.divide(low, rest, forks, leaf)?, self.divide(high, rest, forks, leaf)?];
        Ok(Fork { cut, sides }.join(forks))
    }
}

fn centre(rect: Rect) -> Point {
    Point::new(rect.min.x.midpoint(rect.max.x), rect.min.y.midpoint(rect.max.y))
}

/// The quad, below or above `root`, whose quarters divide `bounds`. None if floats are too coarse.
fn least_quad(mut quad: Rect, bounds: Rect) -> Option<Rect> {
    let widen = |low: &mut f64, high: &mut f64, wanted: f64| {
        let side = (*high - *low).max(low.abs() * 1e-9).max(1e-300);
        if wanted < *low { *low -= side } else { *high += side }
    };
    while quad.union(bounds) != quad {
        widen(&mut quad.min.x, &mut quad.max.x, bounds.min.x);
        widen(&mut quad.min.y, &mut quad.max.y, bounds.min.y);
    }
    if bounds.min == bounds.max {
        return None;
    }
    loop {
        let (middle, mut next) = (centre(quad), quad);
        if (bounds.min.x < middle.x && middle.x <= bounds.max.x)
            || (bounds.min.y < middle.y && middle.y <= bounds.max.y)
        {
            return Some(quad);
        }
        *(if bounds.min.x < middle.x { &mut next.max.x } else { &mut next.min.x }) = middle.x;
        *(if bounds.min.y < middle.y { &mut next.max.y } else { &mut next.min.y }) = middle.y;
        if std::mem::replace(&mut quad, next) == next {
            return None;
        }
    }
}

/// Stands in for a stream of points: a grid of counts for a quadtree, and otherwise a sample.
pub struct PointSummary {
    quad: Option<Rect>,
    cells: Vec<Option<WeightedPoint>>,
    sample: Vec<WeightedPoint>,
    stride: u64,
    seen: u64,
}

impl PointSummary {
    /// For `count` points within `bounds`.
    pub fn new(splitter: &Splitter, bounds: Rect, count: u64) -> Self {
        let quad = splitter.quadtree.and_then(|root| least_quad(root, bounds));
        let cells = vec![None; quad.map_or(0, |_| SUMMARY_SIDE * SUMMARY_SIDE)];
        Self { quad, cells, sample: Vec::new(), stride: count.div_ceil(SAMPLE), seen: 0 }
    }

    /// Counts a point.
    #[inline]
    pub fn add(&mut self, at: Point, hash: u64) {
        if self.seen.is_multiple_of(self.stride) {
            self.sample.push(WeightedPoint { at, hash, weight: self.stride, offset: 0 });
        }
        self.seen += 1;
        if let Some(Rect { min, max }) = self.quad {
            let step = |value: f64, low: f64, high: f64| {
                (((value - low) / (high - low) * SUMMARY_SIDE as f64) as usize)
                    .min(SUMMARY_SIDE - 1)
            };
            let cell = step(at.x, min.x, max.x) * SUMMARY_SIDE + step(at.y, min.y, max.y);
            self.cells[cell]
                .get_or_insert(WeightedPoint { at, hash, weight: 0, offset: 0 })
                .weight += 1;
        }
    }

    /// Real points with weights, so that whatever divides them divides the stream.
    pub fn into_items(self) -> Vec<WeightedPoint> {
        let cells: Vec<WeightedPoint> = self.cells.into_iter().flatten().collect();
        if cells.len() > 1 { cells } else { self.sample }
    }
}
