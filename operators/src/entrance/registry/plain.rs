//! The short way through a batch of version zero in which only times and positions change.

use nearflow_model::UpdateRows;
use nearflow_spatial::Object;

use super::journal::Move;
use super::lookahead::{Lookahead, RUN};
use super::state::Registry;
use crate::messages::ObjectExtras;

impl Registry {
    /// [`apply`](Self::apply), for updates that [`is_plain`](Self::is_plain) accepts.
    pub(super) fn apply_plain(&mut self, updates: &UpdateRows) {
        debug_assert_eq!(self.version, 0);
        let mut ahead = Lookahead::new();
        for (start, run) in (0..).step_by(RUN).zip(updates.rows.chunks(RUN)) {
            ahead.prepare(self, run, |update| &update.id, &updates.arena);
            for (nth, (update, &slot)) in run.iter().zip(&ahead.guesses).enumerate() {
                match self.entries.try_move(slot, update) {
                    Some(at) if at == update.at => {}
                    Some(at) => {
                        let change = || Move::new(Object { id: update.id, at }, update.at, slot);
                        self.journal.record(change, ObjectExtras::default(), self.entries.len());
                    }
                    None => self.apply_other(&ahead, nth, updates, start + nth),
                }
            }
        }
    }

    /// For a new object, a delete, a late report and the like. It is kept apart so that the loop stays short.
    #[inline(never)]
    fn apply_other(&mut self, ahead: &Lookahead, nth: usize, updates: &UpdateRows, row: usize) {
        let (id, arena) = (&updates.rows[row].id, &updates.arena);
        let slot =
            ahead.find(self, nth, id, arena).unwrap_or_else(|hash| self.register(id, arena, hash));
        self.apply_row(slot, updates, row, true);
    }
}
