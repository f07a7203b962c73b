//! Packing the tree, changing its rectangles, and searching it.

use super::node::{NO_SIDES, Node, NodeVisits, Sides, union};
use crate::geometry::{Point, Rect};
use crate::kernels::{BLOCK, RadixSorter, entry, number};
use crate::with_simd;

const LOOK_AHEAD: usize = 12;
/// Rectangles in a leaf when it is packed. The gaps take those that come later.
const FILL: usize = 13;
/// How many leaves a rectangle may be from its home, along its column.
const FARTHEST: usize = 8;
/// In the place of a number or a slot.
const VACANT: u32 = u32::MAX;

/// Keys that rise with the x and the y of the centre. An unbounded rectangle would spoil any leaf
/// but the last.
fn centre_keys(sides: Sides) -> [u32; 2] {
    [sides[0] + sides[2], sides[1] + sides[3]].map(|twice| match twice.to_bits() {
        _ if !twice.is_finite() => u32::MAX,
        bits if twice.is_sign_negative() => !bits,
        bits => bits | 1 << 31,
    })
}

/// Numbered rectangles, packed by sort-tile-recursive order: into columns by x, and each column into
/// leaves by y.
///
/// A rectangle that changes goes to a gap in or near the leaf that it would have been packed in, and
/// the boxes above it grow.
#[derive(Default)]
pub struct PackedRTree {
    /// Coordinates are taken from here, so that 32 bits are spent where the rectangles are.
    origin: Point,
    /// From the leaves up to the root.
    levels: Vec<Vec<Node>>,
    /// The least x key of each column, and the least y key of each leaf that was packed.
    column_lows: Vec<u32>,
    leaf_lows: Vec<u32>,
    leaves_per_column: usize,
    /// The number in each slot of the leaves, and the slot of each number.
    numbers: Vec<u32>,
    slots: Vec<u32>,
    /// Nodes read beyond the usual since it was packed, if anything has changed since.
    waste: Option<usize>,
    /// For searches: at one level, and at the next.
    visits: [NodeVisits; 2],
}

impl PackedRTree {
    /// Holds `rects`, numbered from zero.
    pub fn new(rects: &[Rect]) -> Self {
        let is_bounded = |at: &Point| (at.x + at.y).is_finite();
        let corners = rects.iter().step_by(rects.len() / 64 + 1).map(|rect| rect.min);
        let mut sample: Vec<Point> = corners.filter(is_bounded).collect();
        sample.sort_unstable_by(|a, b| a.x.total_cmp(&b.x));
        let mut tree = Self {
            origin: sample.get(sample.len() / 2).copied().unwrap_or_default(),
            leaves_per_column: (rects.len() / FILL).isqrt().next_multiple_of(BLOCK).max(BLOCK),
            slots: vec![VACANT; rects.len()],
            ..Self::default()
        };
        let sides: Vec<Sides> = rects.iter().map(|rect| tree.rounded_sides(rect)).collect();
        let keyed = |number: usize, axis: usize| entry(centre_keys(sides[number])[axis], number);
        let (mut by_x, mut by_y, mut nodes) =
            (RadixSorter::default(), RadixSorter::default(), Vec::new());
        let held = (0..rects.len()).filter(|&number| !rects[number].is_empty());
        for column in by_x.sort(held.map(|n| keyed(n, 0)), 32).chunks(tree.leaves_per_column * FILL)
        {
            tree.column_lows.push((column[0] >> 32) as u32);
            for leaf in by_y.sort(column.iter().map(|&one| keyed(number(one), 1)), 32).chunks(FILL)
            {
                tree.leaf_lows.push((leaf[0] >> 32) as u32);
                let mut node = Node::empty();
                for (lane, number) in leaf.iter().map(|&one| number(one)).enumerate() {
                    node.set(lane, sides[number]);
                    tree.slots[number] = tree.numbers.len() as u32;
                    tree.numbers.push(number as u32);
                }
                nodes.push(node);
                tree.numbers.resize(nodes.len() * BLOCK, VACANT);
            }
        }
        while !nodes.is_empty() {
            let parent = |children: &[Node]| {
                let mut node = Node::empty();
                children
                    .iter()
                    .enumerate()
                    .for_each(|(lane, child)| node.set(lane, child.bounds()));
                node
            };
            let parents = nodes.chunks(BLOCK).filter(|_| nodes.len() > 1).map(parent).collect();
            tree.levels.push(std::mem::replace(&mut nodes, parents));
        }
        tree
    }

    /// Sets a rectangle. One that is empty is never found.
    pub fn set(&mut self, number: usize, rect: Rect) {
        self.waste.get_or_insert(0);
        self.slots.resize(self.slots.len().max(number + 1), VACANT);
        let (old, sides) =
            (std::mem::replace(&mut self.slots[number], VACANT), self.rounded_sides(&rect));
        if old != VACANT {
            self.numbers[old as usize] = VACANT;
            self.levels[0][old as usize / BLOCK].set(old as usize % BLOCK, NO_SIDES);
        }
        if rect.is_empty() {
            return;
        }
        // Without a gap near its home it goes behind those that were packed, so as to spoil none.
        let behind =
            (old != VACANT && old as usize >= self.leaf_lows.len() * BLOCK).then_some(old as usize);
        let slot = self.gap_near(sides).or(behind).unwrap_or(self.numbers.len());
        self.numbers.resize(self.numbers.len().max(slot + 1), VACANT);
        (self.numbers[slot], self.slots[number]) = (number as u32, slot as u32);
        self.put(slot, sides);
    }

    /// Whether searches have wasted about as much time as packing a new tree would take.
    pub fn is_worth_packing(&self) -> bool {
        self.waste.is_some_and(|waste| waste > 8 * self.numbers.len())
    }

    #[inline(always)]
    fn rounded(&self, at: Point) -> [f32; 2] {
        [(at.x - self.origin.x) as f32, (at.y - self.origin.y) as f32]
    }

    fn rounded_sides(&self, rect: &Rect) -> Sides {
        let ([west, south], [east, north]) = (self.rounded(rect.min), self.rounded(rect.max));
        [west, south, east, north]
    }

    fn gap_near(&self, sides: Sides) -> Option<usize> {
        let [x, y] = centre_keys(sides);
        let last_at_most =
            |lows: &[u32], key: u32| lows.partition_point(|&low| low <= key).saturating_sub(1);
        let first = last_at_most(&self.column_lows, x) * self.leaves_per_column;
        let column = first..self.leaf_lows.len().min(first + self.leaves_per_column);
        let home = first + last_at_most(&self.leaf_lows[column.clone()], y);
        let leaves = (0..=FARTHEST).flat_map(|step| [home + step, home.wrapping_sub(step + 1)]);
        let mut slots = leaves
            .filter(|leaf| column.contains(leaf))
            .flat_map(|leaf| leaf * BLOCK..(leaf + 1) * BLOCK);
        slots.find(|&slot| self.numbers[slot] == VACANT)
    }

    fn put(&mut self, mut slot: usize, sides: Sides) {
        for level in 0.. {
            if level == self.levels.len() {
                let mut root = Node::empty();
                self.levels.last().inspect(|old| root.set(0, old[0].bounds()));
                self.levels.push(vec![root]);
            }
            let nodes = &mut self.levels[level];
            if slot / BLOCK == nodes.len() {
                nodes.push(Node::empty());
            }
            let node = &mut nodes[slot / BLOCK];
            let old = node.get(slot % BLOCK);
            let new = union(sides, old);
            node.set(slot % BLOCK, new);
            if nodes.len() == 1 || level > 0 && new == old {
                return;
            }
            slot /= BLOCK;
        }
    }

    /// Calls `found` with the offset of each point in turn, and the number of each rectangle that
    /// holds it, or nearly does. About a hundred points at a time suit it best.
    pub fn find_holding(&mut self, points: &[Point], mut found: impl FnMut(usize, usize)) {
        let points: Vec<_> = points.iter().map(|&at| self.rounded(at)).collect();
        let ([visits, next], mut read) = (&mut self.visits, 0);
        visits.len = if self.levels.is_empty() { 0 } else { points.len() };
        if visits.nodes.len() < visits.len {
            visits.grow(visits.len);
        }
        for (at, (point, node)) in
            visits.points.iter_mut().zip(&mut visits.nodes).enumerate().take(visits.len)
        {
            (*point, *node) = (at as u32, 0);
        }
        // A level at a time for all points, so that their cache misses overlap.
        for nodes in self.levels.iter().rev() {
            let (due, is_large) = (&visits.nodes[..visits.len], nodes.len() > BLOCK * BLOCK);
            (read, next.len) = (read + due.len(), 0);
            with_simd!(
                |simd| for (i, (&node, &at)) in due.iter().zip(&visits.points).enumerate() {
                    if is_large && let Some(&ahead) = due.get(i + LOOK_AHEAD) {
                        nodes[ahead as usize].prefetch();
                    }
                    next.push(
                        simd,
                        at,
                        node,
                        nodes[node as usize].holding(simd, points[at as usize]),
                    );
                }
            );
            std::mem::swap(visits, next);
        }
        let usual = 2 * self.levels.len() * points.len() + visits.len;
        self.waste = self.waste.map(|waste| waste + read.saturating_sub(usual));
        // A loop of its own, so that these cache misses overlap too.
        let held = &mut visits.nodes[..visits.len];
        held.iter_mut().for_each(|slot| *slot = self.numbers[*slot as usize]);
        visits
            .points
            .iter()
            .zip(held)
            .for_each(|(&at, &mut number)| found(at as usize, number as usize));
    }
}
