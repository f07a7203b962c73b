//! The changes of one wide answer, which are sent a piece at each tick.
//!
//! They are kept as ranks in the old and the new answer. That is a twelfth of their size as rows, so
//! the tick that finds them stays short.

use std::collections::VecDeque;

use super::answer_cache::SharedAnswer;
use super::change_batches::ChangeBatches;
use super::diff::compare;
use super::query::StandingQuery;

/// The most changes of one answer that a tick sends.
pub(super) const CHANGES_A_PIECE: usize = 1 << 13;

pub(super) struct HeldChanges {
    pub standing: StandingQuery,
    /// The old answer and the new.
    answers: [SharedAnswer; 2],
    /// In each of them, the objects that the other lacks.
    ranks: [VecDeque<u32>; 2],
}

impl HeldChanges {
    pub fn between(standing: StandingQuery, answers: [SharedAnswer; 2]) -> Self {
        let mut ranks = [VecDeque::new(), VecDeque::new()];
        compare(answers[0].hits(), answers[1].hits(), false, |sign, rank| {
            ranks[usize::from(sign > 0)].push_back(rank as u32)
        });
        Self { standing, answers, ranks }
    }

    pub fn len(&self) -> usize {
        self.ranks[0].len() + self.ranks[1].len()
    }

    /// Moves the next [`CHANGES_A_PIECE`] of them to `changes`, the leaves first.
    pub fn send_piece(&mut self, changes: &mut ChangeBatches) {
        let mut room = CHANGES_A_PIECE;
        for ((sign, answer), ranks) in [-1, 1].into_iter().zip(&self.answers).zip(&mut self.ranks) {
            let piece = ranks.drain(..room.min(ranks.len()));
            room -= piece.len();
            piece.for_each(|rank| changes.push(&self.standing, sign, answer.hits(), rank as usize));
        }
    }
}
