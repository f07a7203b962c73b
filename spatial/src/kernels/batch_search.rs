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

use super::block::Block;
use super::candidates::{CAPACITY, Candidate, KeyedWindow, MOST_BLOCKS};
use super::guess::Guess;
use super::leaders::Leaders;
use super::scan::lanes;
use super::scratch::Scratch;
use super::slot_id::SlotId;
use super::sorting_network::WIDTH;
use crate::geometry::{Point, QueryMetric, Window};
use crate::search::{Hit, HitSpan, Hits, Object};
use crate::strings::{InlineStr, StringArena};
use crate::with_simd;

/// The most guesses in a group.
pub(crate) const GROUP: usize = WIDTH;
/// How many runs ahead their blocks are fetched. A processor drops a burst of prefetches.
const RUNS_AHEAD: usize = 5;

/// Blocks to read, for the guess with this number in its group.
#[derive(Clone, Copy)]
struct BlockRun<'a, I> {
    blocks: &'a [Block<I>],
    i: u32,
    /// How many blocks the guess reads before these.
    number: u32,
}

impl<I: SlotId> BlockRun<'_, I> {
    #[inline(always)]
    fn prefetch(&self) {
        self.blocks.iter().for_each(Block::prefetch);
    }
}

/// How far a guess has come.
#[derive(Clone, Copy, Default)]
struct GuessState {
    window: KeyedWindow,
    first_block: usize,
    /// How many leaders were picked. None if the count of candidates was wrong.
    picked: Option<usize>,
}

/// Runs groups of guesses.
pub(crate) struct BatchSearch<'a, 'o, I = InlineStr> {
    guesses: Vec<Guess>,
    progress: [GuessState; GROUP],
    runs: Vec<BlockRun<'a, I>>,
    /// Those of the runs, one by one, and then some that mean nothing.
    blocks: Vec<&'a Block<I>>,
    /// For each of them, the slots that its guess may see. Empty unless there is a mask.
    visible: Vec<u16>,
    /// How many blocks the guesses that have been added read, and how many the next does.
    claimed: usize,
    unclaimed: usize,
    is_dense: bool,
    leaders: Leaders<'a, I>,
    arena: &'a StringArena,
    pub scratch: &'o mut Scratch,
    pub buffers: &'o mut [Hits],
}

impl<'a, 'o, I: SlotId> BatchSearch<'a, 'o, I> {
    /// If it `is_dense`, each guess mostly reads what the last few did.
    pub fn new(
        arena: &'a StringArena,
        is_dense: bool,
        scratch: &'o mut Scratch,
        buffers: &'o mut [Hits],
    ) -> Self {
        let (guesses, (progress, runs, blocks, visible, claimed, unclaimed, leaders)) =
            (Vec::with_capacity(GROUP), Default::default());
        Self {
            guesses,
            progress,
            runs,
            blocks,
            visible,
            claimed,
            unclaimed,
            is_dense,
            leaders,
            arena,
            scratch,
            buffers,
        }
    }

    /// Has the next guess read the first `count` of `blocks`. False if it would read too many, and
    /// so must not be added.
    #[inline(always)]
    pub fn read(&mut self, blocks: &'a [Block<I>], count: usize) -> bool {
        if self.unclaimed + count > MOST_BLOCKS {
            self.forget_unclaimed();
            return false;
        }
        let (i, number) = (self.guesses.len() as u32, self.unclaimed as u32);
        self.runs.push(BlockRun { blocks: &blocks[..count], i, number });
        // Only the last is likely to be new, and so few can all be fetched a whole step ahead.
        if self.is_dense
            && let Some(last) = blocks.get(count.wrapping_sub(1))
        {
            last.prefetch();
            last.prefetch_ids();
        }
        let start = self.claimed + self.unclaimed;
        self.unclaimed += count;
        // Listing a few too many spares a branch that cannot be predicted.
        match (self.blocks.get_mut(start..start + 8), blocks.first_chunk::<8>()) {
            (Some(room), Some(eight)) if count <= 8 => room.copy_from_slice(&eight.each_ref()),
            _ => self.list_slowly(start, &blocks[..count]),
        }
        true
    }

    #[inline(never)]
    fn list_slowly(&mut self, start: usize, blocks: &'a [Block<I>]) {
        let Some(first) = blocks.first() else { return };
        self.blocks.resize(self.blocks.len().max(start + blocks.len() + 8 * GROUP), first);
        self.blocks[start..].iter_mut().zip(blocks).for_each(|(listed, block)| *listed = block);
    }

    #[cold]
    fn forget_unclaimed(&mut self) {
        self.runs.retain(|run| (run.i as usize) < self.guesses.len());
        self.visible.truncate(self.claimed);
        self.unclaimed = 0;
    }

    /// For each of the last `count` blocks to be [`read`](Self::read), the slots that it shows.
    #[inline(always)]
    pub fn visible_lanes(&mut self, count: usize) -> impl Iterator<Item = &mut u16> {
        let start = self.visible.len();
        self.visible.resize(start + count, u16::MAX);
        self.visible[start..].iter_mut()
    }

    /// Adds one of at most [`GROUP`] guesses, after the blocks that it must [`read`](Self::read).
    #[inline(always)]
    pub fn add(&mut self, guess: &Guess, window: &Window) {
        let progress = &mut self.progress[self.guesses.len()];
        (progress.window, progress.first_block) = (KeyedWindow::new(window), self.claimed);
        self.claimed += std::mem::take(&mut self.unclaimed);
        self.guesses.push(*guess);
    }

    /// Sets the span of each guess that succeeds, and appends the others, revised, to `misses`.
    /// Returns how many blocks were read.
    ///
    /// Each step is a function of its own, or its loop would not have the registers to itself.
    #[inline(never)]
    pub fn run(&mut self, spans: &mut [HitSpan], misses: &mut Vec<Guess>) -> usize {
        if self.guesses.is_empty() {
            return 0;
        }
        match (self.visible.is_empty(), matches!(self.guesses[0].metric, QueryMetric::Sphere(..))) {
            (true, false) => with_simd!(|simd| self.gather(simd, false, false)),
            (true, true) => with_simd!(|simd| self.gather(simd, false, true)),
            (false, _) => with_simd!(|simd| self.gather(simd, true, true)),
        }
        let mut ks = [0; GROUP];
        ks.iter_mut().zip(&self.guesses).for_each(|(k, guess)| *k = guess.k);
        self.scratch.candidates.0.rank(&ks);
        with_simd!(|_simd| self.pick());
        let [unusual, mut unordered] = with_simd!(|simd| self.leaders.measure(simd));
        for i in lanes(unusual) {
            let rises = self.leaders.measure_singly(i, &self.guesses[i].metric);
            unordered = unordered & !(1 << i) | u16::from(!rises) << i;
        }
        with_simd!(|_simd| for i in 0..self.guesses.len() {
            match self.conclude(i, unordered >> i & 1 == 0) {
                Some(span) => spans[self.guesses[i].number] = span,
                None => misses.push(self.guesses[i].revised(self.scratch.candidates.0.count(i))),
            }
        });
        self.guesses.clear();
        self.runs.clear();
        self.visible.clear();
        std::mem::take(&mut self.claimed)
    }

    #[inline(always)]
    fn gather<S: Simd>(&mut self, simd: S, is_masked: bool, is_scaled: bool) {
        let candidates = &mut *self.scratch.candidates.0;
        candidates.clear();
        let unfetched = if self.is_dense { &[] } else { &self.runs[..] };
        unfetched.iter().take(RUNS_AHEAD).for_each(BlockRun::prefetch);
        for (nth, &BlockRun { blocks, i, number }) in self.runs.iter().enumerate() {
            unfetched.get(nth + RUNS_AHEAD).inspect(|run| run.prefetch());
            let GuessState { window, first_block, .. } = self.progress[i as usize % GROUP];
            let visible =
                is_masked.then(|| &self.visible[first_block + number as usize..][..blocks.len()]);
            candidates.gather(simd, (i as usize, window, is_scaled), (number, blocks), visible);
        }
    }

    #[inline(always)]
    fn pick(&mut self) {
        let candidates = &*self.scratch.candidates.0;
        self.leaders.clear();
        for (i, (guess, progress)) in self.guesses.iter().zip(&mut self.progress).enumerate() {
            let count = candidates.count(i);
            progress.picked = None;
            if count > CAPACITY || count < guess.k as usize && guess.radius < guess.limit {
                continue;
            }
            let count = count.min(guess.k as usize);
            let blocks = &self.blocks[progress.first_block..];
            self.leaders.pick((i, &guess.metric), &candidates.ranks[..count], blocks);
            progress.picked = Some(count);
        }
    }

    /// Writes the answer, if the candidates hold all of it. `rises` says whether the leaders' distances do.
    #[inline(always)]
    fn conclude(&mut self, i: usize, rises: bool) -> Option<HitSpan> {
        let (guess, progress) = (&self.guesses[i], &self.progress[i % GROUP]);
        let (count, out) = (progress.picked?, &mut self.buffers[guess.buffer as usize]);
        let (last, next) =
            (self.leaders.farthest(i, count), self.scratch.candidates.0.ranks[count].of(i));
        let reach = guess.metric.window_radius(last);
        if !(rises && last <= guess.radius && progress.window.excludes(next, reach)) {
            return self.compare_in_full(i);
        }
        let start = out.rows.len();
        out.rows.extend(self.leaders.hits(i, count));
        if !self.arena.0.is_empty() {
            out.rows[start..]
                .iter_mut()
                .for_each(|hit| hit.id = out.arena.adopt(hit.id, self.arena));
        }
        if guess.wants_positions {
            out.positions.resize(start, Point::NOWHERE);
            out.positions.extend(self.leaders.positions(i, count));
        }
        Some(start..start + count)
    }

    /// For ties, and for calls too close for the rough order.
    #[inline(never)]
    fn compare_in_full(&mut self, i: usize) -> Option<HitSpan> {
        let (Scratch { best, candidates, .. }, guess) = (&mut *self.scratch, &self.guesses[i]);
        best.reset(guess.k, guess.radius);
        for (read, lane) in candidates.0.all(i).map(Candidate::block_and_lane) {
            let block = self.blocks[self.progress[i].first_block + read];
            let Object { id, at } = block.object(lane);
            best.offer(Hit { id, distance: guess.metric.distance(at) }, at, self.arena);
        }
        let is_whole = best.is_full() || guess.radius == guess.limit;
        is_whole.then(|| {
            best.finish(self.arena, guess.wants_positions, &mut self.buffers[guess.buffer as usize])
        })
    }
}
