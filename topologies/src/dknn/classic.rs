//! `dknn-classic`: DKNN as published (Yu, Liu, Yu and Pu, TKDE 2015).
//!
//! Every object is in one vertical and one horizontal strip. Round one takes χ supporting objects
//! from each of the ⌈k/χ⌉ nearest strips of both families. The k-th nearest distinct one gives a
//! circle, and round two searches the strips that it touches.

use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_operators::{
    ClusterLoad, Directory, Home, NewDirectory, Plan, QueryState, ReplyTo, Visit,
};
use nearflow_spatial::{
    Axis, AxisKey, ClassicStrips, LocalIndex, Object, Occupancy, Point, QueryMetric, RangeLoad,
    SearchScope, Shape, Slabs, Space, StringArena, UNLIMITED,
};

const AXES: [Axis; 2] = [Axis::X, Axis::Y];
/// A request counts its siblings in 16 bits. With too few candidates, round two has no bound.
const MOST_CANDIDATES: u32 = 30_000;
const DEFAULT_CHI: u32 = 10;
/// Unordered strips are read whole, so they are shorter than the tuned form's.
const DEFAULT_THETA: usize = 1024;

/// One family's list of strips: the paper's L_V or L_H.
#[derive(Clone)]
struct StripList {
    slabs: Slabs,
    lows: Vec<AxisKey>,
    /// Each strip's worker, and its number among that worker's strips.
    homes: Vec<(usize, u32)>,
}

impl StripList {
    fn new(slabs: Slabs, loads: &[&[RangeLoad]]) -> Self {
        let (mut lows, mut homes) = (Vec::new(), Vec::new());
        for (worker, ranges) in loads.iter().enumerate() {
            for (i, range) in (0..).zip(*ranges).filter(|(_, range)| range.count > 0) {
                lows.push(if range.low < slabs.low(worker) {
                    slabs.low(worker)
                } else {
                    range.low
                });
                homes.push((worker, i));
            }
        }
        if let Some(first) = lows.first_mut() {
            *first = AxisKey::MIN;
        }
        Self { slabs, lows, homes }
    }

    /// The paper's DCS: the strip that holds `key`, and then whichever neighbour has the nearer
    /// far boundary, until there are `count`.
    fn candidates(&self, key: AxisKey, count: usize) -> &[(usize, u32)] {
        if self.lows.is_empty() {
            return &[];
        }
        let mut from = key.locate(&self.lows);
        let mut to = from + 1;
        while to - from < count.min(self.lows.len()) {
            let above = self.lows.get(to + 1).map_or(f64::INFINITY, |low| low.major) - key.major;
            if to == self.lows.len() || from > 0 && key.major - self.lows[from - 1].major <= above {
                from -= 1;
            } else {
                to += 1;
            }
        }
        &self.homes[from..to]
    }
}

#[derive(Clone)]
pub(crate) struct ClassicPlan {
    space: Space,
    occupancy: Occupancy,
    chi: u32,
    lists: [StripList; 2],
}

impl ClassicPlan {
    pub fn new(space: Space, occupancy: Occupancy, chi: Option<usize>, workers: usize) -> Self {
        let roomy = DEFAULT_THETA.max(occupancy.xi.map_or(0, |xi| 2 * xi));
        let occupancy = Occupancy { theta: occupancy.theta.or(Some(roomy)), ..occupancy };
        let lists = AXES.map(|axis| StripList::new(Slabs::new(space, axis, workers), &[]));
        Self { space, occupancy, chi: chi.map_or(DEFAULT_CHI, |chi| chi as u32), lists }
    }

    /// The last round. One family already covers the circle, so it takes the one that involves
    /// fewer workers.
    fn cover(&self, query: &QueryRow, metric: QueryMetric, radius: f64, visits: &mut Vec<Visit>) {
        let touched = |family: u8| self.lists[usize::from(family)].slabs.touched(metric, radius);
        let family = u8::from(touched(1).count() < touched(0).count());
        let radius = (!matches!(metric, QueryMetric::Box(_))).then_some(radius);
        let visit = |worker| Visit { family, radius, ..Visit::new(worker, query, ReplyTo::MERGE) };
        visits.extend(touched(family).map(visit));
    }
}

impl Plan for ClassicPlan {
    fn families(&self) -> usize {
        AXES.len()
    }

    fn index(&self, family: usize) -> Box<dyn LocalIndex> {
        let workers = self.lists[family].slabs.workers();
        Box::new(ClassicStrips::new(self.space, AXES[family], self.occupancy, workers))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }

    fn lists_strips(&self) -> bool {
        true
    }
}

impl Directory for ClassicPlan {
    fn homes(&self, objects: &[Object], _: &StringArena, homes: &mut Vec<Home>) {
        for (family, list) in self.lists.iter().enumerate() {
            homes.extend(Home::each(objects, family, |object| list.slabs.owner(object.at)));
        }
    }

    fn first(&self, query: &QueryRow, here: usize, visits: &mut Vec<Visit>) -> usize {
        if matches!(query.shape(), Shape::Circle { .. }) && query.k != UNLIMITED {
            let count = query.k.div_ceil(self.chi).min(MOST_CANDIDATES) as usize;
            for (family, (list, axis)) in (0..).zip(self.lists.iter().zip(AXES)) {
                for &(worker, i) in list.candidates(query.at.key(axis), count) {
                    let whole = Visit { family, ..Visit::new(worker, query, ReplyTo::RADIUS) };
                    if query.selector.is_none() {
                        visits.push(Visit {
                            scope: SearchScope::Strip(i),
                            wanted: self.chi.min(query.k),
                            ..whole
                        });
                    } else if visits
                        .last()
                        .is_none_or(|last| (last.worker, last.family) != (worker, family))
                    {
                        // A kind or a filter has strips of its own, which the directory does not list.
                        visits.push(whole);
                    }
                }
            }
        }
        if visits.is_empty() {
            let (metric, radius) = QueryMetric::of(self.space, query.shape());
            self.cover(query, metric, radius, visits);
        }
        here
    }

    fn next(&self, state: &mut QueryState, _: usize, visits: &mut Vec<Visit>) {
        let (metric, radius) = state.circle(self.space);
        self.cover(&state.query, metric, radius, visits);
    }

    fn revise(&self, loads: &ClusterLoad) -> Option<NewDirectory> {
        let (mut next, mut moves_objects) = (self.clone(), false);
        for (family, list) in next.lists.iter_mut().enumerate() {
            let ranges = loads.family(family);
            *list = StripList::new(list.slabs.clone(), &ranges);
            if let Some(slabs) = list.slabs.rebalanced(&ranges) {
                // Until the next load reports, expect each strip to arrive whole at its new worker.
                let mut counts = vec![0; slabs.workers()];
                for (home, low) in list.homes.iter_mut().zip(&list.lows) {
                    let worker = slabs.owner(Point::along(AXES[family], low.major, low.minor));
                    *home = (worker, counts[worker]);
                    counts[worker] += 1;
                }
                (list.slabs, moves_objects) = (slabs, true);
            }
        }
        Some(NewDirectory { directory: Rc::new(next), moves_objects })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn candidate_strips_grow_both_ways_and_go_on_when_one_side_ends() {
        let range = |major| RangeLoad { low: AxisKey { major, minor: 0.0 }, count: 1, extent: 0.0 };
        let ranges = [0.0, 1.0, 2.0, 3.0, 10.0, 11.0].map(range);
        let list = StripList::new(Slabs::new(Space::Plane, Axis::X, 1), &[&ranges]);
        let chosen = |major, count| -> Vec<u32> {
            list.candidates(AxisKey { major, minor: 0.0 }, count)
                .iter()
                .map(|home| home.1)
                .collect()
        };
        assert_eq!(chosen(2.5, 1), [2]);
        assert_eq!(chosen(2.5, 2), [1, 2]);
        assert_eq!(chosen(2.5, 3), [1, 2, 3]);
        assert_eq!(chosen(-5.0, 3), [0, 1, 2]);
        assert_eq!(chosen(50.0, 99), [0, 1, 2, 3, 4, 5]);
    }
}
