//! The scheduled block nested-loop join, tuned.
//!
//! For each outer block, inner blocks are taken in order of MinDist, and so are their sub-blocks
//! for each outer sub-block. Rule 2 stops that order once MinDist passes every outer point's
//! pruning distance. Rule 1 skips a sub-block for a point that it is too far from.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::inner::{InnerSet, SubBlock};
use super::order::GOrdered;
use super::rotation::{RotatedBounds, Vector};
use crate::geometry::{Point, QueryMetric, Shape};
use crate::kernels::{BLOCK, BatchSearch, GROUP, Guess, Scratch, scan, wanted};
use crate::search::{Hit, HitSpan, Hits, Search, TopK};
use crate::strings::StringArena;
use crate::with_simd;

/// Things in order of MinDist, sorted only as far as they are taken.
#[derive(Default)]
struct MinDistQueue {
    taken: Vec<(f64, usize)>,
    /// The bits of a float that is not negative rise with its value.
    rest: BinaryHeap<Reverse<(u64, usize)>>,
}

impl MinDistQueue {
    fn next_min_dist(&self) -> Option<f64> {
        self.rest.peek().map(|next| f64::from_bits(next.0.0))
    }
}

/// The inner sub-blocks near enough to one outer sub-block.
struct Schedule<'a> {
    inner: &'a InnerSet,
    outer: RotatedBounds,
    /// Inner blocks, by MinDist to the outer block.
    blocks: MinDistQueue,
    /// Every sub-block within this squared MinDist is in `near`.
    horizon: f64,
    near: Vec<&'a SubBlock>,
}

impl Schedule<'_> {
    /// Rule 2: only what is within the greatest pruning distance so far is ever listed.
    #[inline(never)]
    fn extend(&mut self, score_limit: f64) {
        while let Some(min_dist) =
            self.blocks.next_min_dist().filter(|&min_dist| min_dist <= score_limit)
        {
            self.blocks.taken.extend(self.blocks.rest.pop().map(|next| (min_dist, next.0.1)));
        }
        let blocks = self
            .blocks
            .taken
            .iter()
            .take_while(|block| block.0 <= score_limit)
            .map(|block| &self.inner.blocks[block.1]);
        for block in blocks.filter(|block| block.bounds.min_dist(&self.outer) <= score_limit) {
            let is_new = |sub_block: &&SubBlock| {
                let min_dist = sub_block.bounds.min_dist(&self.outer);
                self.horizon < min_dist && min_dist <= score_limit
            };
            self.near.extend(block.sub_blocks.iter().filter(is_new));
        }
        self.horizon = score_limit;
    }
}

impl InnerSet {
    pub fn join(
        &self,
        searches: &[Search],
        arena: &StringArena,
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let items = searches
            .iter()
            .map(|search| self.rotation.rotate(search.shape.anchor()))
            .zip(0..)
            .collect();
        let outer = GOrdered::new(items, self.settings, &mut scratch.sorter);
        let mut batch = BatchSearch::new(arena, true, scratch, buffers);
        let mut schedule = Schedule {
            inner: self,
            outer: RotatedBounds::EMPTY,
            blocks: MinDistQueue::default(),
            horizon: -1.0,
            near: Vec::new(),
        };
        let (mut spacing, mut joined) = (None::<f64>, 0);
        let mut guesses = Vec::with_capacity(GROUP);
        with_simd!(|_simd| for block in &outer.blocks {
            schedule.blocks.taken.clear();
            schedule.blocks.rest = self
                .blocks
                .iter()
                .zip(0..)
                .map(|(inner, i)| Reverse((inner.bounds.min_dist(&block.bounds).to_bits(), i)))
                .collect();
            for sub_block in &outer.sub_blocks[block.members.clone()] {
                (schedule.outer, schedule.horizon) = (sub_block.bounds, -1.0);
                schedule.near.clear();
                for ahead in outer.items[sub_block.members.end..].iter().take(BLOCK) {
                    searches[ahead.1].prefetch();
                }
                for items in outer.items[sub_block.members.clone()].chunks(GROUP) {
                    for (i, (from, number)) in items.iter().enumerate() {
                        match self.guess(&searches[*number], [*number, i], spacing) {
                            Some(guess) => guesses.push(guess),
                            None => {
                                spans[*number] = self.shrink_pruning_distance(
                                    &searches[*number],
                                    from,
                                    arena,
                                    &mut joined,
                                    &mut batch,
                                )
                            }
                        }
                    }
                    while !guesses.is_empty() {
                        for guess in guesses.drain(..) {
                            let (from, number) = &items[guess.note];
                            if self.queue_blocks(&guess, from, &mut schedule, &mut batch).is_none()
                            {
                                spans[*number] = self.shrink_pruning_distance(
                                    &searches[*number],
                                    from,
                                    arena,
                                    &mut joined,
                                    &mut batch,
                                );
                            }
                        }
                        joined += batch.run(spans, &mut guesses);
                    }
                    for &(_, number) in items {
                        learn(&mut spacing, &searches[number], &spans[number], batch.buffers);
                    }
                }
            }
        });
        scratch.blocks_joined += joined as u64;
        scratch.blocks_pruned += (searches.len() * self.runs.len()).saturating_sub(joined) as u64;
    }

    /// Starts the pruning distance at a guess from earlier points, where the paper starts it at
    /// infinity. The result stands only if k points lie within it.
    #[inline(always)]
    fn guess(&self, search: &Search, numbers: [usize; 2], spacing: Option<f64>) -> Option<Guess> {
        let Shape::Circle { centre, radius: limit } = search.shape else { return None };
        let radius = spacing.map_or(limit, |spacing| (spacing * wanted(search.k)).sqrt());
        Some(Guess::new(search, numbers, QueryMetric::around(self.space, centre), radius, limit))
    }

    /// Gives the batch search a guess and the sub-blocks within its radius, unless they are too
    /// many.
    #[inline(always)]
    fn queue_blocks<'a>(
        &'a self,
        guess: &Guess,
        from: &Vector,
        schedule: &mut Schedule<'a>,
        batch: &mut BatchSearch<'a, '_>,
    ) -> Option<()> {
        let (score_limit, point) =
            (self.rotation.score_limit(from, guess.radius), RotatedBounds::at(*from));
        let window = guess.window().filter(|_| score_limit.is_finite())?;
        if score_limit > schedule.horizon {
            schedule.extend(1.3 * score_limit);
        }
        // Rule 1.
        for SubBlock { runs, .. } in
            schedule.near.iter().filter(|near| near.bounds.min_dist(&point) <= score_limit)
        {
            if !batch.read(&self.runs[runs.clone()], runs.len()) {
                return None;
            }
        }
        batch.add(guess, &window);
        Some(())
    }

    /// Joins one point without a guess: its pruning distance starts at infinity, and shrinks as blocks
    /// and sub-blocks are read in order of MinDist.
    #[inline(never)]
    fn shrink_pruning_distance(
        &self,
        search: &Search,
        from: &Vector,
        arena: &StringArena,
        joined: &mut usize,
        batch: &mut BatchSearch<'_, '_>,
    ) -> HitSpan {
        let ((metric, radius), best) =
            (QueryMetric::of(self.space, search.shape), &mut batch.scratch.best);
        best.reset(search.k, radius);
        if let Shape::Box(rect) = search.shape {
            let sub_blocks = self.blocks.iter().flat_map(|block| &block.sub_blocks);
            for sub_block in sub_blocks.filter(|sub_block| rect.touches(&sub_block.rect)) {
                *joined += self.read(sub_block, &metric, arena, best);
            }
        } else {
            let entry = |bounds: &RotatedBounds, block: usize, sub_block: Option<usize>| {
                Reverse((bounds.min_dist(&RotatedBounds::at(*from)).to_bits(), block, sub_block))
            };
            let mut queue: BinaryHeap<_> = self
                .blocks
                .iter()
                .zip(0..)
                .map(|(block, i)| entry(&block.bounds, i, None))
                .collect();
            while let Some(Reverse((min_dist, block, sub_block))) = queue.pop() {
                let sub_blocks = &self.blocks[block].sub_blocks;
                if f64::from_bits(min_dist) > self.rotation.score_limit(from, best.limit()) {
                    break;
                } else if let Some(i) = sub_block {
                    *joined += self.read(&sub_blocks[i], &metric, arena, best);
                } else {
                    let sub_blocks = sub_blocks.iter().zip(0..);
                    queue.extend(sub_blocks.map(|(one, i)| entry(&one.bounds, block, Some(i))));
                }
            }
        }
        best.finish(arena, search.wants_positions, &mut batch.buffers[search.buffer as usize])
    }

    /// Offers a sub-block's points to `best`, and returns how many runs that read.
    fn read(
        &self,
        sub_block: &SubBlock,
        metric: &QueryMetric,
        arena: &StringArena,
        best: &mut TopK,
    ) -> usize {
        let runs = &self.runs[sub_block.runs.clone()];
        if sub_block.rect.min == sub_block.rect.max {
            // One position in id order: once an object loses, all after it do.
            let at: Point = sub_block.rect.min;
            let distance = metric.distance(at);
            let ids = runs.iter().flat_map(|run| run.ids).take_while(|id| !id.is_none());
            return ids.take_while(|&id| best.offer(Hit { id, distance }, at, arena)).count()
                / BLOCK
                + 1;
        }
        runs.iter().for_each(|run| scan(metric, run.run(arena), best));
        runs.len()
    }
}

/// Follows the area that each neighbour of recent points took up, as a squared distance.
#[inline(always)]
fn learn(spacing: &mut Option<f64>, search: &Search, span: &HitSpan, buffers: &[Hits]) {
    if span.len() == search.k as usize && matches!(search.shape, Shape::Circle { .. }) {
        let own = buffers[search.buffer as usize].rows[span.end - 1].distance.powi(2)
            / f64::from(search.k);
        let usual = spacing.filter(|&usual| usual < 4.0 * own && own < 4.0 * usual);
        *spacing = Some(usual.map_or(own, |usual| 0.8 * usual + 0.2 * own));
    }
}
