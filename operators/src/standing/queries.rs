//! One worker's standing queries, and which of them are out of date.

use std::rc::Rc;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use nearflow_model::{
    AnswerTable, EventTime, Id, NO_ANSWER, QueryForm, QueryRow, QueryRows, WatchCommands,
    WatchStatus,
};
use nearflow_spatial::{Point, StringArena};
use prefetch_index::prefetch_index;

use super::answer_cache::AnswerCache;
use super::answer_set::{AnswerSet, SortedQueries};
use super::diff::{NeighborDiff, compare, neighbor_diff, status_diff};
use super::held_changes::{HeldChanges, PIECE};
use super::influence::{InfluenceRegion, InfluenceRegions};
use super::pacing::{Pacing, Verdict};
use crate::context::{Context, StandingSettings};
use crate::messages::MoveNotice;
use crate::plan::circle;

const CHANGES_A_BATCH: usize = 1024;
const LOOK_AHEAD: usize = 8;

#[repr(C)]
struct StandingQuery {
    /// With a k of zero once the query has ended.
    query: QueryRow,
    arena: StringArena,
    id: Id,
    home: u16,
    is_stale: bool,
}

pub(super) struct StandingQueries {
    context: Rc<Context>,
    standing: StandingSettings,
    by_slot: Vec<StandingQuery>,
    slot_by_id: HashMap<Id, u32>,
    free: Vec<u32>,
    stale: Vec<u32>,
    /// So much has moved that finding what it affects would cost more than asking everything.
    is_all_stale: bool,
    /// The slots whose answers are awaited, in the order asked.
    asked: Vec<u32>,
    /// The queries that follow each absent object. Any other is within its own circle.
    waiting: HashMap<Id, HashSet<u32>>,
    /// Not kept up while every tick asks everything.
    regions: Option<InfluenceRegions>,
    cache: AnswerCache,
    /// The hits that the cache has room for: now, and when it last held nothing out of date.
    weights: (usize, usize),
    sorted_queries: Option<Arc<SortedQueries>>,
    /// Only in a service.
    pacing: Option<Pacing>,
}

impl StandingQueries {
    pub fn new(context: &Rc<Context>) -> Self {
        Self {
            context: Rc::clone(context),
            standing: context.standing.unwrap_or_default(),
            by_slot: Vec::new(),
            slot_by_id: HashMap::new(),
            free: Vec::new(),
            stale: Vec::new(),
            is_all_stale: false,
            asked: Vec::new(),
            waiting: HashMap::new(),
            regions: None,
            cache: AnswerCache::default(),
            weights: (0, 0),
            sorted_queries: None,
            pacing: context.service.map(|service| Pacing::new(service.most_watched)),
        }
    }

    pub fn apply_commands(&mut self, watch_commands: &WatchCommands) {
        for (id, query) in watch_commands.ids.iter().zip(&watch_commands.queries) {
            self.set(
                watch_commands.arena.str(id),
                query,
                &watch_commands.arena,
                watch_commands.home as u16,
            );
        }
    }

    fn set(&mut self, id: &str, query: &QueryRow, from: &StringArena, home: u16) {
        let mut arena = StringArena::default();
        let standing = StandingQuery {
            query: query.adopted(from, &mut arena),
            arena,
            id: id.into(),
            home,
            is_stale: false,
        };
        let slot = match self.slot_by_id.get(id) {
            Some(&slot) => slot,
            None if query.k == 0 => return,
            None => {
                let slot = self.free.pop().unwrap_or(self.by_slot.len() as u32);
                self.slot_by_id.insert(id.into(), slot);
                self.sorted_queries = None;
                slot
            }
        };
        match self.by_slot.get_mut(slot as usize) {
            Some(old) => {
                let old =
                    std::mem::replace(old, StandingQuery { is_stale: old.is_stale, ..standing });
                if let Some(followers) = self.waiting.get_mut(old.arena.str(&old.query.of)) {
                    followers.remove(&slot);
                    if followers.is_empty() {
                        self.waiting.remove(old.arena.str(&old.query.of));
                    }
                }
            }
            None => self.by_slot.push(standing),
        }
        self.mark(slot);
    }

    fn mark(&mut self, slot: u32) {
        if !std::mem::replace(&mut self.by_slot[slot as usize].is_stale, true) {
            self.stale.push(slot);
        }
    }

    /// Marks the queries that these moves can affect.
    pub fn note(&mut self, notice: &MoveNotice) {
        for object in &notice.presence_changes {
            let k = self.standing.all.filter(|_| object.at.exists()).unwrap_or(0);
            let query = QueryRow {
                at: Point::NOWHERE,
                extent: Point::new(f64::INFINITY, 0.0),
                of: object.id,
                k,
                ..QueryRow::END
            };
            self.set(notice.arena.str(&object.id), &query, &notice.arena, 0);
        }
        self.is_all_stale |= notice.is_everything;
        if self.is_all_stale || notice.paths.is_empty() {
            return;
        }
        for name in notice.arrivals.iter().filter(|_| !self.waiting.is_empty()).collect::<Vec<_>>()
        {
            self.waiting
                .remove(notice.arena.str(name))
                .into_iter()
                .flatten()
                .for_each(|slot| self.mark(slot));
        }
        let mut regions = self.regions.take().unwrap_or_else(|| {
            InfluenceRegions::new((0..self.by_slot.len()).map(|slot| self.region(slot)).collect())
        });
        let affected = regions.affected(&notice.paths, self.standing.wants_answers);
        self.regions = Some(regions);
        for (i, &slot) in affected.iter().enumerate() {
            affected.get(i + 2 * LOOK_AHEAD).inspect(|&&ahead| self.prefetch(ahead));
            self.mark(slot);
        }
    }

    #[inline]
    fn prefetch(&self, slot: u32) {
        let standing = &self.by_slot[slot as usize];
        prefetch_index(std::slice::from_ref(&standing.query), 0);
        prefetch_index(std::slice::from_ref(&standing.query.form), 0);
        prefetch_index(std::slice::from_ref(&standing.is_stale), 0);
    }

    #[inline]
    fn region(&self, slot: usize) -> InfluenceRegion {
        let (mut query, answer) = (self.by_slot[slot].query, self.cache.get(slot));
        if !query.of.is_none() {
            query.at = answer.centre()?;
        }
        (query.k > 0).then(|| circle(self.context.space, query.shape(), query.k, answer.hits().0))
    }

    /// The queries to ask at a tick.
    pub fn due(&mut self) -> QueryRows {
        if std::mem::take(&mut self.is_all_stale) || 4 * self.stale.len() > 3 * self.by_slot.len() {
            self.stale.clear();
            self.stale.extend(0..self.by_slot.len() as u32);
            self.regions = None;
            self.waiting.clear();
            if self.pacing.is_some() {
                // Some may wait for a later tick, and a free slot may be taken meanwhile.
                self.stale.retain(|&slot| !self.by_slot[slot as usize].id.is_empty());
                self.stale.iter().for_each(|&slot| self.by_slot[slot as usize].is_stale = true);
            }
        }
        if let Some(pacing) = &mut self.pacing {
            pacing.choose(&mut self.stale, |slot| self.by_slot[slot as usize].query.k);
        }
        let mut queries = QueryRows {
            now: EventTime::START,
            wants_positions: self.standing.wants_positions,
            ..QueryRows::default()
        };
        queries.rows.reserve(self.stale.len());
        for &slot in &self.stale {
            let standing = &self.by_slot[slot as usize];
            if standing.query.k > 0 {
                let mut query = standing.query.adopted(&standing.arena, &mut queries.arena);
                query.k =
                    self.pacing.as_ref().map_or(query.k, |pacing| query.k.min(pacing.cap(slot)));
                queries.rows.push(query);
                self.asked.push(slot);
            }
        }
        queries
    }

    /// Takes the answers to [`due`](Self::due), and sends what has changed.
    pub fn take_answers(&mut self, answers: AnswerTable, send: &mut dyn FnMut(Vec<NeighborDiff>)) {
        let (batches, locations) = answers.into_parts();
        let first = self.cache.add(batches);
        let shifted = |&[batch, header]: &[u32; 2]| {
            batch
                .checked_add(first)
                .filter(|_| batch != u32::MAX)
                .map_or(NO_ANSWER, |batch| [batch, header])
        };
        let (asked, mut changes, mut regions) =
            (std::mem::take(&mut self.asked), Vec::new(), Vec::new());
        self.pacing.iter_mut().for_each(|pacing| pacing.send_piece(&mut changes));
        let mut is_all = self.stale.len() == self.by_slot.len();
        let (mut next, wants_changes) = (0, !self.standing.wants_answers);
        for slot in std::mem::take(&mut self.stale) {
            // An answer is three dependent loads away: its location, its header and its hits. Each
            // is fetched some queries before the next is.
            if let Some(&[near, .., far]) = asked
                .get(next + LOOK_AHEAD..next + 3 * LOOK_AHEAD)
                .filter(|_| !is_all || wants_changes)
            {
                self.prefetch(far);
                self.cache.prefetch_location(far as usize);
                self.cache
                    .prefetch_header(self.cache.location(asked[next + 2 * LOOK_AHEAD] as usize));
                self.cache.prefetch_header(shifted(&locations[next + 2 * LOOK_AHEAD]));
                self.cache.get(near as usize).prefetch();
                self.cache.at(shifted(&locations[next + LOOK_AHEAD])).prefetch();
            }
            let (standing, is_asked) =
                (&mut self.by_slot[slot as usize], asked.get(next) == Some(&slot));
            let location = if is_asked { shifted(&locations[next]) } else { NO_ANSWER };
            next += usize::from(is_asked);
            let mut status = None;
            if let Some(pacing) = &mut self.pacing {
                let size = self.cache.at(location).len() as u32;
                let verdict = pacing.judge(slot, standing.query.k, size);
                if verdict == Verdict::Refuse {
                    standing.query.k = 0;
                }
                if verdict != Verdict::Take {
                    is_all = false;
                    continue;
                }
                // The slot of a query that has ended is about to lose its id.
                status = pacing.statuses.pop_if(|status| status.0 == slot).map(|status| status.1);
            }
            if wants_changes {
                let is_box = standing.query.form == QueryForm::BOX;
                let (old, new) = (self.cache.get(slot as usize), self.cache.at(location));
                if let Some(pacing) = self.pacing.as_mut().filter(|_| old.len() + new.len() > PIECE)
                {
                    let both = [self.cache.location(slot as usize), location];
                    let (id, answers) = (standing.id.clone(), both.map(|at| self.cache.shared(at)));
                    let mut held = HeldChanges::between(standing.home, id, is_box, answers);
                    if held.len() > PIECE {
                        pacing.hold(is_asked.then_some(slot), held);
                        status = status.is_none().then_some(WatchStatus::Behind);
                    } else {
                        held.send_piece(&mut changes);
                    }
                } else {
                    compare(old, new, |sign, rank| {
                        let (query, answer) =
                            ((standing.home, &standing.id), if sign < 0 { old } else { new });
                        changes.push(neighbor_diff(query, is_box, sign, answer, rank));
                    });
                }
                changes
                    .extend(status.map(|status| status_diff(standing.home, &standing.id, status)));
                if changes.len() >= CHANGES_A_BATCH {
                    send(std::mem::take(&mut changes));
                }
            }
            standing.is_stale = false;
            self.cache.set(slot as usize, location);
            if !is_asked && !standing.id.is_empty() {
                self.slot_by_id.remove(&std::mem::take(&mut standing.id));
                self.free.push(slot);
                self.sorted_queries = None;
            } else if is_asked && location == NO_ANSWER && !standing.query.of.is_none() {
                self.waiting
                    .entry(standing.arena.str(&standing.query.of).into())
                    .or_default()
                    .insert(slot);
            }
            if self.regions.is_some() {
                regions.push((slot, self.region(slot as usize)));
            }
        }
        for (slot, status) in self.pacing.iter_mut().flat_map(|pacing| pacing.statuses.drain(..)) {
            let standing = &self.by_slot[slot as usize];
            changes.push(status_diff(standing.home, &standing.id, status));
        }
        self.regions.iter_mut().for_each(|all| all.set(&regions));
        send(changes);
        self.context.counters.evaluated.add(asked.len() as u64);
        self.context.counters.standing.set(self.slot_by_id.len() as u64);
        self.tidy(first, is_all);
    }

    /// Frees the hits that are out of date, given the first batch of this tick, and whether it
    /// answered every query.
    fn tidy(&mut self, first: u32, is_all: bool) {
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

    /// All the answers, if those are what is wanted.
    pub fn answer_set(&mut self) -> Option<AnswerSet> {
        let sorted = || {
            let mut arena = StringArena::default();
            let named =
                self.by_slot.iter().zip(0..).filter(|(standing, _)| !standing.id.is_empty());
            let mut named: Vec<_> =
                named.map(|(standing, slot)| (arena.add(standing.id.as_bytes()), slot)).collect();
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
