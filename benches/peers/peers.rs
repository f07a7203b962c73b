//! kiddo and rstar, each by both of its ways to follow moving objects.

use std::num::NonZero;
use std::time::{Duration, Instant};

use kiddo::{ImmutableKdTree, MutableKdTree, SquaredEuclidean};
use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::events::{Asking, Digest, Events};
use crate::race::{Side, race, report};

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
}

impl Side for Peer {
    fn name(&self) -> &'static str {
        self.method.name()
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        limit: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let (tick, start) = (&events.ticks[number], Instant::now());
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
                return None;
            }
        }
        let must_build = !tick.moves.is_empty() || events.asking == Asking::Afresh;
        if matches!(self.method, Method::KiddoRebuilt | Method::RstarRebuilt) && must_build {
            self.tree = self.method.build(&self.points);
        }
        let (points, own) = match events.asking {
            Asking::Same => (&events.ticks[0].points, 0),
            // An object's nearest is itself.
            Asking::Selves => (&self.points, 1),
            Asking::New | Asking::Afresh => (&tick.points, 0),
        };
        let k = NonZero::new(events.k + own).unwrap();
        macro_rules! ask_kiddo {
            ($tree:expr) => {{
                let found =
                    $tree.query_batch(points).nearest_n::<SquaredEuclidean<f64>>(k).execute();
                (
                    start.elapsed(),
                    found
                        .iter()
                        .map(|near| {
                            Digest::of(
                                near.iter().skip(own).map(|one| (one.item, one.distance.sqrt())),
                            )
                        })
                        .collect(),
                )
            }};
        }
        (start.elapsed() <= limit).then(|| match &self.tree {
            Tree::Immutable(tree) => ask_kiddo!(tree),
            Tree::Mutable(tree) => ask_kiddo!(tree),
            Tree::R(tree) => {
                let nearest = |&at: &[f64; 2]| {
                    tree.nearest_neighbor_iter_with_distance_2(at).take(k.get()).collect()
                };
                let found: Vec<Vec<_>> = points.par_iter().map(nearest).collect();
                (
                    start.elapsed(),
                    found
                        .iter()
                        .map(|near| {
                            Digest::of(
                                near.iter()
                                    .skip(own)
                                    .map(|(one, squared)| (one.data, squared.sqrt())),
                            )
                        })
                        .collect(),
                )
            }
        })
    }
}

/// Every method, with the likely best first so that the others can give up early.
pub fn all(events: &Events) -> Vec<Box<dyn Side>> {
    let mut methods = Method::ALL.to_vec();
    if events.asking == Asking::Afresh {
        methods = vec![Method::KiddoRebuilt, Method::RstarRebuilt];
    } else if events.ticks[0].moves.len() * 5 < events.start.len() {
        methods.swap(0, 1);
    }
    let peer = |method: Method| {
        Box::new(Peer { method, points: events.start.clone(), tree: method.build(&events.start) })
            as _
    };
    methods.into_iter().map(peer).collect()
}

/// Races `ours` against every peer, prints a line, and returns the best peer and its time.
pub fn against_peers(title: &str, events: &Events, ours: impl Side) -> (&'static str, f64) {
    let mut sides: Vec<Box<dyn Side + '_>> = vec![Box::new(ours)];
    // The variable is for profiling nearflow alone.
    sides.extend(std::env::var_os("NO_PEERS").is_none().then(|| all(events)).into_iter().flatten());
    let results = race(events, sides, 1);
    let peer = results[1..]
        .iter()
        .copied()
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .unwrap_or(("no peer", f64::NAN));
    report(title, results[0].1, peer);
    peer
}
