//! The short way through a batch of version zero in which only times and positions change.

use std::ops::Range;

use nearflow_model::{UpdateRow, UpdateRows};
use nearflow_spatial::{Object, Point};
use prefetch_index::prefetch_index;

use super::journal::Move;
use super::lookahead::{Lookahead, RUN};
use super::state::Registry;
use crate::messages::ObjectExtras;

impl Registry {
    /// Takes in rows that [`is_plain`](Self::is_plain) accepts. `moved` hears the slot, the row and the old position
    /// of each usual move or new object. `apply_other` must apply any other row, such as a delete or a late report.
    #[inline]
    pub(super) fn apply_plain(
        &mut self,
        (updates, rows): (&UpdateRows, Range<usize>),
        mut moved: impl FnMut(&mut Self, usize, usize, Point),
        mut apply_other: impl FnMut(&mut Self, usize, usize),
    ) {
        debug_assert_eq!(self.version, 0);
        let mut ahead = Lookahead::new();
        for (start, run) in rows.clone().step_by(RUN).zip(updates.rows[rows].chunks(RUN)) {
            ahead.prepare(self, run, |update| &update.id, &updates.arena);
            for (nth, (update, &slot)) in run.iter().zip(&ahead.guesses).enumerate() {
                prefetch_index(run, nth + RUN);
                match self.entries.try_move(slot, update) {
                    Some(at) if at == update.at => {}
                    Some(at) => {
                        let change = || Move::new(Object { id: update.id, at }, update.at, slot);
                        self.journal.record(change, ObjectExtras::default(), self.entries.len());
                        moved(self, slot, start + nth, at);
                    }
                    None if self.try_add(ahead.hashes[nth], update) => {
                        moved(self, self.entries.len() - 1, start + nth, Point::NOWHERE);
                    }
                    None => {
                        self.find_and_apply((&ahead, nth), (updates, start + nth), &mut apply_other)
                    }
                }
            }
        }
    }

    /// Adds the usual new object, which a load is made of. False if it may be known, or needs more.
    #[inline(never)]
    fn try_add(&mut self, hash: u64, update: &UpdateRow) -> bool {
        let slot = self.entries.len();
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
        (updates, row): (&UpdateRows, usize),
        apply: &mut impl FnMut(&mut Self, usize, usize),
    ) {
        let slot = self.find_or_register(nth_of_run, &updates.rows[row].id, &updates.arena);
        apply(self, slot, row);
    }
}
