//! Ticks of moves and queries, by each library and each of its ways to follow moving objects. Moves
//! and queries are first sorted by place, inside the timing, as that makes both libraries faster.
//!
//! After the first positions, each tick comes as its time limit in nanoseconds, the movers, their
//! new positions, and the queries. The reply is the tick's nanoseconds, or nothing past the limit,
//! and then each query's sum of neighbours with the bits of its last distance.

use std::num::NonZero;
use std::time::{Duration, Instant};

use kiddo::{ImmutableKdTree, MutableKdTree, SquaredEuclidean};
use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::pipe::{receive, send};

type Point = [f64; 2];
type Entry = GeomWithData<Point, u32>;
type Digest = [u64; 2];

enum Tree {
    Immutable(ImmutableKdTree<f64, 2>),
    Mutable(MutableKdTree<f64, 2>),
    R(RTree<Entry>),
}

fn build(method: &str, points: &[Point]) -> Tree {
    match method {
        "kiddo rebuilt" => {
            Tree::Immutable(ImmutableKdTree::new_from_slice_parallel(points).unwrap())
        }
        "kiddo in place" => Tree::Mutable(MutableKdTree::new_from_slice_parallel(points).unwrap()),
        _ => {
            Tree::R(RTree::bulk_load((0..).zip(points).map(|(n, &at)| Entry::new(at, n)).collect()))
        }
    }
}

/// The numbers below `count`, along a Z-order curve over the unit square. Equal points keep their
/// order.
fn by_place(count: usize, point: impl Fn(usize) -> Point + Sync) -> Vec<usize> {
    let spread = |value: f64| {
        let steps = [(8, 0x00FF_00FF), (4, 0x0F0F_0F0F), (2, 0x3333_3333), (1, 0x5555_5555)];
        let cell = u64::from((value * 65_536.0) as u16);
        steps.into_iter().fold(cell, |bits, (shift, mask)| (bits | bits << shift) & mask)
    };
    let key = |number: usize| {
        let [x, y] = point(number).map(spread);
        (x | y << 1) << 32 | number as u64
    };
    let mut keys: Vec<u64> = (0..count).into_par_iter().with_min_len(4096).map(key).collect();
    keys.par_sort_unstable();
    keys.into_iter().map(|key| key as u32 as usize).collect()
}

struct Peer<'a> {
    method: &'a str,
    /// `New`, `Same`, `Selves` or `Afresh`, as the benchmark's `Asking`.
    asking: &'a str,
    k: usize,
    points: Vec<Point>,
    tree: Tree,
    /// The queries in order of place, and the number of each.
    sorted: (Vec<Point>, Vec<usize>),
}

pub fn serve(method: &str, asking: &str, k: usize) {
    let (mut input, mut output) = (std::io::stdin().lock(), std::io::stdout().lock());
    let points: Vec<Point> = receive(&mut input).unwrap();
    let (tree, sorted) = (build(method, &points), Default::default());
    let mut peer = Peer { method, asking, k, points, tree, sorted };
    send::<u64>(&mut output, &[]);
    while let Some(limit) = receive::<u64>(&mut input) {
        let movers: Vec<u32> = receive(&mut input).unwrap();
        let [targets, queries] = [(); 2].map(|()| receive::<Point>(&mut input).unwrap());
        let (start, limit) = (Instant::now(), Duration::from_nanos(limit[0]));
        if peer.apply(&movers, &targets, || start.elapsed() > limit).is_none() {
            return send::<u64>(&mut output, &[]);
        }
        let (time, digests) = peer.ask(&queries, start);
        let mut in_order = vec![[0; 2]; digests.len()];
        peer.sorted.1.iter().zip(digests).for_each(|(&number, digest)| in_order[number] = digest);
        send(&mut output, &[time.as_nanos() as u64]);
        send(&mut output, &in_order);
    }
}

impl Peer<'_> {
    /// None if it ran out of time.
    fn apply(
        &mut self,
        movers: &[u32],
        targets: &[Point],
        is_late: impl Fn() -> bool,
    ) -> Option<()> {
        if self.method.ends_with("rebuilt") {
            movers.iter().zip(targets).for_each(|(&mover, &to)| self.points[mover as usize] = to);
            if !movers.is_empty() || self.asking == "Afresh" {
                self.tree = build(self.method, &self.points);
            }
            return (!is_late()).then_some(());
        }
        for moves in by_place(movers.len(), |n| self.points[movers[n] as usize]).chunks(4096) {
            for (mover, to) in moves.iter().map(|&number| (movers[number], targets[number])) {
                let from = std::mem::replace(&mut self.points[mover as usize], to);
                match &mut self.tree {
                    Tree::Mutable(tree) => {
                        tree.remove(&from, mover);
                        tree.add(&to, mover).unwrap();
                    }
                    Tree::R(tree) => {
                        tree.remove(&Entry::new(from, mover)).unwrap();
                        tree.insert(Entry::new(to, mover));
                    }
                    Tree::Immutable(_) => unreachable!("it is only ever rebuilt"),
                }
            }
            (!is_late()).then_some(())?;
        }
        Some(())
    }

    /// The time from `start` until the answers exist, and their digests in order of place.
    fn ask(&mut self, queries: &[Point], start: Instant) -> (Duration, Vec<Digest>) {
        // An object's nearest is itself.
        let (queries, own) =
            if self.asking == "Selves" { (&self.points[..], 1) } else { (queries, 0) };
        if self.asking != "Same" || self.sorted.0.is_empty() {
            let order = by_place(queries.len(), |number| queries[number]);
            self.sorted =
                (order.par_iter().with_min_len(4096).map(|&n| queries[n]).collect(), order);
        }
        let (queries, k) = (&self.sorted.0, NonZero::new(self.k + own).unwrap());
        let digest = |found: &mut dyn Iterator<Item = (u32, f64)>| {
            let add = |[sum, _]: Digest, (item, squared): (u32, f64)| {
                [sum + u64::from(item), squared.sqrt().to_bits()]
            };
            found.skip(own).fold([0; 2], add)
        };
        macro_rules! ask_kiddo {
            ($tree:expr) => {{
                let batch = $tree.query_batch(queries).nearest_n::<SquaredEuclidean<f64>>(k);
                let (found, time) = (batch.execute(), start.elapsed());
                let each = found.iter().map(|near| near.iter().map(|one| (one.item, one.distance)));
                (time, each.map(|mut near| digest(&mut near)).collect())
            }};
        }
        match &self.tree {
            Tree::Immutable(tree) => ask_kiddo!(tree),
            Tree::Mutable(tree) => ask_kiddo!(tree),
            Tree::R(tree) => {
                let nearest = |&at: &Point| {
                    let found = tree.nearest_neighbor_iter_with_distance_2(at).take(k.get());
                    found.map(|(entry, squared)| (entry.data, squared)).collect()
                };
                let found: Vec<Vec<_>> = queries.par_iter().map(nearest).collect();
                let time = start.elapsed();
                (time, found.into_iter().map(|near| digest(&mut near.into_iter())).collect())
            }
        }
    }
}
