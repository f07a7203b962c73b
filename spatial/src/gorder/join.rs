//! The scheduled block nested-loop join.
//!
//! For each outer block, inner blocks are taken in order of MinDist, and so are their sub-blocks
//! for each outer sub-block. Rule 2 stops that order once MinDist passes every outer point's
//! pruning distance. Rule 1 skips a sub-block for a point that it is too far from.

use crate::block::Block;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use fearless_simd::{Level, dispatch};
use prefetch_index::prefetch_index;

use super::GorderSettings;
use super::frame::{RotatedBounds, Rotation, Vector};
use super::order::{GOrdered, GorderBlock};
use crate::best::TopK;

use crate::gauge::QueryMetric;
use crate::geometry::{Point, Rect, Shape, Space};
use crate::hits::{Hit, HitSpan, Hits};
use crate::local::{Object, Scratch, Search};
use crate::name::StringArena;
use crate::radix::RadixSorter;
use crate::scan::{BLOCK, scan};
use crate::sieve::{BatchSearch, GROUP, Guess, wanted};

struct SubBlock {
    bounds: RotatedBounds,
    /// Around the original coordinates, for boxes.
    rect: Rect,
    /// Its runs of [`BLOCK`] slots.
    runs: Range<usize>,
}

/// The inner set, in G-order.
pub(super) struct InnerSet {
    space: Space,
    tiers: GorderSettings,
    frame: Rotation,
    runs: Vec<Block>,
    sub_blocks: Vec<SubBlock>,
    blocks: Vec<GorderBlock>,
}

/// Things in order of MinDist, sorted only as far as they are taken.
#[derive(Default)]
struct MinDistQueue {
    taken: Vec<(f64, usize)>,
    /// The bits of a float that is not negative rise with its value.
    rest: BinaryHeap<Reverse<(u64, usize)>>,
}

impl MinDistQueue {
    fn next_gap(&self) -> Option<f64> {
        self.rest.peek().map(|next| f64::from_bits(next.0.0))
    }
}

/// The inner sub-blocks in reach of one outer sub-block.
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
    fn extend(&mut self, reach: f64) {
        while let Some(gap) = self.blocks.next_gap().filter(|&gap| gap <= reach) {
            self.blocks.taken.extend(self.blocks.rest.pop().map(|next| (gap, next.0.1)));
        }
        let blocks = self
            .blocks
            .taken
            .iter()
            .take_while(|block| block.0 <= reach)
            .map(|block| &self.inner.blocks[block.1]);
        for block in blocks.filter(|block| block.bounds.gap(&self.outer) <= reach) {
            let is_new = |sub_block: &&SubBlock| {
                let gap = sub_block.bounds.gap(&self.outer);
                self.horizon < gap && gap <= reach
            };
            self.near.extend(self.inner.sub_blocks[block.members.clone()].iter().filter(is_new));
        }
        self.horizon = reach;
    }
}

impl InnerSet {
    pub fn new(
        space: Space,
        tiers: GorderSettings,
        objects: &[Object],
        text: &StringArena,
        sorter: &mut RadixSorter,
    ) -> Self {
        let frame = Rotation::new(space, objects.iter().map(|object| object.at));
        let items = objects.iter().map(|object| frame.rotate(object.at)).zip(0..).collect();
        let GOrdered { items, sub_blocks, blocks } = GOrdered::new(items, tiers, sorter);
        let mut inner =
            Self { space, tiers, frame, runs: Vec::new(), sub_blocks: Vec::new(), blocks };
        inner
            .runs
            .reserve(sub_blocks.iter().map(|block| block.members.len().div_ceil(BLOCK)).sum());
        let mut members: Vec<Object> = Vec::new();
        for GorderBlock { bounds, members: range } in sub_blocks {
            items[range.end..]
                .iter()
                .take(BLOCK)
                .for_each(|ahead| prefetch_index(objects, ahead.1));
            members.clear();
            members.extend(items[range].iter().map(|item| objects[item.1]));
            let (rect, first) =
                (Rect::around(members.iter().map(|object| object.at)), inner.runs.len());
            if rect.min == rect.max {
                members.sort_unstable_by(|a, b| text.order(&a.name, &b.name));
            }
            for run in members.chunks(BLOCK) {
                let mut slots = Block::EMPTY;
                run.iter()
                    .enumerate()
                    .for_each(|(lane, object)| slots.set(lane, object.name, object.at));
                inner.runs.push(slots);
            }
            inner.sub_blocks.push(SubBlock { bounds, rect, runs: first..inner.runs.len() });
        }
        inner
    }

    pub fn join(
        &self,
        searches: &[Search],
        text: &StringArena,
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let items = searches
            .iter()
            .map(|search| self.frame.rotate(search.shape.anchor()))
            .zip(0..)
            .collect();
        let outer = GOrdered::new(items, self.tiers, &mut scratch.sorter);
        let mut sieve = BatchSearch::new(text, scratch, trays);
        let mut schedule = Schedule {
            inner: self,
            outer: RotatedBounds::EMPTY,
            blocks: MinDistQueue::default(),
            horizon: -1.0,
            near: Vec::new(),
        };
        let (mut spacing, mut joined) = (None::<f64>, 0);
        let mut guesses = Vec::with_capacity(GROUP);
        dispatch!(Level::new(), simd => for block in &outer.blocks {
            schedule.blocks.taken.clear();
            schedule.blocks.rest = self.blocks.iter().zip(0..).map(|(inner, place)| Reverse((inner.bounds.gap(&block.bounds).to_bits(), place))).collect();
            for sub_block in &outer.sub_blocks[block.members.clone()] {
                (schedule.outer, schedule.horizon) = (sub_block.bounds, -1.0);
                schedule.near.clear();
                for ahead in outer.items[sub_block.members.end..].iter().take(BLOCK) {
                    searches[ahead.1].prefetch();
                }
                for items in outer.items[sub_block.members.clone()].chunks(GROUP) {
                    for (place, (from, number)) in items.iter().enumerate() {
                        match self.guess(&searches[*number], [*number, place], spacing) {
                            Some(guess) => guesses.push(guess),
                            None => spans[*number] = self.shrink_pruning_distance(&searches[*number], from, text, &mut joined, &mut sieve),
                        }
                    }
                    while !guesses.is_empty() {
                        for guess in guesses.drain(..) {
                            let (from, number) = &items[guess.note];
                            if self.aim(&guess, from, &mut schedule, &mut sieve).is_none() {
                                spans[*number] = self.shrink_pruning_distance(&searches[*number], from, text, &mut joined, &mut sieve);
                            }
                        }
                        joined += sieve.run(simd, false, spans, &mut guesses);
                    }
                    for &(_, number) in items {
                        learn(&mut spacing, &searches[number], &spans[number], sieve.trays);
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

    /// Gives the sieve a guess and the sub-blocks in its reach, unless they are too many.
    #[inline(always)]
    fn aim<'a>(
        &'a self,
        guess: &Guess,
        from: &Vector,
        schedule: &mut Schedule<'a>,
        sieve: &mut BatchSearch<'a, '_>,
    ) -> Option<()> {
        let (reach, point) = (self.frame.reach(from, guess.radius), RotatedBounds::at(*from));
        let window = guess.window().filter(|_| reach.is_finite())?;
        if reach > schedule.horizon {
            schedule.extend(1.3 * reach);
        }
        // Rule 1.
        for SubBlock { runs, .. } in
            schedule.near.iter().filter(|near| near.bounds.gap(&point) <= reach)
        {
            if !sieve.read(&self.runs[runs.clone()], runs.len()) {
                return None;
            }
        }
        sieve.add(guess, &window);
        Some(())
    }

    /// Joins one point as published: its pruning distance starts at infinity, and shrinks as blocks
    /// and sub-blocks are read in order of MinDist.
    #[inline(never)]
    fn shrink_pruning_distance(
        &self,
        search: &Search,
        from: &Vector,
        text: &StringArena,
        joined: &mut usize,
        sieve: &mut BatchSearch<'_, '_>,
    ) -> HitSpan {
        let ((gauge, radius), best) =
            (QueryMetric::of(self.space, search.shape), &mut sieve.scratch.best);
        best.reset(search.k, radius);
        if let Shape::Box(rect) = search.shape {
            for sub_block in
                self.sub_blocks.iter().filter(|sub_block| rect.touches(&sub_block.rect))
            {
                *joined += self.read(sub_block, &gauge, text, best);
            }
        } else {
            let entry = |bounds: &RotatedBounds, is_block, place| {
                Reverse((bounds.gap(&RotatedBounds::at(*from)).to_bits(), is_block, place))
            };
            let mut queue: BinaryHeap<_> = self
                .blocks
                .iter()
                .zip(0..)
                .map(|(block, place)| entry(&block.bounds, true, place))
                .collect();
            while let Some(Reverse((gap, is_block, place))) = queue.pop() {
                if f64::from_bits(gap) > self.frame.reach(from, best.limit()) {
                    break;
                } else if is_block {
                    queue.extend(
                        self.blocks[place]
                            .members
                            .clone()
                            .map(|place| entry(&self.sub_blocks[place].bounds, false, place)),
                    );
                } else {
                    *joined += self.read(&self.sub_blocks[place], &gauge, text, best);
                }
            }
        }
        best.finish(text, search.places, &mut sieve.trays[search.tray as usize])
    }

    /// Offers a sub-block's points to `best`, and returns how many runs that read.
    fn read(
        &self,
        sub_block: &SubBlock,
        gauge: &QueryMetric,
        text: &StringArena,
        best: &mut TopK,
    ) -> usize {
        let runs = &self.runs[sub_block.runs.clone()];
        if sub_block.rect.min == sub_block.rect.max {
            // One position in id order: once an object loses, all after it do.
            let at: Point = sub_block.rect.min;
            let distance = gauge.distance(at);
            let names = runs.iter().flat_map(|run| run.names).take_while(|name| !name.is_none());
            return names.take_while(|&name| best.offer(Hit { name, distance }, at, text)).count()
                / BLOCK
                + 1;
        }
        runs.iter().for_each(|run| scan(gauge, run.run(text), best));
        runs.len()
    }
}

/// Follows the area that each neighbour of recent points took up, as a squared distance.
#[inline(always)]
fn learn(spacing: &mut Option<f64>, search: &Search, span: &HitSpan, trays: &[Hits]) {
    if span.len() == search.k as usize && matches!(search.shape, Shape::Circle { .. }) {
        let own =
            trays[search.tray as usize].rows[span.end - 1].distance.powi(2) / f64::from(search.k);
        let usual = spacing.filter(|&usual| usual < 4.0 * own && own < 4.0 * usual);
        *spacing = Some(usual.map_or(own, |usual| 0.8 * usual + 0.2 * own));
    }
}
