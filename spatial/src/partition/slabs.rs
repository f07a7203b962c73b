//! Neighbouring strips, shared out among workers.

use std::fmt::Debug;

use super::load::RangeLoad;
use crate::geometry::{Axis, AxisKey, Point, QueryMetric, Rect, Space};

/// Strips pass between workers once the fullest holds this many times the mean.
const TOLERATED_LOAD: f64 = 1.08;
/// A new division must lighten the fullest worker by this factor, or objects would move for
/// nothing.
const WORTHWHILE_GAIN: f64 = 0.97;

/// Gives each worker one run of keys along an axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Slabs {
    space: Space,
    axis: Axis,
    /// The least key of each worker, and then [`AxisKey::MAX`].
    lows: Vec<AxisKey>,
}

impl Slabs {
    /// Everything on the first worker, until there are strips to share.
    pub fn new(space: Space, axis: Axis, workers: usize) -> Self {
        let mut lows = vec![AxisKey::MAX; workers + 1];
        lows[0] = AxisKey::MIN;
        Self { space, axis, lows }
    }

    /// Slabs along x that meet at `edges`.
    pub fn cut_at(space: Space, edges: &[AxisKey]) -> Self {
        Self { space, axis: Axis::X, lows: [&[AxisKey::MIN], edges, &[AxisKey::MAX]].concat() }
    }

    /// The number of workers.
    pub fn workers(&self) -> usize {
        self.lows.len() - 1
    }

    /// The least key that `worker` holds.
    pub fn low(&self, worker: usize) -> AxisKey {
        self.lows[worker]
    }

    /// The worker that holds `point`.
    #[inline]
    pub fn owner(&self, point: Point) -> usize {
        let key = point.key(self.axis);
        match self.lows[..] {
            [_, _] => 0,
            [_, cut, _] => usize::from(cut.is_at_most(key)),
            _ => key.locate(&self.lows),
        }
    }

    /// Appends what `make` makes of the number and the [`owner`](Self::owner) of each point.
    #[inline]
    pub fn owners<T>(
        &self,
        points: impl Iterator<Item = Point>,
        make: impl Fn(usize, usize) -> T,
        out: &mut Vec<T>,
    ) {
        match (self.axis, &self.lows[..]) {
            // A tie is rare or else usual, so its branch is predicted.
            (Axis::X, &[_, cut, _]) => out.extend(points.enumerate().map(|(number, at)| {
                make(
                    number,
                    usize::from(if at.x == cut.major {
                        cut.minor <= at.y
                    } else {
                        cut.major < at.x
                    }),
                )
            })),
            _ => out.extend(points.enumerate().map(|(number, at)| make(number, self.owner(at)))),
        }
    }

    /// A rectangle around all that `worker` can hold.
    pub fn region(&self, worker: usize) -> Rect {
        let (low, high) = (self.lows[worker], self.lows[worker + 1]);
        if low >= high {
            return Rect::EMPTY;
        }
        let (from, to) = if low.major == high.major {
            (low.minor, high.minor)
        } else {
            (f64::NEG_INFINITY, f64::INFINITY)
        };
        let min = Point::along(self.axis, low.major, from);
        Rect { min, max: Point::along(self.axis, high.major, to) }
            .intersection(Rect::whole(self.space))
    }

    /// The workers that may hold something within `distance`.
    pub fn touched(&self, metric: QueryMetric, distance: f64) -> impl Iterator<Item = usize> {
        let score_limit = metric.score_limit(distance);
        (0..self.workers())
            .filter(move |&worker| metric.min_dist(&self.region(worker)) <= score_limit)
    }

    /// Whether no worker but `worker` holds anything within `distance`.
    #[inline]
    pub fn encloses(&self, worker: usize, metric: QueryMetric, distance: f64) -> bool {
        self.holds_bounds(worker, metric, distance)
            || self.touched(metric, distance).all(|other| other == worker)
    }

    /// A quick test that [`encloses`](Self::encloses) holds around every point of `centres`. It may
    /// say no when it does.
    pub fn encloses_all(&self, worker: usize, Rect { min, max }: Rect, distance: f64) -> bool {
        // On the sphere, a circle spans the most longitude at the latitude nearest a pole.
        let corners = [min, Point::new(min.x, max.y), Point::new(max.x, min.y), max];
        let (space, distance) = (self.space, distance * (1.0 + 1e-9));
        corners
            .iter()
            .all(|&at| self.holds_bounds(worker, QueryMetric::around(space, at), distance))
    }

    #[inline]
    fn holds_bounds(&self, worker: usize, metric: QueryMetric, distance: f64) -> bool {
        metric.bounds(distance).is_some_and(|bounds| {
            self.lows[worker].major < bounds.min.key(self.axis).major
                && bounds.max.key(self.axis).major < self.lows[worker + 1].major
        })
    }

    /// A division along strip boundaries that evens the load, if one is worth the move.
    /// `loads` has each worker's ranges, in key order.
    pub fn rebalanced(&self, loads: &[&[RangeLoad]]) -> Option<Self> {
        let weight =
            |ranges: &[RangeLoad]| ranges.iter().map(|range| range.count).sum::<u64>() as f64;
        let total: f64 = loads.iter().map(|ranges| weight(ranges)).sum();
        let fullest = loads.iter().map(|ranges| weight(ranges)).fold(0.0, f64::max);
        let mean = total / self.workers() as f64;
        if fullest <= TOLERATED_LOAD * mean {
            return None;
        }
        let mut next = Self::new(self.space, self.axis, self.workers());
        let (mut worker, mut before, mut load, mut heaviest) = (0, 0.0, 0.0, 0.0_f64);
        for (owner, ranges) in loads.iter().enumerate() {
            for range in ranges.iter().filter(|range| range.count > 0) {
                let count = range.count as f64;
                // A strip goes to the worker whose share holds its middle.
                let due = (((before + count / 2.0) / mean) as usize).min(self.workers() - 1);
                if due > worker {
                    // A worker's outer strips are unbounded in its own index.
                    let low =
                        if range.low < self.lows[owner] { self.lows[owner] } else { range.low };
                    next.lows[worker + 1..=due].fill(low);
                    (worker, load) = (due, 0.0);
                }
                before += count;
                load += count;
                heaviest = heaviest.max(load);
            }
        }
        (heaviest < WORTHWHILE_GAIN * fullest).then_some(next)
    }
}
