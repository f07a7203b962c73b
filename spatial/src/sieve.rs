//! Answering a search from a guessed radius and the blocks that its window covers. The result
//! stands only if k objects lie within the radius, so a bad guess costs time and nothing else.

use std::ops::Range;

use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use crate::candidates::{Block, CAPACITY, Lens};
use crate::gauge::{Gauge, Window};
use crate::geometry::{Axis, Point, least};
use crate::hits::{Hit, Hits, Span};
use crate::local::{Scratch, Search};
use crate::name::{Name, Text};
use crate::scan::BLOCK;

/// A radius that holds too few grows by this factor, this many times.
pub(crate) const GROWTH: f64 = 1.5;
pub(crate) const MOST_TRIES: usize = 3;
/// How many blocks ahead of the scan their coordinates are fetched.
const BLOCKS_AHEAD: usize = 8;

/// How many objects a guess should aim to hold: two deviations above k, so that few fall short.
#[inline(always)]
pub(crate) fn wanted(k: u32) -> f64 {
    least(f64::from(k) + 2.0 * f64::from(k).sqrt() + 2.0, 0.6 * CAPACITY as f64)
}

/// Slots in whole blocks, with their coordinates along and across `axis`.
pub(crate) struct Columns<'a> {
    pub axis: Axis,
    pub majors: &'a [f64],
    pub minors: &'a [f64],
    pub names: &'a [Name],
    /// For each block, which slots hold an object.
    pub live: &'a [u16],
}

pub(crate) trait Blocks {
    fn columns(&self) -> Columns<'_>;
}

/// One block to read.
pub(crate) struct Stop<'a, B> {
    pub blocks: &'a B,
    pub block: usize,
}

impl<B: Blocks> Stop<'_, B> {
    #[inline(always)]
    fn prefetch(&self) {
        let Columns { majors, minors, live, .. } = self.blocks.columns();
        for slot in [self.block * BLOCK, self.block * BLOCK + 8] {
            prefetch_index(majors, slot);
            prefetch_index(minors, slot);
        }
        prefetch_index(live, self.block);
    }
}

/// A radius to try, and the stops that it needs.
pub(crate) struct Guess {
    pub gauge: Gauge,
    pub radius: f64,
    /// The search's own radius.
    pub limit: f64,
    pub window: Window,
    pub stops: Range<usize>,
}

pub(crate) enum Miss {
    TooFew,
    TooMany,
}

/// Runs guesses. Hits get their names only in [`name_hits`](Self::name_hits), by when those have
/// reached the cache.
pub(crate) struct Sieve<'a, 'o, B> {
    pub stops: Vec<Stop<'a, B>>,
    /// The tray and first row of hits that await their names, and how many there are.
    unnamed: Vec<(usize, usize, usize)>,
    names: Vec<&'a Name>,
    text: &'a Text,
    pub scratch: &'o mut Scratch,
    pub trays: &'o mut [Hits],
}

impl<'a, 'o, B: Blocks> Sieve<'a, 'o, B> {
    pub fn new(text: &'a Text, scratch: &'o mut Scratch, trays: &'o mut [Hits]) -> Self {
        Self { stops: Vec::new(), unnamed: Vec::new(), names: Vec::new(), text, scratch, trays }
    }

    /// Starts to load the first stops.
    #[inline(always)]
    pub fn prime(&self) {
        self.stops.iter().take(BLOCKS_AHEAD).for_each(Stop::prefetch);
    }

    #[inline(always)]
    pub fn attempt<S: Simd>(
        &mut self,
        simd: S,
        search: &Search,
        guess: &Guess,
    ) -> Result<Span, Miss> {
        let (candidates, lens) = (&mut self.scratch.candidates, Lens::new(&guess.window));
        candidates.clear();
        for (number, place) in guess.stops.clone().enumerate() {
            if let Some(ahead) = self.stops.get(place + BLOCKS_AHEAD) {
                ahead.prefetch();
            }
            let Stop { blocks, block } = self.stops[place];
            let Columns { axis, majors, minors, live, .. } = blocks.columns();
            let (majors, minors) = (&majors.as_chunks().0[block], &minors.as_chunks().0[block]);
            candidates.gather(
                simd,
                &lens,
                Block { axis, majors, minors, live: live[block] },
                number,
            );
        }
        if candidates.len() > CAPACITY {
            return Err(Miss::TooMany);
        }
        if candidates.len() < search.k as usize && guess.radius < guess.limit {
            return Err(Miss::TooFew);
        }
        candidates.rank(simd);
        self.conclude(simd, search, guess).ok_or(Miss::TooFew)
    }

    /// Writes the answer, if the candidates hold all of it.
    #[inline(always)]
    fn conclude<S: Simd>(&mut self, simd: S, search: &Search, guess: &Guess) -> Option<Span> {
        let (candidates, stops) = (&mut self.scratch.candidates, &self.stops[guess.stops.clone()]);
        let (count, named) = (candidates.len().min(search.k as usize), self.names.len());
        self.names.resize(named + count, &Name::NONE);
        for (rank, name) in self.names[named..].iter_mut().enumerate() {
            let (stop, lane) = candidates.place(rank);
            let (columns, slot) = (stops[stop].blocks.columns(), stops[stop].block * BLOCK + lane);
            candidates.coordinates[columns.axis as usize][rank] = columns.majors[slot];
            candidates.coordinates[1 - columns.axis as usize][rank] = columns.minors[slot];
            prefetch_index(columns.names, slot);
            *name = &columns.names[slot];
        }
        let is_in_order = candidates.measure(simd, &guess.gauge, count);
        let last = candidates.distances[..count].last().copied().unwrap_or(0.0);
        let share = guess.gauge.window_radius(last) / guess.window.radius;
        if !(is_in_order && last <= guess.radius && candidates.are_beyond(count, share)) {
            self.names.truncate(named);
            return self.compare_in_full(search, guess);
        }
        let out = &mut self.trays[search.tray as usize];
        let start = out.rows.len();
        out.rows.extend(
            candidates.distances[..count]
                .iter()
                .map(|&distance| Hit { name: Name::NONE, distance }),
        );
        if search.places {
            let [xs, ys] = &*candidates.coordinates;
            out.places.resize(start, Point::NOWHERE);
            out.places.extend((0..count).map(|rank| Point::new(xs[rank], ys[rank])));
        }
        self.unnamed.push((search.tray as usize, start, count));
        Some(start..start + count)
    }

    /// For ties, and for calls too close for the rough order.
    #[inline(never)]
    fn compare_in_full(&mut self, search: &Search, guess: &Guess) -> Option<Span> {
        let Scratch { best, candidates, .. } = &mut *self.scratch;
        best.reset(search.k, guess.radius);
        for (stop, lane) in (0..candidates.len()).map(|rank| candidates.place(rank)) {
            let Stop { blocks, block } = self.stops[guess.stops.start + stop];
            let (columns, slot) = (blocks.columns(), block * BLOCK + lane);
            let at = columns.axis.point(columns.majors[slot], columns.minors[slot]);
            best.offer(
                Hit { name: columns.names[slot], distance: guess.gauge.distance(at) },
                at,
                self.text,
            );
        }
        let is_whole = best.is_full() || guess.radius == guess.limit;
        is_whole
            .then(|| best.finish(self.text, search.places, &mut self.trays[search.tray as usize]))
    }

    /// Completes the hits so far, and forgets the stops.
    #[inline(always)]
    pub fn name_hits(&mut self) {
        let mut names = &self.names[..];
        for (tray, start, count) in self.unnamed.drain(..) {
            let Hits { rows, text, .. } = &mut self.trays[tray];
            for (hit, &&name) in rows[start..start + count].iter_mut().zip(names) {
                hit.name = text.adopt(name, self.text);
            }
            names = &names[count..];
        }
        self.names.clear();
        self.stops.clear();
    }
}
