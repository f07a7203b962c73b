//! Taking in the answers of a tick's stale queries, and finding what has changed.

use nearflow_model::{AnswerLocation, AnswerTable, NO_ANSWER, WatchStatus};
use nearflow_spatial::Hit;

use super::answer_cache::SharedAnswer;
use super::diff::hits_of;
use super::held_changes::{CHANGES_A_PIECE, HeldChanges};
use super::neighbor_lists::ListScope;
use super::pacing::Verdict;
use super::queries::{AskedQuery, StandingQueries};
use super::slot_finder::SlotFinder;
use crate::messages::NeighborChanges;

const LOOK_AHEAD: usize = 8;

impl StandingQueries {
    /// Takes the answers to [`due`](Self::due), and sends each worker what has changed.
    pub fn take_answers(
        &mut self,
        answers: AnswerTable,
        send: &mut dyn FnMut(usize, NeighborChanges),
    ) {
        self.pacing.iter_mut().for_each(|pacing| pacing.send_piece(&mut self.changes));
        let outgrown = self.forward_crossings();
        let (mut batches, mut locations) = answers.into_parts();
        let names = Vec::from_iter(
            batches.iter_mut().filter(|rows| rows.headers.is_empty()).map(std::mem::take),
        );
        if !names.is_empty() {
            let finder = self.slot_finder.get_or_insert_with(|| SlotFinder::of(&self.by_slot));
            let by_slot = finder.locations_by_slot(&names, &locations);
            locations = self.asked.iter().map(|asked| by_slot[asked.slot as usize]).collect();
        }
        let (first, asked) = (self.cache.add(batches), std::mem::take(&mut self.asked));
        for location in locations.iter_mut().filter(|location| **location != NO_ANSWER) {
            location[0] += first;
        }
        self.lists.reserve(
            asked.iter().filter(|asked| asked.has_spares).map(|asked| asked.k as usize).sum(),
        );
        let (mut is_all, mut is_any_cached) = (self.stale.len() == self.by_slot.len(), false);
        let (mut next, mut list, wants_changes) = (0, Vec::new(), !self.standing.wants_answers);
        for slot in std::mem::take(&mut self.stale) {
            if wants_changes || !is_all {
                self.prefetch_answers(&asked[next..], &locations[next..]);
            }
            let own = asked.get(next).filter(|asked| asked.slot == slot);
            let location = own.map_or(NO_ANSWER, |_| locations[next]);
            next += usize::from(own.is_some());
            let Ok(status) = self.judge(slot, location) else {
                is_all = false;
                continue;
            };
            if wants_changes {
                self.find_changes(slot, location, status);
                self.changes.send_full(send);
            }
            match own.filter(|own| own.has_spares && location != NO_ANSWER) {
                Some(own) => {
                    self.keep_as_list(own, location, &mut list);
                    is_all = false;
                }
                None => {
                    self.lists.remove(slot as usize);
                    self.cache.set(slot as usize, location);
                    is_any_cached |= location != NO_ANSWER;
                }
            }
            self.settle(slot, own.is_some(), location != NO_ANSWER);
        }
        for (slot, status) in self.pacing.iter_mut().flat_map(|pacing| pacing.statuses.drain(..)) {
            self.changes.push_status(&self.by_slot[slot as usize], status);
        }
        // The next tick asks these, and refuses those that are still too large.
        outgrown.into_iter().for_each(|slot| self.mark(slot));
        self.changes.send_all(send);
        self.context.counters.evaluated.add(asked.len() as u64);
        self.context.counters.standing.set(self.slot_by_id.len() as u64);
        if !is_any_cached {
            self.cache.drop_from(first);
        }
        self.tidy(first, is_all);
        // This tick was long anyway, and the next should be short. A service's must all be short.
        if self.regions.is_none() && self.pacing.is_none() && asked.iter().any(|own| own.has_spares)
        {
            self.regions = Some(self.all_regions());
        }
    }

    /// An answer is three dependent loads away: its location, its header and its hits. Each is
    /// fetched some queries before the next is.
    #[inline]
    fn prefetch_answers(&self, asked: &[AskedQuery], locations: &[AnswerLocation]) {
        let Some(far) = asked.get(3 * LOOK_AHEAD) else { return };
        let [near, middle] = [1, 2].map(|steps| asked[steps * LOOK_AHEAD].slot as usize);
        self.prefetch(far.slot);
        self.lists.prefetch_header(far.slot as usize);
        self.cache.prefetch_location(far.slot as usize);
        self.cache.prefetch_header(self.cache.location(middle));
        self.cache.prefetch_header(locations[2 * LOOK_AHEAD]);
        self.lists.prefetch_hits(near);
        self.cache.get(near).prefetch();
        self.cache.at(locations[LOOK_AHEAD]).prefetch();
    }

    /// What the watcher must be told with a new answer, or else why it is not taken.
    #[inline]
    fn judge(
        &mut self,
        slot: u32,
        location: AnswerLocation,
    ) -> Result<Option<WatchStatus>, Verdict> {
        let Some(pacing) = &mut self.pacing else { return Ok(None) };
        let k = &mut self.by_slot[slot as usize].query.k;
        match pacing.judge(slot, *k, (*k).min(self.cache.at(location).len() as u32)) {
            // The slot of a query that has ended is about to lose its id.
            Verdict::Take => Ok(pacing.statuses.pop_if(|last| last.0 == slot).map(|last| last.1)),
            Verdict::AskAgain => Err(Verdict::AskAgain),
            Verdict::Refuse => {
                *k = 0;
                Err(Verdict::Refuse)
            }
        }
    }

    /// Compares a slot's answer with the new one at `location`.
    #[inline]
    fn find_changes(
        &mut self,
        slot: u32,
        location: AnswerLocation,
        mut status: Option<WatchStatus>,
    ) {
        let (standing, cache) = (&self.by_slot[slot as usize], &self.cache);
        let old =
            self.lists.answer(slot as usize).unwrap_or_else(|| hits_of(cache.get(slot as usize)));
        let (hits, arena, records) = hits_of(cache.at(location));
        let new = (&hits[..hits.len().min(standing.query.k as usize)], arena, records);
        match self.pacing.as_mut().filter(|_| old.0.len() + new.0.len() > CHANGES_A_PIECE) {
            None => self.changes.push_difference(standing, old, new),
            Some(pacing) => {
                let answers =
                    [(cache.location(slot as usize), old), (location, new)].map(|(at, hits)| {
                        cache
                            .shared(at, hits.0.len())
                            .unwrap_or_else(|| SharedAnswer::copy_of(hits))
                    });
                let mut held = HeldChanges::between(standing.clone(), answers);
                if held.len() > CHANGES_A_PIECE {
                    pacing.hold((standing.query.k > 0).then_some(slot), held);
                    status = status.is_none().then_some(WatchStatus::Behind);
                } else {
                    held.send_piece(&mut self.changes);
                }
            }
        }
        status.into_iter().for_each(|status| self.changes.push_status(standing, status));
    }

    /// `list` lends its memory.
    #[inline]
    fn keep_as_list(&mut self, asked: &AskedQuery, location: AnswerLocation, list: &mut Vec<Hit>) {
        let (slot, answer) = (asked.slot as usize, self.cache.at(location));
        let (query, (hits, arena)) = (&self.by_slot[slot].query, answer.hits());
        let last = hits.get(asked.k as usize - 1);
        let scope = ListScope {
            centre: answer.centre().expect("only a circle has spares"),
            bound: last.map_or(query.extent.x, |last| last.distance),
            is_complete: last.is_none(),
        };
        list.clear();
        list.extend(
            hits.iter().map(|hit| Hit { id: self.lists.arena.adopt(hit.id, arena), ..*hit }),
        );
        self.lists.set(slot, query.k, scope, list);
        self.cache.set(slot, NO_ANSWER);
    }

    /// Notes that a slot is up to date, or frees it if its query has ended.
    #[inline]
    fn settle(&mut self, slot: u32, was_asked: bool, has_answer: bool) {
        let standing = &mut self.by_slot[slot as usize];
        standing.is_stale = false;
        if !was_asked && !standing.id.is_none() {
            self.slot_by_id.remove(standing.name());
            standing.id = Default::default();
            self.free.push(slot);
            (self.sorted_queries, self.slot_finder) = (None, None);
        } else if was_asked && self.pacing.is_some() && standing.query.is_fixed_area() {
            self.fenced.insert(slot, Default::default());
        } else if was_asked && !has_answer && !standing.query.of.is_none() {
            self.waiting.entry(standing.followed().into()).or_default().insert(slot);
        }
        if self.regions.is_some() {
            let region = self.region(slot as usize);
            self.regions.iter_mut().for_each(|regions| regions.set(slot as usize, region));
        }
    }

    /// Frees the hits that are out of date, given the first batch of this tick, and whether the
    /// cache has every query's answer from it.
    fn tidy(&mut self, first: u32, is_all: bool) {
        self.lists.tidy();
        self.weights.0 += self.cache.weight_from(first);
        if is_all {
            self.cache.drop_before(first);
        } else if self.weights.0 > 2 * self.weights.1 + 2 * self.by_slot.len() + 1024 {
            self.cache.compact();
        } else {
            return;
        }
        self.weights = (self.cache.weight_from(0), self.cache.weight_from(0));
    }
}
