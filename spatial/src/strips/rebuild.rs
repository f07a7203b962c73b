//! Laying an ordered strip out afresh: sort what arrived, merge it in, and leave even gaps.

use super::ordered::OrderedStrip;
use crate::geometry::{Axis, Key, Rect, range};
use crate::local::Scratch;
use crate::name::Text;
use crate::radix::{Scale, entry, number};
use crate::scan::BLOCK;

/// Objects in a block after a rebuild. The last slot is a gap.
const FILL: usize = BLOCK - 1;
/// A strip turns once it is this many times longer across its axis than along it.
const TURN_RATIO: f64 = 2.0;

impl OrderedStrip {
    pub(super) fn rebuild(&mut self, text: &Text, scratch: &mut Scratch) {
        // The copy comes first because it pulls the strip into cache at streaming speed.
        scratch.majors.clone_from(&self.majors);
        scratch.minors.clone_from(&self.minors);
        scratch.names.clone_from(&self.names);
        self.take_out_leavers(text);
        let turned = self.is_askew();
        if turned {
            self.axis = if self.axis == Axis::X { Axis::Y } else { Axis::X };
            std::mem::swap(&mut scratch.majors, &mut scratch.minors);
        }
        self.find_order(if turned { 0 } else { self.slots() }, text, scratch);
        self.lay_out(scratch);
    }

    /// Compares the middle halves of a sample, which a few outliers do not sway.
    fn is_askew(&self) -> bool {
        let spread = |values: &[f64]| {
            let mut sample: [f64; 8] = std::array::from_fn(|n| values[n * values.len() / 8]);
            sample.sort_unstable_by(f64::total_cmp);
            sample[5] - sample[2]
        };
        self.len > BLOCK && spread(&self.minors) > TURN_RATIO * spread(&self.majors)
    }

    /// Lists the slots of all objects in order. Those before `sorted` are in order already.
    fn find_order(&self, sorted: usize, text: &Text, scratch: &mut Scratch) {
        let Scratch { sorter, order, majors, minors, names, .. } = scratch;
        let compare = |a: usize, b: usize| {
            let key = |slot: usize| Key { major: majors[slot], minor: minors[slot] };
            key(a).order(&key(b)).then_with(|| text.order(&names[a], &names[b]))
        };
        let (low, high) = range(&majors[sorted..]);
        // Enough bits that few objects share a key, and no more, as each pass counts 2^(bits/2).
        let bits = ((majors.len() - sorted).max(1).ilog2() + 8).min(22);
        let scale = Scale::new(low, high, bits);
        let to_entry = |slot: usize| entry(scale.key(majors[slot]), slot);
        let arrivals = if sorted == self.slots() {
            sorter.sort((sorted..majors.len()).map(to_entry), bits)
        } else {
            let held = (0..majors.len()).filter(|&slot| slot >= self.slots() || self.is_live(slot));
            sorter.sort(held.map(to_entry), bits)
        };
        for run in arrivals.chunk_by_mut(|a, b| a >> 32 == b >> 32).filter(|run| run.len() > 1) {
            run.sort_unstable_by(|&a, &b| compare(number(a), number(b)));
        }
        order.clear();
        if sorted == 0 {
            return order.extend(arrivals.iter().map(|&entry| entry as u32));
        }
        // One spare place lets a gap be written, and then overwritten, without a branch.
        order.resize(self.len + 1, 0);
        let (mut slot, mut filled) = (0, 0);
        for arrival in arrivals.iter().map(|&entry| Some(number(entry))).chain([None]) {
            let major = arrival.map_or(f64::INFINITY, |arrival| majors[arrival]);
            let precedes = |slot: usize| {
                majors[slot] < major
                    || majors[slot] == major && arrival.is_some_and(|a| compare(slot, a).is_lt())
            };
            while slot < sorted && precedes(slot) {
                order[filled] = slot as u32;
                filled += usize::from(self.is_live(slot));
                slot += 1;
            }
            order[filled] = arrival.unwrap_or(0) as u32;
            filled += 1;
        }
        order.pop();
    }

    fn lay_out(&mut self, scratch: &Scratch) {
        let slots = self.len.div_ceil(FILL) * BLOCK;
        fit(&mut self.majors, slots);
        fit(&mut self.minors, slots);
        fit(&mut self.names, slots);
        self.live.clear();
        let length = scratch.names.len();
        let (majors, minors) = (&scratch.majors[..length], &scratch.minors[..length]);
        let blocks = (self.majors.chunks_exact_mut(BLOCK))
            .zip(self.minors.chunks_exact_mut(BLOCK))
            .zip(self.names.chunks_exact_mut(BLOCK));
        for (order, ((to_majors, to_minors), to_names)) in scratch.order.chunks(FILL).zip(blocks) {
            for lane in 0..BLOCK {
                // Gaps repeat the block's last object.
                let from = order[lane.min(order.len() - 1)] as usize;
                to_names[lane] = scratch.names[from];
                (to_majors[lane], to_minors[lane]) = (majors[from], minors[from]);
            }
            self.live.push((1 << order.len()) - 1);
        }
        self.fences.fill(self.majors.iter().copied().step_by(BLOCK));
        let (low, high) = range(&self.minors);
        self.bounds = match (self.majors.first(), self.majors.last()) {
            (Some(&first), Some(&last)) => {
                Rect { min: self.axis.point(first, low), max: self.axis.point(last, high) }
            }
            _ => Rect::EMPTY,
        };
    }
}

/// Sets the length, keeping room for a busy tick's insertions and no more.
fn fit<T: Default + Clone>(values: &mut Vec<T>, length: usize) {
    let roomy = length + length / 7;
    if values.capacity() < length {
        values.reserve_exact(roomy - values.len());
    }
    values.resize(length, T::default());
    if values.capacity() > length + length / 2 + BLOCK {
        values.shrink_to(roomy);
    }
}
