//! What moves do to the standing queries: each changes a neighbour list, or makes a query stale.

use std::hint::select_unpredictable;

use bytemuck::Zeroable;
use nearflow_model::FieldRecord;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{Hit, InlineStr, Point, QueryMetric, StringArena, number};
use prefetch_index::prefetch_index;

use super::neighbor_lists::{ListScope, with_spares};
use super::pacing::MOST_LISTS;
use super::queries::StandingQueries;
use crate::messages::MoveNotice;

/// How many pairs of a query and a move ahead the query's list is fetched.
const LOOK_AHEAD: usize = 8;
/// The most filters that are kept parsed.
const MOST_CONDITIONS: usize = 256;
/// That of an object which is not in a list.
const NO_RANK: usize = usize::MAX;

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
        let Some(pairs) = regions.touched(&moves.paths, &mut self.sorter) else { return false };
        let slot_of = |pair: &u64| (pair >> 32) as usize;
        let mut budget = if self.pacing.is_some() { MOST_LISTS } else { usize::MAX };
        let (mut buffers, mut fetched, mut done) = (Default::default(), 0, 0);
        for own in pairs.chunk_by(|a, b| slot_of(a) == slot_of(b)) {
            done += own.len();
            while fetched < pairs.len().min(done + LOOK_AHEAD) {
                if let Some(far) = pairs.get(fetched + LOOK_AHEAD).map(slot_of) {
                    self.prefetch(far as u32);
                    self.lists.prefetch_header(far);
                    regions.prefetch(far);
                }
                self.lists.prefetch_hits(slot_of(&pairs[fetched]));
                prefetch_index(&moves.paths, number(pairs[fetched]));
                prefetch_index(&moves.ids, number(pairs[fetched]));
                fetched += 1;
            }
            let (slot, paths) = (slot_of(&own[0]), own.iter().map(|&pair| number(pair)));
            let Some((metric, radius)) = regions.get(slot).filter(|_| !self.by_slot[slot].is_stale)
            else {
                continue;
            };
            let is_held =
                self.pacing.as_ref().is_some_and(|pacing| pacing.has_held_changes(slot as u32));
            let is_current = match self.lists.scope(slot) {
                None => !paths
                    .into_iter()
                    .any(|path| self.can_change(slot, &metric, radius, moves.paths[path])),
                Some(_) if budget == 0 || is_held => false,
                Some(scope) => {
                    budget -= 1;
                    let bound = self.update_list(slot, &metric, scope, moves, paths, &mut buffers);
                    bound.inspect(|&bound| regions.shrink(slot, bound)).is_some()
                }
            };
            if !is_current {
                self.mark(slot as u32);
            }
        }
        self.regions = Some(regions);
        true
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
    /// instead, it is left as it was. The two vectors lend their memory.
    #[inline]
    fn update_list(
        &mut self,
        slot: usize,
        metric: &QueryMetric,
        mut scope: ListScope,
        moves: &MoveNotice,
        paths: impl Iterator<Item = usize>,
        [list, earlier]: &mut [Vec<Hit>; 2],
    ) -> Option<f64> {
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
        // The old rank and the new of the last object to move, and how many have.
        let (mut ranks, mut moved, mut first_changed) = ([NO_RANK; 2], 0, NO_RANK);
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
            std::mem::swap(list, earlier);
            let arrival = (after <= scope.bound)
                .then(|| Hit { id: lists.arena.adopt(*id, &moves.arena), distance: after });
            let old = if moved == 0 { lists.all(slot) } else { &earlier[..] };
            let from = old.iter().position(|hit| moves.arena.same(id, &hit.id, &lists.arena));
            (ranks, moved) = (rerank(old, from, arrival, &lists.arena, list), moved + 1);
            first_changed = first_changed.min(ranks[0]).min(ranks[1]);
            // Cutting it only now and then keeps a spare for an object that leaves in the same tick.
            if list.len() > 2 * most {
                scope = cut(list, most, scope);
            }
        }
        if moved == 0 {
            return Some(scope.bound);
        }
        if list.len() < k && !scope.is_complete {
            return None;
        }
        let (scope, size) = (cut(list, most, scope), list.len().min(k));
        if first_changed < k {
            let (old, new) = (lists.answer(slot)?, (&list[..size], &lists.arena, &[][..]));
            match moved {
                1 => self.changes.push_one_move(standing, old, new, ranks),
                _ => self.changes.push_difference(standing, old, new),
            }
            self.pacing.iter_mut().for_each(|pacing| pacing.resize(slot as u32, size as u32));
        }
        lists.set(slot, k as u32, scope, list);
        Some(scope.bound)
    }
}

/// Makes `new` the `old` list without the hit at rank `from`, and with an arrival. Returns the ranks of both.
///
/// One loop writes it, as the copies of a removal and an insertion would have lengths that cannot be predicted.
#[inline(always)]
fn rerank(
    old: &[Hit],
    from: Option<usize>,
    arrival: Option<Hit>,
    arena: &StringArena,
    new: &mut Vec<Hit>,
) -> [usize; 2] {
    let length = old.len() + usize::from(arrival.is_some()) - usize::from(from.is_some());
    let (from, hit) = (from.unwrap_or(NO_RANK), arrival.unwrap_or(Hit::zeroed()));
    let to = arrival.map_or(NO_RANK, |_| {
        let nearer = old.iter().filter(|own| own.distance < hit.distance).count();
        let is_before =
            |own: &&Hit| own.distance == hit.distance && arena.order(&own.id, &hit.id).is_lt();
        let rank = nearer + old[nearer..].iter().take_while(is_before).count();
        rank - usize::from(from < rank)
    });
    new.clear();
    new.extend((0..length).map(|rank| {
        let among_others = rank - usize::from(rank > to);
        let other = old.get(among_others + usize::from(among_others >= from)).unwrap_or(&hit);
        *select_unpredictable(rank == to, &hit, other)
    }));
    [from, to]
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
