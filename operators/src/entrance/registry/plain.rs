//! The short way through a batch of version zero in which only times and positions change.

use nearflow_model::UpdateRow;
use nearflow_spatial::{InlineStr, Object, Point, StringArena, prefetch_ends};

use super::journal::Move;
use super::lookahead::{Lookahead, RUN};
use super::state::Registry;
use crate::messages::ObjectExtras;

impl Registry {
    /// Takes in some `rows` of a batch that [`is_plain`](Self::is_plain) accepts, which `read` makes whole: `count` of them, whose numbers
    /// `row_of` gives. `moved` hears the slot, the row and the old position of each usual move or new object. `apply_other` must
    /// apply any other row, such as a delete or a late report.
    ///
    /// While one run is applied, the entries of the next are fetched, the buckets of the one after, and the rows of the third.
    #[inline]
    pub(super) fn apply_plain<T>(
        &mut self,
        (rows, read): (&[T], impl Fn(&T) -> UpdateRow),
        (count, row_of): (usize, impl Fn(usize) -> usize),
        mut moved: impl FnMut(&mut Self, usize, usize, Point),
        mut apply_other: impl FnMut(&mut Self, usize, usize),
    ) {
        debug_assert_eq!(self.version, 0);
        // A plain batch has no long ids.
        let arena = &StringArena::default();
        let run_from = |start: usize| start..count.min(start + RUN);
        let ids_from = |start: usize| run_from(start).map(|index| read(&rows[row_of(index)]).id);
        let [mut own, mut next, mut far] =
            [&mut Lookahead::new(), &mut Lookahead::new(), &mut Lookahead::new()];
        own.hash(self, ids_from(0), arena, |hash| self.slots.prefetch(hash));
        next.hash(self, ids_from(RUN), arena, |hash| self.slots.prefetch(hash));
        own.guess(self, |slot| self.entries.prefetch(slot));
        for start in (0..count).step_by(RUN) {
            far.hash(self, ids_from(start + 2 * RUN), arena, |_| {});
            next.guess(self, |_| {});
            for (nth, index) in (0..RUN).zip(run_from(start)) {
                prefetch_ends(rows, row_of((index + 3 * RUN).min(count - 1)));
                self.slots.prefetch(far.hashes[nth]);
                self.entries.prefetch(next.guesses[nth]);
                let (row, slot) = (row_of(index), own.guesses[nth]);
                // Each use reads it anew, so that the usual one works out no more of it than it needs.
                let (written, to) = (&rows[row], read(&rows[row]).at);
                let update = || read(written);
                match self.entries.try_move(slot, &update()) {
                    Some(at) if at == to => {}
                    Some(at) => {
                        let change = || Move::new(Object { id: update().id, at }, to, slot);
                        self.journal.record(change, ObjectExtras::default(), self.entries.len());
                        moved(self, slot, row, at);
                    }
                    None if self.try_add(own.hashes[nth], update) => {
                        moved(self, self.entries.len() - 1, row, Point::NOWHERE);
                    }
                    None => self.find_and_apply((own, nth), (update().id, row), &mut apply_other),
                }
            }
            (own, next, far) = (next, far, own);
        }
    }

    /// Adds the usual new object, which a load is made of. False if it may be known, or needs more.
    #[inline(never)]
    fn try_add(&mut self, hash: u64, read: impl Fn() -> UpdateRow) -> bool {
        let (slot, update) = (self.entries.len(), &read());
        let is_added = slot < self.slots.capacity()
            && self.presence_changes.is_none()
            && self.entries.try_push(update, || self.slots.try_insert_new(hash, slot));
        if is_added {
            self.live += 1;
            let change =
                || Move::new(Object { id: update.id, at: Point::NOWHERE }, update.at, slot);
            self.journal.record(change, ObjectExtras::default(), slot + 1);
        }
        is_added
    }

    /// It is kept apart so that the loop stays short.
    #[inline(never)]
    fn find_and_apply(
        &mut self,
        nth_of_run: (&Lookahead, usize),
        (id, row): (InlineStr, usize),
        apply: &mut impl FnMut(&mut Self, usize, usize),
    ) {
        let slot = self.find_or_register(nth_of_run, &id, &StringArena::default());
        apply(self, slot, row);
    }
}
