//! kiddo and rstar, each by both of its ways to follow moving objects.

use std::num::NonZero;
use std::time::{Duration, Instant};

use kiddo::{ImmutableKdTree, MutableKdTree, SquaredEuclidean};
use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::events::{Digest, Events, WARM_UP, assert_agree};
use crate::median_ms;

type Entry = GeomWithData<[f64; 2], u32>;

#[derive(Clone, Copy)]
pub enum Method {
    KiddoRebuilt,
    KiddoInPlace,
    RstarRebuilt,
    RstarInPlace,
}

enum Tree {
    Immutable(ImmutableKdTree<f64, 2>),
    Mutable(MutableKdTree<f64, 2>),
    R(RTree<Entry>),
}

impl Method {
    pub const ALL: [Self; 4] =
        [Self::KiddoRebuilt, Self::KiddoInPlace, Self::RstarRebuilt, Self::RstarInPlace];

    pub fn name(self) -> &'static str {
        ["kiddo rebuilt", "kiddo in place", "rstar rebuilt", "rstar in place"][self as usize]
    }

    fn build(self, points: &[[f64; 2]]) -> Tree {
        match self {
            Self::KiddoRebuilt => {
                Tree::Immutable(ImmutableKdTree::new_from_slice_parallel(points).unwrap())
            }
            Self::KiddoInPlace => {
                Tree::Mutable(MutableKdTree::new_from_slice_parallel(points).unwrap())
            }
            _ => Tree::R(RTree::bulk_load(
                (0..).zip(points).map(|(number, &at)| Entry::new(at, number)).collect(),
            )),
        }
    }
}

struct Peer {
    method: Method,
    points: Vec<[f64; 2]>,
    tree: Tree,
    times: Vec<Duration>,
    digests: Vec<Vec<Digest>>,
}

impl Peer {
    fn new(method: Method, events: &Events) -> Self {
        Self {
            method,
            points: events.start.clone(),
            tree: method.build(&events.start),
            times: Vec::new(),
            digests: Vec::new(),
        }
    }

    /// Runs the next tick, unless its moves alone take longer than `limit`.
    fn tick(&mut self, events: &Events, limit: Duration) -> bool {
        let (tick, start) = (&events.ticks[self.times.len()], Instant::now());
        for moves in tick.moves.chunks(4096) {
            for &(number, to) in moves {
                let from = std::mem::replace(&mut self.points[number as usize], to);
                match (self.method, &mut self.tree) {
                    (_, Tree::Mutable(tree)) => {
                        tree.remove(&from, number);
                        tree.add(&to, number).unwrap();
                    }
                    (Method::RstarInPlace, Tree::R(tree)) => {
                        tree.remove(&Entry::new(from, number)).unwrap();
                        tree.insert(Entry::new(to, number));
                    }
                    _ => {}
                }
            }
            if start.elapsed() > limit {
                return false;
            }
        }
        if matches!(self.method, Method::KiddoRebuilt | Method::RstarRebuilt)
            && !tick.moves.is_empty()
        {
            self.tree = self.method.build(&self.points);
        }
        let k = NonZero::new(events.k).unwrap();
        macro_rules! ask_kiddo {
            ($tree:expr) => {{
                let found =
                    $tree.query_batch(&tick.points).nearest_n::<SquaredEuclidean<f64>>(k).execute();
                self.times.push(start.elapsed());
                found
                    .iter()
                    .map(|near| Digest::of(near.iter().map(|one| (one.item, one.distance.sqrt()))))
                    .collect()
            }};
        }
        let digests = match &self.tree {
            Tree::Immutable(tree) => ask_kiddo!(tree),
            Tree::Mutable(tree) => ask_kiddo!(tree),
            Tree::R(tree) => {
                let nearest = |&at: &[f64; 2]| {
                    tree.nearest_neighbor_iter_with_distance_2(at).take(events.k).collect()
                };
                let found: Vec<Vec<_>> = tick.points.par_iter().map(nearest).collect();
                self.times.push(start.elapsed());
                found
                    .iter()
                    .map(|near| {
                        Digest::of(near.iter().map(|(one, squared)| (one.data, squared.sqrt())))
                    })
                    .collect()
            }
        };
        self.digests.push(digests);
        true
    }
}

/// The fastest method, and its median tick in milliseconds. Every method must agree with `ours`.
///
/// A method whose second tick takes twice as long as the best median so far is not run further.
pub fn fastest(events: &Events, ours: &[Vec<Digest>]) -> (&'static str, f64) {
    let mut best = ("", f64::INFINITY);
    let few_moves = events.ticks[0].moves.len() * 5 < events.start.len();
    let mut methods = Method::ALL;
    if few_moves {
        methods.swap(0, 1);
    }
    for method in methods {
        let (mut peer, limit) =
            (Peer::new(method, events), Duration::from_secs_f64((best.1 * 2e-3).min(1e6)));
        let is_hopeless = |peer: &Peer| peer.times.len() == 2 && peer.times[1] > limit;
        while peer.times.len() < events.ticks.len()
            && !is_hopeless(&peer)
            && peer.tick(events, limit)
        {}
        assert_agree(ours, &peer.digests, method.name());
        if peer.times.len() == events.ticks.len() {
            let median = median_ms(peer.times.split_off(WARM_UP));
            best = if median < best.1 { (method.name(), median) } else { best };
        }
    }
    best
}
