//! A binary tree of cuts. A quadtree node is a cut in x with cuts in y below it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt::Debug;

use bytemuck::{Pod, Zeroable};
use nearflow_spatial::{Axis, AxisKey, Point, QueryMetric, Rect};

/// Divides points by one coordinate, then the other, and then the hash of the id, so that even a
/// pile on one spot can be divided.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Cut {
    key: AxisKey,
    hash: u64,
    is_by_y: u64,
}

impl Cut {
    pub(crate) fn new(axis: Axis, key: AxisKey, hash: u64) -> Self {
        Self { key, hash, is_by_y: u64::from(axis == Axis::Y) }
    }

    #[inline]
    fn axis(&self) -> Axis {
        if self.is_by_y == 0 { Axis::X } else { Axis::Y }
    }

    /// Whether a point is on the second side.
    #[inline]
    pub fn is_high(&self, at: Point, hash: u64) -> bool {
        let key = at.key(self.axis());
        (key.major, key.minor, hash) >= (self.key.major, self.key.minor, self.hash)
    }

    fn sides(&self, region: Rect) -> [Rect; 2] {
        let corner = |major, minor| Point::along(self.axis(), major, minor);
        let (edge, far) = (self.key.major, f64::INFINITY);
        [(-far, edge), (edge, far)].map(|(from, to)| {
            Rect { min: corner(from, -far), max: corner(to, far) }.intersection(region)
        })
    }
}

/// The number of a fork or of a leaf.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Pod, Zeroable)]
#[repr(transparent)]
pub struct Link(u32);

impl Link {
    const LEAF: u32 = 1 << 31;

    /// A link to the leaf with this number.
    pub fn to_leaf(number: usize) -> Self {
        Self(number as u32 | Self::LEAF)
    }

    /// The number of its leaf, or else of its fork.
    #[inline]
    pub fn leaf(self) -> Result<usize, usize> {
        if self.0 < Self::LEAF { Err(self.0 as usize) } else { Ok((self.0 - Self::LEAF) as usize) }
    }
}

/// A cut, and what lies on each side of it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Fork {
    /// The cut.
    pub cut: Cut,
    /// The low side and the high one.
    pub sides: [Link; 2],
}

impl Fork {
    /// Appends it to `forks`.
    pub fn join(self, forks: &mut Vec<Self>) -> Link {
        forks.push(self);
        Link(forks.len() as u32 - 1)
    }

    /// The leaf below `link` that a point belongs in.
    #[inline]
    pub fn descend(forks: &[Self], mut link: Link, at: Point, hash: u64) -> usize {
        loop {
            match link.leaf() {
                Ok(leaf) => return leaf,
                Err(fork) => {
                    link = forks[fork].sides[usize::from(forks[fork].cut.is_high(at, hash))]
                }
            }
        }
    }
}

/// One stored row.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub struct Leaf {
    /// The row's key.
    pub key: u64,
    /// Its points.
    pub count: u64,
}

/// Forks and leaves, each after all that is below it.
#[derive(Debug, Default)]
pub struct CutTree {
    /// The forks.
    pub forks: Vec<Fork>,
    /// The leaves.
    pub leaves: Vec<Leaf>,
}

impl CutTree {
    /// The root of a tree that has no dead parts, unless it is empty.
    pub fn root(&self) -> Option<Link> {
        let last_fork = self.forks.len().checked_sub(1).map(|fork| Link(fork as u32));
        last_fork.or((!self.leaves.is_empty()).then(|| Link::to_leaf(0)))
    }

    /// Copies what is below `link` to `out`, and notes the old number of each leaf in `numbers`.
    pub fn copy_below(&self, link: Link, out: &mut Self, numbers: &mut Vec<usize>) -> Link {
        match link.leaf() {
            Ok(leaf) => {
                numbers.push(leaf);
                out.leaves.push(self.leaves[leaf]);
                Link::to_leaf(out.leaves.len() - 1)
            }
            Err(fork) => {
                let sides = self.forks[fork].sides.map(|side| self.copy_below(side, out, numbers));
                Fork { sides, ..self.forks[fork] }.join(&mut out.forks)
            }
        }
    }

    /// Visits the leaves within `limit`, nearest first. Each visit returns the new limit. No point
    /// lies outside `bounds`.
    pub fn nearest_first<E>(
        &self,
        metric: &QueryMetric,
        bounds: Rect,
        mut limit: f64,
        is_wanted: impl Fn(&Rect) -> bool,
        mut visit: impl FnMut(Leaf) -> Result<f64, E>,
    ) -> Result<(), E> {
        // Scores are not negative, so their bits are in the same order.
        let entry = |link, region: &Rect, number: usize| {
            Reverse((metric.min_dist(region).to_bits(), link, number))
        };
        let mut queue: BinaryHeap<_> =
            self.root().map(|root| entry(root, &bounds, 0)).into_iter().collect();
        let mut regions = vec![bounds];
        while let Some(Reverse((min_dist, link, number))) = queue.pop() {
            if f64::from_bits(min_dist) > metric.score_limit(limit) {
                break;
            }
            match link.leaf() {
                _ if !is_wanted(&regions[number]) => {}
                Ok(leaf) => limit = visit(self.leaves[leaf])?,
                Err(fork) => {
                    let Fork { cut, sides } = self.forks[fork];
                    for (side, region) in sides.into_iter().zip(cut.sides(regions[number])) {
                        queue.push(entry(side, &region, regions.len()));
                        regions.push(region);
                    }
                }
            }
        }
        Ok(())
    }
}
