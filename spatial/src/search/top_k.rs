//! The k best of what a search meets.

use std::cmp::Ordering;
use std::fmt::Debug;

use super::hits::{Hit, HitSpan, Hits};
use crate::geometry::Point;
use crate::strings::StringArena;

/// Up to this k, the list is kept in order. Above it, offers pile up and are cut back in bulk.
const SORTED_UP_TO: usize = 48;
/// One search for everything must not leave its memory with the worker for good.
const MOST_KEPT: usize = 1 << 15;

/// Keeps the k hits that come first by distance and then by id. Their long ids share one
/// [`StringArena`].
#[derive(Debug, Default)]
pub struct TopK {
    k: usize,
    limit: f64,
    /// The k-th so far, once there is one.
    last: Option<Hit>,
    picks: Vec<(Hit, Point)>,
}

#[inline]
fn order(a: &Hit, b: &Hit, arena: &StringArena) -> Ordering {
    a.distance.total_cmp(&b.distance).then_with(|| arena.order(&a.id, &b.id))
}

impl TopK {
    /// Starts on the best `k` within `radius`.
    #[inline]
    pub fn reset(&mut self, k: u32, radius: f64) {
        (self.k, self.limit, self.last) = (k as usize, radius, None);
        self.picks.clear();
    }

    /// Nothing farther than this can still be among the best.
    #[inline]
    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// Whether there are k hits.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.last.is_some()
    }

    /// Considers a hit, and says whether it may be among the best.
    #[inline]
    pub fn offer(&mut self, hit: Hit, at: Point, arena: &StringArena) -> bool {
        let wins_tie = || self.last.is_none_or(|last| arena.order(&hit.id, &last.id).is_lt());
        if !(hit.distance < self.limit || hit.distance == self.limit && wins_tie()) {
            return false;
        }
        if self.k <= SORTED_UP_TO {
            self.picks.truncate(self.k - 1);
            let mut rank = self.picks.len();
            self.picks.push((hit, at));
            while rank > 0 && order(&hit, &self.picks[rank - 1].0, arena).is_lt() {
                self.picks[rank] = self.picks[rank - 1];
                rank -= 1;
            }
            self.picks[rank] = (hit, at);
        } else {
            self.picks.push((hit, at));
            let due = if self.last.is_none() { self.k } else { self.k + self.k / 2 };
            if self.picks.len() < due {
                return true;
            }
            self.picks.select_nth_unstable_by(self.k - 1, |a, b| order(&a.0, &b.0, arena));
            self.picks.truncate(self.k);
        }
        if let Some(&(last, _)) = self.picks.get(self.k - 1) {
            (self.limit, self.last) = (last.distance, Some(last));
        }
        true
    }

    /// Writes the best to `out`, in order. It must then be [reset](Self::reset).
    pub fn finish(
        &mut self,
        arena: &StringArena,
        wants_positions: bool,
        out: &mut Hits,
    ) -> HitSpan {
        if self.k > SORTED_UP_TO {
            self.picks.sort_unstable_by(|a, b| order(&a.0, &b.0, arena));
            self.picks.truncate(self.k);
        }
        let start = out.rows.len();
        for &(hit, at) in &self.picks {
            out.push(hit, wants_positions.then_some(at), arena);
        }
        self.picks.clear();
        self.picks.shrink_to(MOST_KEPT);
        start..out.rows.len()
    }
}
