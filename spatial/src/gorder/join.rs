//! The scheduled block nested-loop join.
//!
//! For each outer block, inner blocks are taken in order of MinDist, and so are their sub-blocks
//! for each outer sub-block. Rule 2 stops that order once MinDist passes every outer point's
//! pruning distance. Rule 1 skips a sub-block for a point that it is too far from.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use fearless_simd::{Level, Simd, dispatch};
use prefetch_index::prefetch_index;

use super::Tiers;
use super::frame::{Bounds, Frame, Vector};
use super::order::{Block, Ordered};
use crate::best::Best;
use crate::candidates::MOST_BLOCKS;
use crate::gauge::Gauge;
use crate::geometry::{Axis, Point, Rect, Shape, Space, least};
use crate::hits::{Hit, Hits, Span};
use crate::local::{Object, Scratch, Search};
use crate::name::{Name, Text};
use crate::radix::Sorter;
use crate::scan::{BLOCK, Run, scan};
use crate::sieve::{Blocks, Columns, GROWTH, Guess, MOST_TRIES, Miss, Sieve, Stop, wanted};

struct SubBlock {
    bounds: Bounds,
    /// Around the original coordinates, for boxes.
    rect: Rect,
    /// Its runs of [`BLOCK`] slots.
    runs: Range<usize>,
}

/// The inner set, in G-order.
pub(super) struct Inner {
    space: Space,
    tiers: Tiers,
    frame: Frame,
    xs: Vec<f64>,
    ys: Vec<f64>,
    names: Vec<Name>,
    live: Vec<u16>,
    sub_blocks: Vec<SubBlock>,
    blocks: Vec<Block>,
}

impl Blocks for Inner {
    #[inline(always)]
    fn columns(&self) -> Columns<'_> {
        Columns {
            axis: Axis::X,
            majors: &self.xs,
            minors: &self.ys,
            names: &self.names,
            live: &self.live,
        }
    }
}

/// Things in order of MinDist, sorted only as far as they are taken.
#[derive(Default)]
struct Queue {
    taken: Vec<(f64, usize)>,
    /// The bits of a float that is not negative rise with its value.
    rest: BinaryHeap<Reverse<(u64, usize)>>,
}

impl Queue {
    fn next_gap(&self) -> Option<f64> {
        self.rest.peek().map(|next| f64::from_bits(next.0.0))
    }
}

/// The inner sub-blocks in reach of one outer sub-block.
struct Schedule<'a> {
    inner: &'a Inner,
    outer: Bounds,
    /// Inner blocks, by MinDist to the outer block.
    blocks: Queue,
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

impl Inner {
    pub fn new(
        space: Space,
        tiers: Tiers,
        objects: &[Object],
        text: &Text,
        sorter: &mut Sorter,
    ) -> Self {
        let frame = Frame::new(space, objects.iter().map(|object| object.at));
        let items = objects.iter().map(|object| frame.rotate(object.at)).zip(0..).collect();
        let Ordered { items, sub_blocks, blocks } = Ordered::new(items, tiers, sorter);
        let mut inner = Self {
            space,
            tiers,
            frame,
            xs: Vec::new(),
            ys: Vec::new(),
            names: Vec::new(),
            live: Vec::new(),
            sub_blocks: Vec::new(),
            blocks,
        };
        let slots =
            sub_blocks.iter().map(|block| block.members.len().next_multiple_of(BLOCK)).sum();
        inner.xs.reserve(slots);
        inner.ys.reserve(slots);
        inner.names.reserve(slots);
        let mut members: Vec<Object> = Vec::new();
        for Block { bounds, members: range } in sub_blocks {
            items[range.end..]
                .iter()
                .take(BLOCK)
                .for_each(|ahead| prefetch_index(objects, ahead.1));
            members.clear();
            members.extend(items[range].iter().map(|item| objects[item.1]));
            let (rect, first) =
                (Rect::around(members.iter().map(|object| object.at)), inner.live.len());
            if rect.min == rect.max {
                members.sort_unstable_by(|a, b| text.order(&a.name, &b.name));
            }
            inner.live.extend(members.chunks(BLOCK).map(|run| u16::MAX >> (BLOCK - run.len())));
            members.resize(members.len().next_multiple_of(BLOCK), members[0]);
            inner.xs.extend(members.iter().map(|object| object.at.x));
            inner.ys.extend(members.iter().map(|object| object.at.y));
            inner.names.extend(members.iter().map(|object| object.name));
            inner.sub_blocks.push(SubBlock { bounds, rect, runs: first..inner.live.len() });
        }
        inner
    }

    pub fn join(
        &self,
        searches: &[Search],
        text: &Text,
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [Span],
    ) {
        let items = searches
            .iter()
            .map(|search| self.frame.rotate(search.shape.anchor()))
            .zip(0..)
            .collect();
        let outer = Ordered::new(items, self.tiers, &mut scratch.sorter);
        let mut sieve = Sieve::new(text, scratch, trays);
        let mut schedule = Schedule {
            inner: self,
            outer: Bounds::EMPTY,
            blocks: Queue::default(),
            horizon: -1.0,
            near: Vec::new(),
        };
        // The area that each neighbour of recent points took up, as a squared distance.
        let (mut spacing, mut joined) = (None::<f64>, 0);
        dispatch!(Level::new(), simd => for block in &outer.blocks {
            schedule.blocks.taken.clear();
            schedule.blocks.rest = self.blocks.iter().zip(0..).map(|(inner, place)| Reverse((inner.bounds.gap(&block.bounds).to_bits(), place))).collect();
            for sub_block in &outer.sub_blocks[block.members.clone()] {
                (schedule.outer, schedule.horizon) = (sub_block.bounds, -1.0);
                schedule.near.clear();
                for ahead in outer.items[sub_block.members.end..].iter().take(BLOCK) {
                    prefetch_index(searches, ahead.1);
                    prefetch_index(searches, ahead.1 + 1);
                }
                for (from, number) in &outer.items[sub_block.members.clone()] {
                    let search = &searches[*number];
                    let span = match self.try_pruning_distances(simd, search, from, spacing, &mut schedule, &mut sieve) {
                        Some(span) => span,
                        None => self.shrink_pruning_distance(search, from, text, &mut joined, &mut sieve),
                    };
                    if span.len() == search.k as usize && matches!(search.shape, Shape::Circle { .. }) {
                        let own = sieve.trays[search.tray as usize].rows[span.end - 1].distance.powi(2) / f64::from(search.k);
                        spacing = Some(spacing.filter(|&usual| usual < 4.0 * own && own < 4.0 * usual).map_or(own, |usual| 0.8 * usual + 0.2 * own));
                    }
                    spans[*number] = span;
                    joined += sieve.stops.len();
                    sieve.stops.clear();
                }
                sieve.name_hits();
            }
        });
        scratch.blocks_joined += joined as u64;
        scratch.blocks_pruned += (searches.len() * self.live.len()).saturating_sub(joined) as u64;
    }

    /// Starts the pruning distance at a guess from earlier points, where the paper starts it at
    /// infinity. The result stands only if k points lie within it.
    #[inline(always)]
    fn try_pruning_distances<'a, S: Simd>(
        &'a self,
        simd: S,
        search: &Search,
        from: &Vector,
        spacing: Option<f64>,
        schedule: &mut Schedule<'a>,
        sieve: &mut Sieve<'a, '_, Self>,
    ) -> Option<Span> {
        let Shape::Circle { centre, radius: limit } = search.shape else { return None };
        let (gauge, point) = (Gauge::around(self.space, centre), Bounds::at(*from));
        let mut radius =
            spacing.map_or(limit, |spacing| least((spacing * wanted(search.k)).sqrt(), limit));
        for _ in 0..MOST_TRIES {
            let (reach, start) = (self.frame.reach(from, radius), sieve.stops.len());
            if !reach.is_finite() {
                return None;
            }
            if reach > schedule.horizon {
                schedule.extend(1.3 * reach);
            }
            for sub_block in &schedule.near {
                // Rule 1.
                if sub_block.bounds.gap(&point) <= reach {
                    if sieve.stops.len() - start + sub_block.runs.len() > MOST_BLOCKS {
                        return None;
                    }
                    sieve
                        .stops
                        .extend(sub_block.runs.clone().map(|block| Stop { blocks: self, block }));
                }
            }
            let guess = Guess {
                gauge,
                radius,
                limit,
                window: gauge.window(radius)?,
                stops: start..sieve.stops.len(),
            };
            match sieve.attempt(simd, search, &guess) {
                Ok(span) => return Some(span),
                Err(Miss::TooMany) => return None,
                Err(Miss::TooFew) => radius = least(radius * GROWTH, limit),
            }
        }
        None
    }

    /// Joins one point as published: its pruning distance starts at infinity, and shrinks as blocks
    /// and sub-blocks are read in order of MinDist.
    #[inline(never)]
    fn shrink_pruning_distance(
        &self,
        search: &Search,
        from: &Vector,
        text: &Text,
        joined: &mut usize,
        sieve: &mut Sieve<'_, '_, Self>,
    ) -> Span {
        let ((gauge, radius), best) =
            (Gauge::of(self.space, search.shape), &mut sieve.scratch.best);
        best.reset(search.k, radius);
        if let Shape::Box(rect) = search.shape {
            for sub_block in
                self.sub_blocks.iter().filter(|sub_block| rect.touches(&sub_block.rect))
            {
                *joined += self.read(sub_block, &gauge, text, best);
            }
        } else {
            let entry = |bounds: &Bounds, is_block, place| {
                Reverse((bounds.gap(&Bounds::at(*from)).to_bits(), is_block, place))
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
    fn read(&self, sub_block: &SubBlock, gauge: &Gauge, text: &Text, best: &mut Best) -> usize {
        let (slots, live) = (
            sub_block.runs.start * BLOCK..sub_block.runs.end * BLOCK,
            &self.live[sub_block.runs.clone()],
        );
        if sub_block.rect.min == sub_block.rect.max {
            // One position in id order: once an object loses, all after it do.
            let at: Point = sub_block.rect.min;
            let (distance, padding) =
                (gauge.distance(at), live[live.len() - 1].count_zeros() as usize);
            let taken = self.names[slots.start..slots.end - padding]
                .iter()
                .take_while(|&&name| best.offer(Hit { name, distance }, at, text));
            return taken.count() / BLOCK + 1;
        }
        let run = Run {
            xs: &self.xs[slots.clone()],
            ys: &self.ys[slots.clone()],
            names: &self.names[slots],
            text,
        };
        scan(gauge, run, |run| live[run], best);
        live.len()
    }
}
