//! Finding the strip of a point, and taking each change to its strip.

use fearless_simd::Simd;
use prefetch_index::prefetch_index;

use super::list::{Strip, StripIndex};
use crate::geometry::{Axis, AxisKey, Point};
use crate::kernels::RUN;
use crate::search::{Object, Relocation};
use crate::strings::StringArena;

fn spilled_bytes(objects: &[Object], arena: &StringArena) -> usize {
    if arena.0.is_empty() { 0 } else { objects.iter().map(|o| o.id.spilled_bytes()).sum() }
}

impl<S: Strip> StripIndex<S> {
    /// The strip that holds `point`.
    #[inline(always)]
    pub(super) fn locate<V: Simd>(&self, simd: V, point: Point) -> usize {
        match self.edges.exactly_below(simd, point.on(self.axis)) {
            Ok(below) => below - 1,
            Err(_) => point.key(self.axis).locate(&self.lows),
        }
    }

    /// The same for each of at most [`RUN`] points, which is faster than one by one.
    #[inline(always)]
    pub(super) fn locate_each(&self, count: usize, at: impl Fn(usize) -> Point) -> [u32; RUN] {
        let mut majors = [0.0; RUN];
        match self.axis {
            Axis::X => (0..count).for_each(|nth| majors[nth % RUN] = at(nth).x),
            Axis::Y => (0..count).for_each(|nth| majors[nth % RUN] = at(nth).y),
        }
        let (mut homes, mut ties) = self.edges.intervals(&majors, count);
        while ties != 0 {
            let nth = ties.trailing_zeros() as usize;
            homes[nth] = at(nth).key(self.axis).locate(&self.lows) as u32;
            ties &= ties - 1;
        }
        homes
    }

    /// Calls `apply` with the strip that each item is `at`, which then counts as changed.
    #[inline]
    pub(super) fn route<T>(
        &mut self,
        items: &[T],
        at: impl Fn(&T) -> Point,
        mut apply: impl FnMut(&mut Self, usize, &T),
    ) {
        for items in items.chunks(RUN) {
            let homes = self.locate_each(items.len(), |nth| at(&items[nth]));
            for (nth, (&i, item)) in homes.iter().zip(items).enumerate() {
                prefetch_index(items, nth + RUN);
                apply(self, i as usize, item);
                self.changed[i as usize] = true;
            }
        }
    }

    /// Has `insert` add each object to its strip, in order.
    #[inline]
    pub(super) fn insert_each(
        &mut self,
        objects: &[Object],
        arena: &StringArena,
        mut insert: impl FnMut(&mut S, Object),
    ) {
        self.route(
            objects,
            |object| object.at,
            |list, i, object| insert(&mut list.strips[i], object.adopted(arena, &mut list.arena)),
        );
        self.len += objects.len();
        self.live_arena_bytes += spilled_bytes(objects, arena);
    }

    pub(super) fn remove_each(&mut self, objects: &[Object], arena: &StringArena) {
        self.route(
            objects,
            |object| object.at,
            |list, i, object| list.strips[i].remove(object.adopted(arena, &mut list.arena)),
        );
        self.len -= objects.len();
        self.live_arena_bytes -= spilled_bytes(objects, arena);
    }

    /// Moves objects. `depart` takes each move to the strip that it starts in, where one that leaves the
    /// strip goes nowhere. `arrive` takes such an object to its new strip. Both get the number of the move.
    #[inline]
    pub(super) fn relocate_each(
        &mut self,
        moves: &[Relocation],
        arena: &StringArena,
        depart: impl Fn(&mut S, Relocation, usize),
        arrive: impl Fn(&mut S, Object, usize),
    ) {
        let (mut numbers, mut leavers, mut count) = (0.., vec![0; moves.len() + 1], 0);
        self.route(
            moves,
            |one| one.object.at,
            |list, i, one| {
                let (key, number) = (one.to.key(list.axis), numbers.next().unwrap_or_default());
                let next = list.lows.get(i + 1).unwrap_or(&AxisKey::MAX);
                // Which of the two it is cannot be predicted, so neither has a branch.
                let stays = list.lows[i].is_at_most(key) & !next.is_at_most(key);
                let to = *std::hint::select_unpredictable(stays, &one.to, &Point::NOWHERE);
                let object = one.object.adopted(arena, &mut list.arena);
                depart(&mut list.strips[i], Relocation { object, to }, number);
                leavers[count] = number;
                count += usize::from(!stays);
            },
        );
        self.route(
            &leavers[..count],
            |&number| moves[number].to,
            |list, i, &number| {
                let object = moves[number].moved().adopted(arena, &mut list.arena);
                arrive(&mut list.strips[i], object, number);
            },
        );
    }
}
