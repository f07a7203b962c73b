//! The changes of one wide answer, which are sent a piece at each tick.
//!
//! They are kept as ranks in the old and the new answer. That is a twentieth of their size as diffs, so
//! the tick that finds them stays short.

use std::collections::VecDeque;

use nearflow_model::{Id, WatchStatus};

use super::answer_cache::SharedAnswer;
use super::diff::{NeighborDiff, compare, neighbor_diff, status_diff};

/// The most changes of one answer that a tick sends.
pub(super) const PIECE: usize = 1 << 13;

pub(super) struct HeldChanges {
    home: u16,
    query: Id,
    is_box: bool,
    /// The old answer and the new.
    answers: [SharedAnswer; 2],
    /// In each of them, the objects that the other lacks.
    ranks: [VecDeque<u32>; 2],
}

impl HeldChanges {
    pub fn between(home: u16, query: Id, is_box: bool, answers: [SharedAnswer; 2]) -> Self {
        let mut ranks = [VecDeque::new(), VecDeque::new()];
        compare(answers[0].get(), answers[1].get(), |sign, rank| {
            ranks[usize::from(sign > 0)].push_back(rank as u32)
        });
        Self { home, query, is_box, answers, ranks }
    }

    pub fn len(&self) -> usize {
        self.ranks[0].len() + self.ranks[1].len()
    }

    /// Moves the next [`PIECE`] of them to `changes`, the leaves first.
    pub fn send_piece(&mut self, changes: &mut Vec<NeighborDiff>) {
        let (query, mut room) = ((self.home, &self.query), PIECE);
        for ((sign, answer), ranks) in [-1, 1].into_iter().zip(&self.answers).zip(&mut self.ranks) {
            let piece = ranks.drain(..room.min(ranks.len()));
            room -= piece.len();
            changes.extend(
                piece.map(|rank| {
                    neighbor_diff(query, self.is_box, sign, answer.get(), rank as usize)
                }),
            );
        }
    }

    pub fn status(&self, status: WatchStatus) -> NeighborDiff {
        status_diff(self.home, &self.query, status)
    }
}
