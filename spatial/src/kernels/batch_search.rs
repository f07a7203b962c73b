//! Answering searches from guessed radii. A result stands only if k objects lie within the radius,
//! so a bad guess costs time and nothing else.
//!
//! A search reads the blocks under its *window*, the ellipse that holds its circle. The objects
//! inside are its *candidates*, ranked by rough 32-bit distances. The first k of those are its
//! *leaders*, and only they are measured exactly.
//!
//! One search is a long chain of steps that each wait for the last. So a group of searches takes
//! each step together, and the processor overlaps them.

use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use super::block::Block;
use super::candidates::{CAPACITY, Candidate, EightPoints, MOST_BLOCKS, ScaledWindow};
use super::guess::Guess;
use super::scratch::Scratch;
use super::slot_id::SlotId;
use super::sorting_network::WIDTH;
use crate::geometry::{Point, Window};
use crate::search::{Hit, HitSpan, Hits, Object};
use crate::strings::{InlineStr, StringArena};

/// The most guesses in a group.
pub(crate) const GROUP: usize = WIDTH;
/// How many blocks ahead of the scan their coordinates are fetched.
const BLOCKS_AHEAD: usize = 16;

/// One block to read, for the guess with this number in its group.
#[derive(Clone, Copy)]
struct BlockRead<'a, I> {
    block: &'a Block<I>,
    i: u16,
    /// The slots that the guess may see.
    visible: u16,
    number: u32,
}

/// How far a guess has come.
#[derive(Clone, Copy, Default)]
struct GuessState {
    scaled_window: ScaledWindow,
    first_read: usize,
    first_leader: usize,
    /// How many leaders were picked, and the candidate after them. None if the count was wrong.
    picked: Option<(usize, Candidate)>,
}

/// Runs groups of guesses.
pub(crate) struct BatchSearch<'a, 'o, I = InlineStr> {
    guesses: Vec<Guess>,
    progress: [GuessState; GROUP],
    reads: Vec<BlockRead<'a, I>>,
    /// How many of `reads` belong to the guesses that have been added. The rest are for the next.
    claimed: usize,
    leaders: Vec<(EightPoints, [&'a I; 8])>,
    arena: &'a StringArena,
    pub scratch: &'o mut Scratch,
    pub buffers: &'o mut [Hits],
}

impl<'a, 'o, I: SlotId> BatchSearch<'a, 'o, I> {
    pub fn new(arena: &'a StringArena, scratch: &'o mut Scratch, buffers: &'o mut [Hits]) -> Self {
        let (guesses, progress) = (Vec::with_capacity(GROUP), Default::default());
        let (reads, leaders) = (Vec::new(), Vec::new());
        Self { guesses, progress, reads, claimed: 0, leaders, arena, scratch, buffers }
    }

    /// Has the next guess read the first `count` of `blocks`. False if it would read too many, and
    /// so must not be added.
    #[inline(always)]
    pub fn read(&mut self, blocks: &'a [Block<I>], count: usize) -> bool {
        let (i, number) = (self.guesses.len() as u16, self.reads.len() - self.claimed);
        if number + count > MOST_BLOCKS {
            self.reads.truncate(self.claimed);
            return false;
        }
        let read = |offset: usize| BlockRead {
            block: &blocks[offset],
            i,
            visible: u16::MAX,
            number: (number + offset) as u32,
        };
        if blocks.len() >= 4 && count <= 4 {
            // Writing a few too many and cutting back spares a branch that cannot be predicted.
            self.reads.extend_from_slice(&[read(0), read(1), read(2), read(3)]);
            self.reads.truncate(self.claimed + number + count);
            blocks[0].prefetch();
            blocks[count / 2].prefetch();
        } else {
            self.reads.extend((0..count).map(read));
        }
        true
    }

    /// For each of the last `count` blocks to be [`read`](Self::read), the slots that it shows.
    #[inline(always)]
    pub fn visible_lanes(&mut self, count: usize) -> impl Iterator<Item = &mut u16> {
        let start = self.reads.len() - count;
        self.reads[start..].iter_mut().map(|read| &mut read.visible)
    }

    /// Adds one of at most [`GROUP`] guesses, after the blocks that it must [`read`](Self::read).
    #[inline(always)]
    pub fn add(&mut self, guess: &Guess, window: &Window) {
        let progress = &mut self.progress[self.guesses.len()];
        (progress.scaled_window, progress.first_read) = (ScaledWindow::new(window), self.claimed);
        self.claimed = self.reads.len();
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
        for (i, read) in self.reads.iter().enumerate() {
            self.reads.get(i + BLOCKS_AHEAD).unwrap_or(read).block.prefetch();
            let scaled_window = &self.progress[read.i as usize % GROUP].scaled_window;
            let visible = is_masked.then_some(read.visible);
            candidates.gather(simd, read.i.into(), scaled_window, read.block, visible, read.number);
        }
        candidates.rank_together(simd, self.guesses.iter().map(|guess| guess.k));
        self.pick(simd);
        for (guess, progress) in self.guesses.iter().zip(&self.progress) {
            let count = progress.picked.map_or(0, |picked| picked.0);
            let leaders = &mut self.leaders[progress.first_leader..][..count.div_ceil(8)];
            for (number, (eight, _)) in leaders.iter_mut().enumerate() {
                eight.measure(simd, &guess.metric, count - 8 * number);
            }
        }
        for i in 0..self.guesses.len() {
            match self.conclude(i) {
                Some(span) => spans[self.guesses[i].number] = span,
                None => misses.push(self.guesses[i].revised(self.scratch.candidates.count(i))),
            }
        }
        self.guesses.clear();
        self.reads.clear();
        std::mem::take(&mut self.claimed)
    }

    /// Copies out each guess's leaders, and starts to load their ids.
    #[inline(always)]
    fn pick<S: Simd>(&mut self, simd: S) {
        let (candidates, mut used) = (&mut *self.scratch.candidates, 0);
        for (i, (guess, progress)) in self.guesses.iter().zip(&mut self.progress).enumerate() {
            let count = candidates.count(i);
            (progress.first_leader, progress.picked) = (used, None);
            if count > CAPACITY || count < guess.k as usize && guess.radius < guess.limit {
                continue;
            }
            let count = count.min(guess.k as usize);
            used += count.div_ceil(8);
            if self.leaders.len() < used {
                self.leaders.resize(used, (EightPoints::default(), [I::NONE; 8]));
            }
            let (reads, leaders) = (
                &self.reads[progress.first_read..],
                &mut self.leaders[progress.first_leader..used],
            );
            let next = if candidates.suits_network(i, guess.k) {
                copy_out(reads, count, |rank| candidates.leader(i, rank), leaders)
            } else {
                candidates.rank_alone(simd, i);
                copy_out(reads, count, |rank| candidates.ranked(rank), leaders)
            };
            progress.picked = Some((count, next));
        }
    }

    /// Writes the answer, if the candidates hold all of it.
    #[inline(always)]
    fn conclude(&mut self, i: usize) -> Option<HitSpan> {
        let (guess, progress) = (&self.guesses[i], &self.progress[i]);
        let ((count, next), out) = (progress.picked?, &mut self.buffers[guess.buffer as usize]);
        let (leaders, start) = (&self.leaders[progress.first_leader..], out.rows.len());
        let (mut last, mut rises) = (-1.0, true);
        for (number, (eight, ids)) in leaders[..count.div_ceil(8)].iter().enumerate() {
            let hits = ids.iter().zip(&eight.distances).take(count - 8 * number);
            out.rows.extend(hits.map(|(&&id, &distance)| {
                rises &= std::mem::replace(&mut last, distance) < distance;
                Hit { id: id.unpack(), distance }
            }));
        }
        let share = progress.scaled_window.share(guess.metric.window_radius(last.max(0.0)));
        if !(rises && last <= guess.radius && next.is_beyond(share)) {
            out.rows.truncate(start);
            return self.compare_in_full(i);
        }
        if !self.arena.0.is_empty() {
            out.rows[start..]
                .iter_mut()
                .for_each(|hit| hit.id = out.arena.adopt(hit.id, self.arena));
        }
        if guess.wants_positions {
            let points = leaders.iter().flat_map(|(eight, _)| eight.xs.iter().zip(&eight.ys));
            out.positions.resize(start, Point::NOWHERE);
            out.positions.extend(points.take(count).map(|(&x, &y)| Point::new(x, y)));
        }
        Some(start..start + count)
    }

    /// For ties, and for calls too close for the rough order.
    #[inline(never)]
    fn compare_in_full(&mut self, i: usize) -> Option<HitSpan> {
        let (Scratch { best, candidates, .. }, guess) = (&mut *self.scratch, &self.guesses[i]);
        best.reset(guess.k, guess.radius);
        for (read, lane) in candidates.all(i).map(Candidate::block_and_lane) {
            let block = self.reads[self.progress[i].first_read + read].block;
            let Object { id, at } = block.object(lane);
            best.offer(Hit { id, distance: guess.metric.distance(at) }, at, self.arena);
        }
        let is_whole = best.is_full() || guess.radius == guess.limit;
        is_whole.then(|| {
            best.finish(self.arena, guess.wants_positions, &mut self.buffers[guess.buffer as usize])
        })
    }
}

/// Copies out the first `count` by rank, and returns the next.
#[inline(always)]
fn copy_out<'a, I: SlotId>(
    reads: &[BlockRead<'a, I>],
    count: usize,
    ranked: impl Fn(usize) -> Candidate,
    leaders: &mut [(EightPoints, [&'a I; 8])],
) -> Candidate {
    for (number, (eight, ids)) in leaders.iter_mut().enumerate() {
        for (slot, id) in ids.iter_mut().enumerate().take(count - 8 * number) {
            let (read, lane) = ranked(8 * number + slot).block_and_lane();
            let block = reads[read].block;
            Point { x: eight.xs[slot], y: eight.ys[slot] } = block.at(lane);
            prefetch_index(&block.ids[..], lane);
            *id = &block.ids[lane];
        }
    }
    ranked(count)
}
