//! Splitting the strips that have grown too full, and merging those that are too empty.

use super::cut::cut;
use super::list::{Strip, StripContents, StripIndex};

impl<S: Strip> StripIndex<S> {
    pub(super) fn is_pile(&self, i: usize, theta: usize) -> bool {
        self.strips[i].len() > theta && self.lows.get(i + 1) == Some(&self.lows[i].next())
    }

    /// Joins each strip below `xi` to the smaller of its neighbours.
    pub(super) fn merge(&mut self, xi: usize, theta: usize) -> u64 {
        let (mut i, mut merges, mut contents) = (0, 0, StripContents::default());
        while i < self.strips.len() {
            let neighbours = [i.wrapping_sub(1), i + 1].into_iter();
            let partner = neighbours
                .filter(|_| self.strips[i].len() < xi)
                .filter(|&other| other < self.strips.len() && !self.is_pile(other, theta))
                .min_by_key(|&other| self.strips[other].len());
            let Some(partner) = partner else {
                i += 1;
                continue;
            };
            contents.read(&mut self.strips.remove(i), &self.arena);
            self.lows.remove(i.max(partner));
            self.changed.remove(i);
            i = i.min(partner);
            contents.rows().for_each(|(object, values)| self.strips[i].insert_with(object, values));
            self.changed[i] = true;
            merges += 1;
        }
        merges
    }

    pub(super) fn split(&mut self, theta: usize) -> u64 {
        let before = self.strips.len();
        for i in (0..before).rev() {
            if self.strips[i].len() <= theta || self.is_pile(i, theta) {
                continue;
            }
            let (mut contents, mut pieces) = (StripContents::default(), Vec::new());
            contents.read(&mut std::mem::take(&mut self.strips[i]), &self.arena);
            // Cutting reorders the objects, which would part them from their values.
            let mut objects = match self.width {
                0 => std::mem::take(&mut contents.objects),
                _ => contents.objects.clone(),
            };
            cut(&mut objects, self.lows[i], self.axis, theta, &mut pieces);
            let mut rest = objects.into_iter().take_while(|_| self.width == 0);
            let mut strips = Vec::from_iter(pieces.iter().map(|&(_, length)| {
                let mut strip = S::default();
                strip.widen(self.width);
                strip.reserve(length);
                rest.by_ref().take(length).for_each(|object| strip.insert(object));
                strip
            }));
            let lows = Vec::from_iter(pieces.iter().map(|piece| piece.0));
            for (object, values) in contents.rows() {
                strips[object.at.key(self.axis).locate(&lows)].insert_with(object, values);
            }
            self.strips.splice(i..=i, strips);
            self.lows.splice(i..=i, lows);
            self.changed.splice(i..=i, pieces.iter().map(|_| true));
        }
        (self.strips.len() - before) as u64
    }
}
