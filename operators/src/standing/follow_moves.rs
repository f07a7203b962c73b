//! What moves do to the standing queries: each changes a neighbour list, or makes a query stale.

use nearflow_model::FieldRecord;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{Hit, InlineStr, Point, QueryMetric, number};
use prefetch_index::prefetch_index;

use super::neighbor_lists::{ListScope, with_spares};
use super::pacing::MOST_LISTS;
use super::queries::StandingQueries;
use super::rerank::{NO_RANK, RankChange};
use crate::messages::MoveNotice;

/// How many pairs of a query and a move ahead the query's list is fetched.
const LOOK_AHEAD: usize = 8;
/// The most filters that are kept parsed.
const MOST_CONDITIONS: usize = 256;

/// The slot of a pair of a query and a move.
#[inline(always)]
fn slot_of(pair: &u64) -> usize {
    (pair >> 32) as usize
}

/// The distances of a path's ends. NaN for one that is nowhere, or outside a box.
#[inline(always)]
fn distances(metric: &QueryMetric, path: [Point; 2]) -> [f64; 2] {
    let distance = |end: Point| if end.exists() { metric.distance(end) } else { f64::NAN };
    [distance(path[0]), distance(path[1])]
}

impl StandingQueries {
    /// Takes in the moves since the last tick. False if asking every query would cost less.
    pub(super) fn follow(&mut self, moves: &MoveNotice) -> bool {
        self.wake_followers(moves);
        let mut regions = self.regions.take().unwrap_or_else(|| self.all_regions());
        let Some(mut pairs) = regions.touched(&moves.paths, &mut self.sorter) else { return false };
        self.drop_distant(&mut pairs, moves);
        let mut budget = if self.pacing.is_some() { MOST_LISTS } else { usize::MAX };
        let (mut list, mut fetched, mut done) = (Default::default(), 0, 0);
        let mut shrunk = Vec::new();
        for own in pairs.chunk_by(|a, b| slot_of(a) == slot_of(b)) {
            done += own.len();
            while fetched < pairs.len().min(done + LOOK_AHEAD) {
                if let Some(far) = pairs.get(fetched + LOOK_AHEAD).map(slot_of) {
                    prefetch_index(std::slice::from_ref(&self.by_slot[far].id), 0);
                    self.lists.prefetch_header(far);
                }
                match slot_of(&pairs[fetched]) {
                    near if self.lists.scope(near).is_some() => self.lists.prefetch_hits(near),
                    near => regions.prefetch(near),
                }
                prefetch_index(&moves.paths, number(pairs[fetched]));
                prefetch_index(&moves.ids, number(pairs[fetched]));
                fetched += 1;
            }
            let (slot, paths) = (slot_of(&own[0]), own.iter().map(|&pair| number(pair)));
            if self.by_slot[slot].is_stale {
                continue;
            }
            let is_held =
                self.pacing.as_ref().is_some_and(|pacing| pacing.has_held_changes(slot as u32));
            let is_current = match self.lists.scope(slot) {
                None => regions.get(slot).is_none_or(|(metric, radius)| {
                    !paths
                        .into_iter()
                        .any(|path| self.can_change(slot, &metric, radius, moves.paths[path]))
                }),
                Some(_) if budget == 0 || is_held => false,
                Some(scope) => {
                    budget -= 1;
                    let bound = self.update_list(slot, scope, moves, paths, &mut list);
                    shrunk.extend(
                        bound.filter(|&bound| bound < scope.bound).map(|bound| (slot, bound)),
                    );
                    bound.is_some()
                }
            };
            if !is_current {
                self.mark(slot as u32);
            }
        }
        regions.shrink(&shrunk);
        self.regions = Some(regions);
        true
    }

    /// Drops the pairs whose move is outside its query's neighbour list at both ends, as a box holds more than a
    /// circle. Here that needs no branch, and spares fetching the hits.
    fn drop_distant(&self, pairs: &mut Vec<u64>, moves: &MoveNotice) {
        let mut kept = 0;
        for nth in 0..pairs.len() {
            if let Some(ahead) = pairs.get(nth + 2 * LOOK_AHEAD) {
                self.lists.prefetch_header(slot_of(ahead));
                prefetch_index(&moves.paths, number(*ahead));
            }
            let pair = pairs[nth];
            pairs[kept] = pair;
            kept += usize::from(self.lists.scope(slot_of(&pair)).is_none_or(|scope| {
                let metric = QueryMetric::around(self.context.space, scope.centre);
                let limit = metric.score_limit(scope.bound);
                let [from, to] = moves.paths[number(pair)];
                (metric.score(from) <= limit) | (metric.score(to) <= limit)
            }));
        }
        pairs.truncate(kept);
    }

    /// Marks the queries that follow an object which has appeared.
    fn wake_followers(&mut self, moves: &MoveNotice) {
        if self.waiting.is_empty() {
            return;
        }
        for (_, id) in moves.paths.iter().zip(&moves.ids).filter(|(path, _)| !path[0].exists()) {
            let followers = self.waiting.remove(moves.arena.str(id));
            followers.into_iter().flatten().for_each(|slot| self.mark(slot));
        }
    }

    /// Whether a path can change an answer that has no list. Unless distances or fields matter, one that stays
    /// inside the circle cannot, as the circle holds the same objects afterwards.
    #[inline]
    fn can_change(&self, slot: usize, metric: &QueryMetric, radius: f64, path: [Point; 2]) -> bool {
        let ends = distances(metric, path);
        // On the rim, ids decide. At the centre may be the object that the query follows.
        let stays = match metric {
            QueryMetric::Box(_) => ends == [0.0; 2],
            _ => ends.iter().all(|&end| 0.0 < end && end < radius),
        };
        let distances_matter = self.standing.wants_answers || self.standing.wants_distances;
        ends.iter().any(|&end| end <= radius)
            && (distances_matter || !stays || !self.by_slot[slot].selector().is_kind_alone())
    }

    /// Applies these `paths` to a slot's list, and returns its new bound. If it needs a search
    /// instead, it is left as it was. `list` lends its memory.
    #[inline]
    fn update_list(
        &mut self,
        slot: usize,
        mut scope: ListScope,
        moves: &MoveNotice,
        paths: impl ExactSizeIterator<Item = usize>,
        list: &mut Vec<Hit>,
    ) -> Option<f64> {
        let metric = &QueryMetric::around(self.context.space, scope.centre);
        let (standing, lists) = (&self.by_slot[slot], &mut self.lists);
        let is =
            |own: &InlineStr, theirs: &InlineStr| standing.arena.same(own, theirs, &moves.arena);
        let selector = standing.selector();
        if self.conditions.len() > MOST_CONDITIONS {
            self.conditions.clear();
        }
        let condition = (!selector.filter.is_empty()).then(|| {
            let known = self.conditions.entry_ref(standing.arena.bytes(&standing.query.selector));
            &*known.or_insert_with(|| selector.condition().expect("it has a filter"))
        });
        let (k, most) = (standing.query.k as usize, with_spares(standing.query.k) as usize);
        let (is_alone, mut is_copied, mut first_changed) = (paths.len() == 1, false, NO_RANK);
        for path in paths {
            let ([before, mut after], id) =
                (distances(metric, moves.paths[path]), &moves.ids[path]);
            if !(before <= scope.bound || after <= scope.bound) {
                continue;
            }
            if is(&standing.query.of, id) {
                return None;
            }
            if !selector.kind.is_empty()
                && selector.kind != moves.arena.bytes(&moves.kinds.at(path))
            {
                continue;
            }
            if condition.is_some_and(|condition| !condition.passes(FieldRecord(moves.record(path))))
            {
                after = f64::NAN;
            }
            // Other objects on the rim may be missing from the list, and may come before this one.
            if after == scope.bound && !scope.is_complete {
                return None;
            }
            let arrival = (after <= scope.bound)
                .then(|| Hit { id: lists.arena.adopt(*id, &moves.arena), distance: after });
            let old = if is_copied { &list[..] } else { lists.all(slot) };
            let from = old.iter().position(|hit| moves.arena.same(id, &hit.id, &lists.arena));
            let change = RankChange::of(old, from, arrival, &lists.arena);
            let length = change.length_after(old.len());
            // Most lists hear one move, which needs no copy to compare with.
            if is_alone
                && (length >= k || scope.is_complete)
                && lists.has_room(slot, length.min(most))
            {
                self.changes.push_one_move(standing, (old, &lists.arena, &[]), change);
                self.pacing
                    .iter_mut()
                    .for_each(|pacing| pacing.resize(slot as u32, length.min(k) as u32));
                return Some(lists.rerank(slot, change, most));
            }
            if !std::mem::replace(&mut is_copied, true) {
                lists.all(slot).clone_into(list);
            }
            list.resize(list.len().max(length), change.hit);
            change.apply(list);
            list.truncate(length);
            first_changed = first_changed.min(change.from).min(change.to);
            // Cutting it only now and then keeps a spare for an object that leaves in the same tick.
            if list.len() > 2 * most {
                scope = cut(list, most, scope);
            }
        }
        if !is_copied {
            return Some(scope.bound);
        }
        if list.len() < k && !scope.is_complete {
            return None;
        }
        let (scope, size) = (cut(list, most, scope), list.len().min(k));
        if first_changed < k {
            self.changes.push_difference(
                standing,
                lists.answer(slot)?,
                (&list[..size], &lists.arena, &[]),
            );
            self.pacing.iter_mut().for_each(|pacing| pacing.resize(slot as u32, size as u32));
        }
        lists.set(slot, k as u32, scope, list);
        Some(scope.bound)
    }
}

/// Keeps the first `most` of a list, and returns what those cover.
#[inline]
fn cut(list: &mut Vec<Hit>, most: usize, scope: ListScope) -> ListScope {
    if list.len() <= most {
        return scope;
    }
    list.truncate(most);
    ListScope { bound: list[most - 1].distance, is_complete: false, ..scope }
}
