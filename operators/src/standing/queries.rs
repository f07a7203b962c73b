//! One worker's standing queries, and which of them are out of date.

use std::rc::Rc;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use nearflow_model::{
    Condition, Crossings, Details, EventTime, Id, QueryForm, QueryRow, QueryRows, WatchCommands,
};
use nearflow_spatial::{InlineStr, Point, QueryMetric, RadixSorter, StringArena};
use prefetch_index::prefetch_index;

use super::answer_cache::AnswerCache;
use super::answer_set::{AnswerSet, SortedQueries};
use super::change_batches::ChangeBatches;
use super::influence::{InfluenceRegion, InfluenceRegions};
use super::neighbor_lists::{MOST_K_WITH_SPARES, NeighborLists, with_spares};
use super::pacing::Pacing;
use super::query::StandingQuery;
use super::slot_finder::SlotFinder;
use crate::context::{Context, StandingSettings};
use crate::messages::MoveNotice;
use crate::plan::circle;

/// Once this many moves for each query wait for a tick, they are dropped, and it asks them all.
const MOST_MOVES_PER_QUERY: usize = 4;

/// The objects that have crossed since an answer was cached: each with its record, or with none if it has left.
type CrossedObjects = HashMap<Id, Option<Box<[u8]>>>;

/// A query whose answer is awaited.
pub(super) struct AskedQuery {
    pub slot: u32,
    /// The hits that were asked for.
    pub k: u32,
    pub has_spares: bool,
}

pub(super) struct StandingQueries {
    pub(super) context: Rc<Context>,
    pub(super) standing: StandingSettings,
    pub(super) by_slot: Vec<StandingQuery>,
    pub(super) slot_by_id: HashMap<Id, u32>,
    pub(super) free: Vec<u32>,
    pub(super) stale: Vec<u32>,
    /// The moves since the last tick, in order.
    moves: MoveNotice,
    /// Whether the last tick had too many moves to follow.
    was_flooded: bool,
    /// The k of all, while the queries are just the objects and the indexes can make them.
    self_join: Option<u32>,
    selector_of_all: Vec<u8>,
    /// In the order asked.
    pub(super) asked: Vec<AskedQuery>,
    /// The queries that follow each absent object. Any other is within its own circle.
    pub(super) waiting: HashMap<Id, HashSet<u32>>,
    /// Not kept up while every tick asks everything.
    pub(super) regions: Option<InfluenceRegions>,
    /// A query's answer is in one of these two.
    pub(super) lists: NeighborLists,
    pub(super) cache: AnswerCache,
    /// The hits that the cache has room for: now, and when it last held nothing out of date.
    pub(super) weights: (usize, usize),
    pub(super) changes: ChangeBatches,
    pub(super) sorted_queries: Option<Arc<SortedQueries>>,
    pub(super) slot_finder: Option<SlotFinder>,
    /// By selector, the filters that moves have lately been tested by.
    pub(super) conditions: HashMap<Vec<u8>, Condition>,
    pub(super) sorter: RadixSorter,
    /// Only in a service.
    pub(super) pacing: Option<Pacing>,
    /// By slot, the queries that hear from a fence.
    pub(super) fenced: HashMap<u32, CrossedObjects>,
    /// By epoch, since the last tick.
    pub(super) crossings: Vec<Vec<Crossings>>,
    /// Those that wait for their query's first answer to be sent.
    pub(super) held_crossings: Crossings,
}

impl StandingQueries {
    pub fn new(context: &Rc<Context>) -> Self {
        let standing = context.standing.unwrap_or_default();
        Self {
            context: Rc::clone(context),
            standing,
            by_slot: Vec::new(),
            slot_by_id: HashMap::new(),
            free: Vec::new(),
            stale: Vec::new(),
            moves: MoveNotice::default(),
            was_flooded: false,
            self_join: standing.all.filter(|_| context.plan.index(0).piecewise().is_some()),
            selector_of_all: Vec::new(),
            asked: Vec::new(),
            waiting: HashMap::new(),
            regions: None,
            lists: NeighborLists::default(),
            cache: AnswerCache::default(),
            weights: (0, 0),
            changes: ChangeBatches::new(context.workers, standing.wants_distances),
            sorted_queries: None,
            slot_finder: None,
            conditions: HashMap::new(),
            sorter: RadixSorter::default(),
            fenced: HashMap::new(),
            crossings: Vec::new(),
            held_crossings: Crossings::default(),
            pacing: context.service.map(|service| Pacing::new(service.most_watched)),
        }
    }

    pub fn apply_commands(
        &mut self,
        WatchCommands { ids, queries, arena, selector_of_all, home, .. }: &WatchCommands,
    ) {
        self.self_join.take_if(|_| !ids.is_empty() || !selector_of_all.is_empty());
        if !selector_of_all.is_empty() {
            self.selector_of_all.clone_from(selector_of_all);
            self.by_slot.iter_mut().for_each(|standing| standing.select(selector_of_all));
            (0..self.by_slot.len() as u32).for_each(|slot| self.mark(slot));
        }
        ids.iter().zip(queries).for_each(|(id, query)| self.set(id, query, arena, *home as u16));
    }

    fn set(&mut self, id: &InlineStr, query: &QueryRow, from: &StringArena, home: u16) {
        let mut arena = StringArena::default();
        let (query, id) = (query.adopted(from, &mut arena), arena.adopt(*id, from));
        let mut standing = StandingQuery { query, arena, padding: 0, id, home, is_stale: false };
        if !self.selector_of_all.is_empty() {
            standing.select(&self.selector_of_all);
        }
        let slot = match self.slot_by_id.get(standing.name()) {
            Some(&slot) => slot,
            None if query.k == 0 => return,
            None => {
                let slot = self.free.pop().unwrap_or(self.by_slot.len() as u32);
                self.slot_by_id.insert(standing.name().into(), slot);
                (self.sorted_queries, self.slot_finder) = (None, None);
                slot
            }
        };
        self.unfence(slot);
        match self.by_slot.get_mut(slot as usize) {
            Some(old) => {
                let old =
                    std::mem::replace(old, StandingQuery { is_stale: old.is_stale, ..standing });
                if let Some(followers) = self.waiting.get_mut(old.followed()) {
                    followers.remove(&slot);
                    if followers.is_empty() {
                        self.waiting.remove(old.followed());
                    }
                }
            }
            None => self.by_slot.push(standing),
        }
        self.mark(slot);
    }

    pub(super) fn mark(&mut self, slot: u32) {
        if !std::mem::replace(&mut self.by_slot[slot as usize].is_stale, true) {
            self.stale.push(slot);
        }
    }

    /// Keeps these moves for the next tick.
    pub fn note(&mut self, notice: &MoveNotice) {
        for object in &notice.presence_changes {
            let k = self.standing.all.filter(|_| object.at.exists()).unwrap_or(0);
            let query = QueryRow::neighbors_of(object.id, Point::NOWHERE, k);
            self.set(&object.id, &query, &notice.arena, 0);
        }
        let most = MOST_MOVES_PER_QUERY * self.by_slot.len() + 64 * self.context.workers;
        if notice.is_everything || self.moves.is_everything || self.moves.paths.len() > most {
            self.moves = MoveNotice { is_everything: true, ..MoveNotice::default() };
            return;
        }
        self.moves.extend(notice);
    }

    #[inline]
    pub(super) fn prefetch(&self, slot: u32) {
        let standing = &self.by_slot[slot as usize];
        prefetch_index(std::slice::from_ref(&standing.query), 0);
        prefetch_index(std::slice::from_ref(&standing.is_stale), 0);
    }

    #[inline]
    pub(super) fn region(&self, slot: usize) -> InfluenceRegion {
        if self.fenced.contains_key(&(slot as u32)) {
            return None;
        }
        if let Some(scope) = self.lists.scope(slot) {
            return Some((QueryMetric::around(self.context.space, scope.centre), scope.bound));
        }
        let (mut query, answer) = (self.by_slot[slot].query, self.cache.get(slot));
        if !query.of.is_none() {
            query.at = answer.centre()?;
        }
        (query.k > 0).then(|| circle(self.context.space, query.shape(), query.k, answer.hits().0))
    }

    pub(super) fn all_regions(&self) -> InfluenceRegions {
        InfluenceRegions::new((0..self.by_slot.len()).map(|slot| self.region(slot)).collect())
    }

    /// Brings the neighbour lists up to date, and returns the other queries that a tick must ask.
    pub fn due(&mut self) -> QueryRows {
        let moves = std::mem::take(&mut self.moves);
        let is_flooded = moves.is_everything || !(moves.paths.is_empty() || self.follow(&moves));
        if is_flooded || 4 * self.stale.len() > 3 * self.by_slot.len() {
            self.mark_all();
        }
        // Spares are wasted if the next tick is flooded too, which is likely after two that were.
        let floods_on = std::mem::replace(&mut self.was_flooded, is_flooded) && is_flooded;
        let wants_spares = !(floods_on || self.standing.wants_answers);
        if let Some(pacing) = &mut self.pacing {
            pacing.choose(&mut self.stale, |slot| self.by_slot[slot as usize].query.k);
        }
        let mut queries = QueryRows {
            now: EventTime::START,
            wants_positions: self.standing.wants_positions,
            ..QueryRows::default()
        };
        self.asked.reserve(self.stale.len());
        let asks_all =
            !wants_spares && self.pacing.is_none() && self.stale.len() == self.by_slot.len();
        if asks_all && self.standing.wants_answers {
            // Nothing will be compared with the old answers, so the new can have their memory.
            (self.cache, self.weights) = Default::default();
        }
        if let Some(k) = self.self_join.filter(|_| asks_all) {
            let present =
                self.stale.iter().filter(|&&slot| self.by_slot[slot as usize].query.k > 0);
            self.asked.extend(present.map(|&slot| AskedQuery { slot, k, has_spares: false }));
            queries.rows.push(QueryRow { k, form: QueryForm::SELF_JOIN, ..QueryRow::END });
            return queries;
        }
        queries.rows.reserve(self.stale.len());
        for &slot in &self.stale {
            let standing = &self.by_slot[slot as usize];
            if standing.query.k > 0 {
                let query = standing.query.adopted(&standing.arena, &mut queries.arena);
                // A list has no room for details, and cannot test a polygon.
                let has_spares = wants_spares
                    && query.k <= MOST_K_WITH_SPARES
                    && !standing.is_box()
                    && standing.selector().polygon.is_empty()
                    && standing.selector().details == Details::NONE;
                let k = if has_spares { with_spares(query.k) } else { query.k };
                let k = self.pacing.as_ref().map_or(k, |pacing| k.min(pacing.cap(slot)));
                queries.rows.push(QueryRow { k, ..query });
                self.asked.push(AskedQuery { slot, k, has_spares });
            }
        }
        queries
    }

    fn mark_all(&mut self) {
        self.stale.clear();
        self.stale.extend(0..self.by_slot.len() as u32);
        self.regions = None;
        self.waiting.clear();
        if self.pacing.is_some() {
            // Some may wait for a later tick, and a free slot may be taken meanwhile.
            self.stale.retain(|slot| {
                !self.by_slot[*slot as usize].id.is_none() && !self.fenced.contains_key(slot)
            });
            self.stale.iter().for_each(|&slot| self.by_slot[slot as usize].is_stale = true);
        }
    }

    /// All the answers, if those are what is wanted.
    pub fn answer_set(&mut self) -> Option<AnswerSet> {
        let sorted = || {
            let mut arena = StringArena::default();
            let named = self.by_slot.iter().zip(0..).filter(|(standing, _)| !standing.id.is_none());
            let mut named: Vec<_> = named
                .map(|(standing, slot)| (arena.adopt(standing.id, &standing.arena), slot))
                .collect();
            named.sort_unstable_by(|a, b| arena.order(&a.0, &b.0));
            let (ids, slots) = named.into_iter().unzip();
            Arc::new(SortedQueries { ids, slots, arena })
        };
        self.standing.wants_answers.then(|| AnswerSet {
            sorted_queries: Arc::clone(self.sorted_queries.get_or_insert_with(sorted)),
            cache: self.cache.clone(),
        })
    }
}
