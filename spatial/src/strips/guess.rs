//! The usual search of ordered strips: guess a radius from the density, read the few blocks that
//! its window covers, and accept the result if k objects lie within the radius.

use std::f64::consts::PI;

use fearless_simd::{Level, Simd, dispatch};

use super::list::Strips;
use super::ordered::OrderedStrip;
use crate::candidates::{Block, CAPACITY, Candidates};
use crate::gauge::{Gauge, Window};
use crate::geometry::{Point, least, most};
use crate::hits::{Hit, Hits, Span};
use crate::local::{Scratch, Search, Shape};
use crate::scan::BLOCK;

/// Past these, a guess is bad, and branch and bound does less work.
const MOST_STRIPS: usize = 64;
const MOST_BLOCKS: usize = 96;
const MOST_TRIES: usize = 3;
const GROWTH: f64 = 1.6;

impl Strips<OrderedStrip> {
    pub(super) fn search_in_order(
        &self,
        order: impl Iterator<Item = (usize, usize)>,
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [Span],
    ) {
        dispatch!(Level::new(), simd => {
            for (number, home) in order {
                let search = &searches[number];
                let out = &mut trays[search.tray as usize];
                spans[number] = match self.guess(simd, search, home, scratch, out) {
                    Some(span) => span,
                    None => self.branch_and_bound(search, scratch, out),
                };
            }
        });
    }

    #[inline(never)]
    fn branch_and_bound(&self, search: &Search, scratch: &mut Scratch, out: &mut Hits) -> Span {
        let (gauge, radius) = Gauge::of(self.space, search.shape);
        scratch.best.reset(search.k, radius);
        self.walk(&gauge, &mut scratch.best, |strip, best| strip.descend(&gauge, &self.text, best));
        scratch.best.finish(&self.text, search.places, out)
    }

    #[inline(always)]
    fn guess<S: Simd>(
        &self,
        simd: S,
        search: &Search,
        home: usize,
        scratch: &mut Scratch,
        out: &mut Hits,
    ) -> Option<Span> {
        let Shape::Circle { centre, radius: limit } = search.shape else { return None };
        let gauge = Gauge::around(self.space, centre);
        let k = search.k as usize;
        // Two deviations above k, so that few guesses fall short.
        let wanted = (k as f64 + 2.0 * (k as f64).sqrt() + 2.0).min(0.6 * CAPACITY as f64);
        let mut radius = least(self.strips[home].radius_holding(wanted, &gauge, centre)?, limit);
        if k as f64 > wanted && radius < limit {
            return None;
        }
        let candidates = &mut scratch.candidates;
        for _ in 0..MOST_TRIES {
            self.gather(simd, &gauge.window(radius)?, home, candidates)?;
            if candidates.len() >= k || radius == limit {
                let distinct = candidates.rank(simd, &gauge, k);
                let mut count = candidates.len().min(k);
                while count > 0 && candidates.at(count - 1).1 > radius {
                    count -= 1;
                }
                if count == k || radius == limit {
                    return Some(if distinct {
                        self.write(candidates, count, search.places, out)
                    } else {
                        self.break_ties(search, radius, scratch, out)
                    });
                }
            }
            radius = least(radius * GROWTH, limit);
        }
        None
    }

    #[inline(always)]
    fn gather<S: Simd>(
        &self,
        simd: S,
        window: &Window,
        home: usize,
        candidates: &mut Candidates,
    ) -> Option<()> {
        let (from, to) = (self.axis.key(window.bounds.min), self.axis.key(window.bounds.max));
        let mut first = home;
        while first > 0 && self.lows[first].major >= from.major {
            first -= 1;
            if home - first > MOST_STRIPS {
                return None;
            }
        }
        candidates.clear();
        let mut budget = MOST_BLOCKS;
        for (place, strip) in self.strips.iter().enumerate().skip(first) {
            if self.lows[place].major > to.major {
                break;
            }
            budget = budget.checked_sub(1)?;
            if !window.bounds.touches(&strip.bounds) {
                continue;
            }
            let end = strip.axis.key(window.bounds.max).major;
            let mut block = strip.block_of(strip.axis.key(window.bounds.min).major);
            let (majors, minors) = (strip.majors.as_chunks().0, strip.minors.as_chunks().0);
            while strip.fences.get(block).is_some_and(|&fence| fence <= end) {
                budget = budget.checked_sub(1)?;
                let objects = Block {
                    axis: strip.axis,
                    majors: &majors[block],
                    minors: &minors[block],
                    live: strip.live[block],
                    address: (place as u64) << 32 | (block * BLOCK) as u64,
                };
                candidates.gather(simd, window, objects).then_some(())?;
                block += 1;
            }
        }
        Some(())
    }

    #[inline(always)]
    fn hit(&self, candidates: &Candidates, rank: usize) -> (Hit, Point) {
        let (address, distance, at) = candidates.at(rank);
        let name = self.strips[(address >> 32) as usize].names[address as u32 as usize];
        (Hit { name, distance }, at)
    }

    #[inline(always)]
    fn write(&self, candidates: &Candidates, count: usize, places: bool, out: &mut Hits) -> Span {
        let start = out.rows.len();
        if places || !self.text.0.is_empty() {
            for (hit, at) in (0..count).map(|rank| self.hit(candidates, rank)) {
                out.push(hit, places.then_some(at), &self.text);
            }
        } else {
            out.rows.extend((0..count).map(|rank| self.hit(candidates, rank).0));
        }
        start..start + count
    }

    #[inline(never)]
    fn break_ties(
        &self,
        search: &Search,
        radius: f64,
        scratch: &mut Scratch,
        out: &mut Hits,
    ) -> Span {
        scratch.best.reset(search.k, radius);
        for rank in 0..scratch.candidates.len() {
            let (hit, at) = self.hit(&scratch.candidates, rank);
            scratch.best.offer(hit, at, &self.text);
        }
        scratch.best.finish(&self.text, search.places, out)
    }
}

impl OrderedStrip {
    /// The radius that should hold `wanted` objects around `centre`, going by how far apart the
    /// nearest fences are.
    #[inline(always)]
    fn radius_holding(&self, wanted: f64, gauge: &Gauge, centre: Point) -> Option<f64> {
        let (min, max) = (self.axis.key(self.bounds.min), self.axis.key(self.bounds.max));
        let (centre, units) = (self.axis.key(centre), self.axis.key(gauge.units()));
        let block = self.block_of(centre.major);
        let (from, to) = (block.saturating_sub(2), (block + 3).min(self.fences.len()));
        let end = self.fences.get(to).copied().unwrap_or(max.major);
        let length = (end - self.fences.get(from)?) * units.major;
        let objects = ((to - from) * self.len) as f64 / self.fences.len() as f64;
        let stretch = length * wanted / objects;
        // Objects on a line have no area to go by.
        let radius =
            most((stretch * (max.minor - min.minor) * units.minor / PI).sqrt(), stretch / 2.0);
        let beyond = most(min.major - centre.major, centre.major - max.major) * units.major;
        (radius > 0.0 && beyond < radius).then_some(radius)
    }
}
