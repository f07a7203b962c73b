//! A radius that a search tries, and how it is revised after a miss.

use super::candidates::CAPACITY;
use crate::geometry::{QueryMetric, Window, least};
use crate::search::Search;

const MOST_TRIES: u8 = 4;
/// Twice the square of a wider radius could overflow.
const WIDEST: f64 = 1e153;

/// How many objects a guess should aim to hold: two deviations above k, so that few fall short.
#[inline(always)]
pub(crate) fn wanted(k: u32) -> f64 {
    least(f64::from(k) + 2.0 * f64::from(k).sqrt() + 2.0, 0.6 * CAPACITY as f64)
}

/// A radius to try.
#[derive(Clone, Copy)]
pub(crate) struct Guess {
    /// The number of the search.
    pub number: usize,
    /// For the caller: the home strip, or the number among its own group.
    pub note: usize,
    pub metric: QueryMetric,
    pub radius: f64,
    /// The search's own radius.
    pub(super) limit: f64,
    pub(super) k: u32,
    pub(super) buffer: u32,
    pub(super) wants_positions: bool,
    tries: u8,
}

impl Guess {
    #[inline(always)]
    pub fn new(
        search: &Search,
        [number, note]: [usize; 2],
        metric: QueryMetric,
        radius: f64,
        limit: f64,
    ) -> Self {
        let Search { k, buffer, wants_positions, .. } = *search;
        Self {
            number,
            note,
            metric,
            radius: least(radius, limit),
            limit,
            k,
            buffer,
            wants_positions,
            tries: 0,
        }
    }

    /// The window to read, unless guessing has failed.
    #[inline(always)]
    pub fn window(&self) -> Option<Window> {
        if self.tries < MOST_TRIES && self.radius < WIDEST {
            self.metric.window(self.radius)
        } else {
            None
        }
    }

    /// A smaller guess, in place of a first one that would read too many blocks.
    pub fn narrowed(self) -> Option<Self> {
        let is_worthwhile = self.tries == 0 && f64::from(self.k) < wanted(self.k);
        is_worthwhile.then_some(Self { radius: 0.35 * self.radius, tries: 1, ..self })
    }

    /// Tries again, after a window that held `count` objects.
    pub(super) fn revised(mut self, count: usize) -> Self {
        let factor = (wanted(self.k) / (count as f64 + 1.0)).sqrt();
        let factor = if count > CAPACITY { factor } else { factor.clamp(1.3, 3.0) };
        let is_hopeless = count > CAPACITY && f64::from(self.k) > wanted(self.k);
        self.tries = if is_hopeless { MOST_TRIES } else { self.tries + 1 };
        Self { radius: least(self.radius * factor, self.limit), ..self }
    }
}
