//! The usual search of ordered strips: guess a radius from the density, and have the [`Sieve`] read
//! the few blocks that its window covers.
//!
//! A search waits on memory far longer than it computes. So searches go through in groups, one
//! stage at a time, and each stage starts the loads that the next will need.

use std::f64::consts::PI;
use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch};
use prefetch_index::prefetch_index;

use super::list::Strips;
use super::ordered::OrderedStrip;
use crate::candidates::MOST_BLOCKS;
use crate::gauge::{Gauge, Window};
use crate::geometry::{Point, Shape, least, most};
use crate::hits::{Hits, Span};
use crate::local::{Scratch, Search};
use crate::radix::number;
use crate::sieve::{Blocks, Columns, GROWTH, Guess, MOST_TRIES, Miss, Sieve, Stop, wanted};

const GROUP: usize = 32;
/// Past this, a guess is bad, and branch and bound does less work.
const MOST_STRIPS: usize = 256;

impl Blocks for OrderedStrip {
    #[inline(always)]
    fn columns(&self) -> Columns<'_> {
        Columns {
            axis: self.axis,
            majors: &self.majors,
            minors: &self.minors,
            names: &self.names,
            live: &self.live,
        }
    }
}

impl Strips<OrderedStrip> {
    pub(super) fn search_in_order(
        &self,
        order: &[u64],
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [Span],
    ) {
        let mut sieve = Sieve::new(&self.text, scratch, trays);
        let (mut guesses, mut warmed) = (Vec::with_capacity(GROUP), 0);
        let is_dense = order.len() > GROUP * self.strips.len();
        dispatch!(Level::new(), simd => {
            for (start, entries) in (0..).step_by(GROUP).zip(order.chunks(GROUP)) {
                if is_dense {
                    let due = (Self::home(entries[0]) + 3).min(self.strips.len());
                    (warmed..due).for_each(|strip| self.strips[strip].fences.prefetch_all());
                    warmed = warmed.max(due);
                } else {
                    for &entry in entries {
                        self.prefetch_fences(Self::home(entry), searches[number(entry)].shape.anchor());
                    }
                }
                for (place, &entry) in entries.iter().enumerate() {
                    if let Some(&ahead) = order.get(start + place + GROUP) {
                        prefetch_index(searches, number(ahead));
                        prefetch_index(searches, number(ahead) + 1);
                        prefetch_index(&*spans, number(ahead));
                    }
                    guesses.push(self.first_guess(&searches[number(entry)], Self::home(entry), &mut sieve.stops));
                }
                sieve.prime();
                for (&entry, guess) in entries.iter().zip(guesses.drain(..)) {
                    let search = &searches[number(entry)];
                    spans[number(entry)] = match self.follow(simd, search, Self::home(entry), guess, &mut sieve) {
                        Some(span) => span,
                        None => self.branch_and_bound(search, &mut sieve),
                    };
                }
                sieve.name_hits();
            }
        });
    }

    #[inline(always)]
    fn prefetch_fences(&self, home: usize, at: Point) {
        for strip in &self.strips[home.saturating_sub(1)..self.strips.len().min(home + 2)] {
            strip.fences.prefetch_near(strip.axis.key(at).major);
        }
    }

    #[inline(never)]
    fn branch_and_bound(&self, search: &Search, sieve: &mut Sieve<'_, '_, OrderedStrip>) -> Span {
        let ((gauge, radius), best) =
            (Gauge::of(self.space, search.shape), &mut sieve.scratch.best);
        best.reset(search.k, radius);
        self.walk(&gauge, best, |strip, best| strip.descend(&gauge, &self.text, best));
        best.finish(&self.text, search.places, &mut sieve.trays[search.tray as usize])
    }

    #[inline(always)]
    fn first_guess<'a>(
        &'a self,
        search: &Search,
        home: usize,
        stops: &mut Vec<Stop<'a, OrderedStrip>>,
    ) -> Option<Guess> {
        let Shape::Circle { centre, radius: limit } = search.shape else { return None };
        let (gauge, wanted) = (Gauge::around(self.space, centre), wanted(search.k));
        let radius = least(self.strips[home].radius_holding(wanted, &gauge, centre)?, limit);
        if f64::from(search.k) > wanted && radius < limit {
            return None;
        }
        self.guess(gauge, radius, limit, home, stops)
    }

    /// Appends the blocks that a radius needs.
    #[inline(always)]
    fn guess<'a>(
        &'a self,
        gauge: Gauge,
        radius: f64,
        limit: f64,
        home: usize,
        stops: &mut Vec<Stop<'a, OrderedStrip>>,
    ) -> Option<Guess> {
        let (window, start) = (gauge.window(radius)?, stops.len());
        let (from, to) =
            (self.axis.key(window.bounds.min).major, self.axis.key(window.bounds.max).major);
        let first = self.edges.count(|edge| edge < from).saturating_sub(1);
        let mut strips = first..self.edges.count(|edge| edge <= least(to, f64::MAX));
        if strips.len() > 8 {
            strips = self.narrowed(strips, home, &window);
        }
        for strip in self.strips.get(strips).filter(|strips| strips.len() <= MOST_STRIPS)? {
            let (from, to) =
                (strip.axis.key(window.bounds.min).major, strip.axis.key(window.bounds.max).major);
            let first = strip.block_of(from);
            let end = strip.fences.count(|fence| fence <= least(to, f64::MAX));
            let count =
                if window.bounds.touches(&strip.bounds) { end.saturating_sub(first) } else { 0 };
            let length = stops.len() + count;
            if length - start > MOST_BLOCKS {
                stops.truncate(start);
                return None;
            }
            // Writing a few too many and cutting back spares a branch that cannot be predicted.
            stops.extend([0, 1, 2, 3].map(|offset| Stop { blocks: strip, block: first + offset }));
            stops.extend((4..count).map(|offset| Stop { blocks: strip, block: first + offset }));
            stops.truncate(length);
        }
        Some(Guess { gauge, radius, limit, window, stops: start..stops.len() })
    }

    /// Strips that lie on one line follow each other along it, so only a few are near the window.
    #[inline(never)]
    fn narrowed(&self, strips: Range<usize>, home: usize, window: &Window) -> Range<usize> {
        let (all, line) = (self.tree[1], self.lows[home.max(1).min(self.lows.len() - 1)].major);
        if self.axis.key(all.min).major != line || self.axis.key(all.max).major != line {
            return strips;
        }
        let end =
            |corner: Point| crate::Key { major: line, ..self.axis.key(corner) }.locate(&self.lows);
        end(window.bounds.min)..end(window.bounds.max) + 1
    }

    /// Tries a guess, and then a few larger ones.
    #[inline(always)]
    fn follow<'a, S: Simd>(
        &'a self,
        simd: S,
        search: &Search,
        home: usize,
        guess: Option<Guess>,
        sieve: &mut Sieve<'a, '_, OrderedStrip>,
    ) -> Option<Span> {
        let mut guess = guess?;
        for _ in 0..MOST_TRIES {
            match sieve.attempt(simd, search, &guess) {
                Ok(span) => return Some(span),
                Err(Miss::TooMany) => return None,
                Err(Miss::TooFew) => {
                    guess = self.guess(
                        guess.gauge,
                        least(guess.radius * GROWTH, guess.limit),
                        guess.limit,
                        home,
                        &mut sieve.stops,
                    )?
                }
            }
        }
        None
    }
}

impl OrderedStrip {
    /// The radius that should hold `wanted` objects around `centre`, going by how far apart the
    /// nearest fences are.
    #[inline(always)]
    fn radius_holding(&self, wanted: f64, gauge: &Gauge, centre: Point) -> Option<f64> {
        let (min, max) = (self.axis.key(self.bounds.min), self.axis.key(self.bounds.max));
        let (centre, units) = (self.axis.key(centre), self.axis.key(gauge.units()));
        let (fences, block) = (self.fences.values(), self.block_of(centre.major));
        let fence = |block: usize| fences.get(block).copied().unwrap_or(max.major);
        let (from, to) = (block.saturating_sub(2), (block + 3).min(fences.len()));
        // Beside a crowd, the query's own block is a better guide than the average of five.
        let spacing = most(
            (fence(to) - fences.get(from)?) / (to - from) as f64,
            0.6 * (fence(block + 1) - fence(block)),
        );
        let stretch = spacing * units.major * wanted * fences.len() as f64 / self.len as f64;
        // Objects on a line have no area to go by.
        let radius = most(
            (stretch * (max.minor - min.minor) * units.minor * (1.0 / PI)).sqrt(),
            stretch / 2.0,
        );
        let beyond = most(min.major - centre.major, centre.major - max.major) * units.major;
        (radius > 0.0 && beyond < radius).then_some(radius)
    }
}
