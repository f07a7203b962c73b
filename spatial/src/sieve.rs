//! Answering searches from guessed radii and the blocks that their windows cover. A result stands
//! only if k objects lie within the radius, so a bad guess costs time and nothing else.
//!
//! One search is a long chain of steps that each wait for the last. So a group of searches takes
//! each step together, and the processor overlaps them.

use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use crate::block::Block;
use crate::candidates::{CAPACITY, Candidate, EightPoints, MOST_BLOCKS, ScaledWindow};
use crate::gauge::{QueryMetric, Window};
use crate::geometry::{Point, least};
use crate::hits::{Hit, HitSpan, Hits};
use crate::local::{Scratch, Search};
use crate::name::{InlineStr, StringArena};

/// The most guesses in a group.
pub(crate) const GROUP: usize = crate::network::WIDTH;
const MOST_TRIES: u8 = 4;
/// How many blocks ahead of the scan their coordinates are fetched.
const BLOCKS_AHEAD: usize = 16;

/// How many objects a guess should aim to hold: two deviations above k, so that few fall short.
#[inline(always)]
pub(crate) fn wanted(k: u32) -> f64 {
    least(f64::from(k) + 2.0 * f64::from(k).sqrt() + 2.0, 0.6 * CAPACITY as f64)
}

/// A radius to try.
#[derive(Clone, Copy)]
pub(crate) struct Guess {
    /// The number of the search.
    pub number: usize,
    /// For the caller's use.
    pub note: usize,
    pub gauge: QueryMetric,
    pub radius: f64,
    /// The search's own radius.
    limit: f64,
    k: u32,
    tray: u32,
    places: bool,
    tries: u8,
}

impl Guess {
    #[inline(always)]
    pub fn new(
        search: &Search,
        [number, note]: [usize; 2],
        gauge: QueryMetric,
        radius: f64,
        limit: f64,
    ) -> Self {
        let Search { k, tray, places, .. } = *search;
        Self { number, note, gauge, radius: least(radius, limit), limit, k, tray, places, tries: 0 }
    }

    /// The window to read, unless guessing has failed.
    #[inline(always)]
    pub fn window(&self) -> Option<Window> {
        if self.tries < MOST_TRIES { self.gauge.window(self.radius) } else { None }
    }

    /// A smaller guess, in place of a first one that would read too many blocks.
    pub fn narrowed(self) -> Option<Self> {
        let is_worthwhile = self.tries == 0 && f64::from(self.k) < wanted(self.k);
        is_worthwhile.then_some(Self { radius: 0.35 * self.radius, tries: 1, ..self })
    }

    /// Tries again, after a window that held `count` objects.
    fn revised(mut self, count: usize) -> Self {
        let factor = (wanted(self.k) / (count as f64 + 1.0)).sqrt();
        let factor = if count > CAPACITY { factor } else { factor.clamp(1.3, 3.0) };
        let is_hopeless = count > CAPACITY && f64::from(self.k) > wanted(self.k);
        self.tries = if is_hopeless { MOST_TRIES } else { self.tries + 1 };
        Self { radius: least(self.radius * factor, self.limit), ..self }
    }
}

/// One block to read, for the guess with this place in its group.
#[derive(Clone, Copy)]
struct BlockRead<'a> {
    block: &'a Block,
    place: u16,
    /// The slots that the guess may see.
    visible: u16,
    number: u32,
}

/// How far a guess has come.
#[derive(Clone, Copy, Default)]
struct GuessState {
    lens: ScaledWindow,
    first_stop: usize,
    first_octet: usize,
    /// How many leaders were picked, and the candidate after them. None if the count was wrong.
    picked: Option<(usize, Candidate)>,
}

/// Runs groups of guesses.
pub(crate) struct BatchSearch<'a, 'o> {
    guesses: Vec<Guess>,
    progress: [GuessState; GROUP],
    stops: Vec<BlockRead<'a>>,
    /// The stops of the guesses that have been added.
    claimed: usize,
    octets: Vec<(EightPoints, [&'a InlineStr; 8])>,
    text: &'a StringArena,
    pub scratch: &'o mut Scratch,
    pub trays: &'o mut [Hits],
}

impl<'a, 'o> BatchSearch<'a, 'o> {
    pub fn new(text: &'a StringArena, scratch: &'o mut Scratch, trays: &'o mut [Hits]) -> Self {
        let (guesses, progress) = (Vec::with_capacity(GROUP), Default::default());
        let (stops, octets) = (Vec::new(), Vec::new());
        Self { guesses, progress, stops, claimed: 0, octets, text, scratch, trays }
    }

    /// Has the next guess read the first `count` of `blocks`. False if it would read too many, and
    /// so must not be added.
    #[inline(always)]
    pub fn read(&mut self, blocks: &'a [Block], count: usize) -> bool {
        let (place, number) = (self.guesses.len() as u16, self.stops.len() - self.claimed);
        if number + count > MOST_BLOCKS {
            self.stops.truncate(self.claimed);
            return false;
        }
        let stop = |offset: usize| BlockRead {
            block: &blocks[offset],
            place,
            visible: u16::MAX,
            number: (number + offset) as u32,
        };
        if blocks.len() >= 4 && count <= 4 {
            // Writing a few too many and cutting back spares a branch that cannot be predicted.
            self.stops.extend_from_slice(&[stop(0), stop(1), stop(2), stop(3)]);
            self.stops.truncate(self.claimed + number + count);
            blocks[0].prefetch();
            blocks[count / 2].prefetch();
        } else {
            self.stops.extend((0..count).map(stop));
        }
        true
    }

    /// For each of the last `count` blocks to be [`read`](Self::read), the slots that it shows.
    #[inline(always)]
    pub fn visible_lanes(&mut self, count: usize) -> impl Iterator<Item = &mut u16> {
        let start = self.stops.len() - count;
        self.stops[start..].iter_mut().map(|stop| &mut stop.visible)
    }

    /// Adds one of at most [`GROUP`] guesses, after the blocks that it must [`read`](Self::read).
    #[inline(always)]
    pub fn add(&mut self, guess: &Guess, window: &Window) {
        let progress = &mut self.progress[self.guesses.len()];
        (progress.lens, progress.first_stop) = (ScaledWindow::new(window), self.claimed);
        self.claimed = self.stops.len();
        self.guesses.push(*guess);
    }

    /// Sets the span of each guess that succeeds, and appends the others, revised, to `misses`.
    /// Returns how many blocks were read. Only if it `is_masked` are any slots hidden.
    #[inline(always)]
    pub fn run<S: Simd>(
        &mut self,
        simd: S,
        is_masked: bool,
        spans: &mut [HitSpan],
        misses: &mut Vec<Guess>,
    ) -> usize {
        if self.guesses.is_empty() {
            return 0;
        }
        let candidates = &mut *self.scratch.candidates;
        candidates.clear();
        for (place, stop) in self.stops.iter().enumerate() {
            self.stops.get(place + BLOCKS_AHEAD).unwrap_or(stop).block.prefetch();
            let lens = &self.progress[stop.place as usize % GROUP].lens;
            let visible = is_masked.then_some(stop.visible);
            candidates.gather(simd, stop.place.into(), lens, stop.block, visible, stop.number);
        }
        candidates.rank_together(simd, self.guesses.iter().map(|guess| guess.k));
        self.pick(simd);
        for (guess, progress) in self.guesses.iter().zip(&self.progress) {
            let count = progress.picked.map_or(0, |picked| picked.0);
            let octets = &mut self.octets[progress.first_octet..][..count.div_ceil(8)];
            for (number, (octet, _)) in octets.iter_mut().enumerate() {
                octet.measure(simd, &guess.gauge, count - 8 * number);
            }
        }
        for place in 0..self.guesses.len() {
            match self.conclude(place) {
                Some(span) => spans[self.guesses[place].number] = span,
                None => {
                    misses.push(self.guesses[place].revised(self.scratch.candidates.count(place)))
                }
            }
        }
        self.guesses.clear();
        self.stops.clear();
        std::mem::take(&mut self.claimed)
    }

    /// Copies out each guess's leaders, and starts to load their names.
    #[inline(always)]
    fn pick<S: Simd>(&mut self, simd: S) {
        let (candidates, mut used) = (&mut *self.scratch.candidates, 0);
        for (place, (guess, progress)) in self.guesses.iter().zip(&mut self.progress).enumerate() {
            let count = candidates.count(place);
            (progress.first_octet, progress.picked) = (used, None);
            if count > CAPACITY || count < guess.k as usize && guess.radius < guess.limit {
                continue;
            }
            let count = count.min(guess.k as usize);
            used += count.div_ceil(8);
            if self.octets.len() < used {
                self.octets.resize(used, (EightPoints::default(), [&InlineStr::NONE; 8]));
            }
            let (stops, octets) =
                (&self.stops[progress.first_stop..], &mut self.octets[progress.first_octet..used]);
            let next = if candidates.suits_network(place, guess.k) {
                copy_out(stops, count, |rank| candidates.leader(place, rank), octets)
            } else {
                candidates.rank_alone(simd, place);
                copy_out(stops, count, |rank| candidates.ranked(rank), octets)
            };
            progress.picked = Some((count, next));
        }
    }

    /// Writes the answer, if the candidates hold all of it.
    #[inline(always)]
    fn conclude(&mut self, place: usize) -> Option<HitSpan> {
        let (guess, progress) = (&self.guesses[place], &self.progress[place]);
        let ((count, next), out) = (progress.picked?, &mut self.trays[guess.tray as usize]);
        let (octets, start) = (&self.octets[progress.first_octet..], out.rows.len());
        let (mut last, mut rises) = (-1.0, true);
        for (number, (octet, names)) in octets[..count.div_ceil(8)].iter().enumerate() {
            let hits = names.iter().zip(&octet.distances).take(count - 8 * number);
            out.rows.extend(hits.map(|(&&name, &distance)| {
                rises &= std::mem::replace(&mut last, distance) < distance;
                Hit { name, distance }
            }));
        }
        let share = progress.lens.share(guess.gauge.window_radius(last.max(0.0)));
        if !(rises && last <= guess.radius && next.is_beyond(share)) {
            out.rows.truncate(start);
            return self.compare_in_full(place);
        }
        if !self.text.0.is_empty() {
            out.rows[start..]
                .iter_mut()
                .for_each(|hit| hit.name = out.text.adopt(hit.name, self.text));
        }
        if guess.places {
            let points = octets.iter().flat_map(|(octet, _)| octet.xs.iter().zip(&octet.ys));
            out.places.resize(start, Point::NOWHERE);
            out.places.extend(points.take(count).map(|(&x, &y)| Point::new(x, y)));
        }
        Some(start..start + count)
    }

    /// For ties, and for calls too close for the rough order.
    #[inline(never)]
    fn compare_in_full(&mut self, place: usize) -> Option<HitSpan> {
        let (Scratch { best, candidates, .. }, guess) = (&mut *self.scratch, &self.guesses[place]);
        best.reset(guess.k, guess.radius);
        for (stop, lane) in candidates.all(place).map(Candidate::place) {
            let block = self.stops[self.progress[place].first_stop + stop].block;
            let (name, at) = (block.names[lane], block.at(lane));
            best.offer(Hit { name, distance: guess.gauge.distance(at) }, at, self.text);
        }
        let is_whole = best.is_full() || guess.radius == guess.limit;
        is_whole.then(|| best.finish(self.text, guess.places, &mut self.trays[guess.tray as usize]))
    }
}

/// Copies out the first `count` by rank, and returns the next.
#[inline(always)]
fn copy_out<'a>(
    stops: &[BlockRead<'a>],
    count: usize,
    ranked: impl Fn(usize) -> Candidate,
    octets: &mut [(EightPoints, [&'a InlineStr; 8])],
) -> Candidate {
    for (number, (octet, names)) in octets.iter_mut().enumerate() {
        for (slot, name) in names.iter_mut().enumerate().take(count - 8 * number) {
            let (stop, lane) = ranked(8 * number + slot).place();
            let block = stops[stop].block;
            Point { x: octet.xs[slot], y: octet.ys[slot] } = block.at(lane);
            prefetch_index(&block.names[..], lane);
            *name = &block.names[lane];
        }
    }
    ranked(count)
}
