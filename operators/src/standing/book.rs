//! One worker's standing queries, and which of them are out of date.

use std::rc::Rc;
use std::sync::Arc;

use hashbrown::HashMap;
use nearflow_spatial::{Hit, Point, Shape, StringArena};
use nearflow_workloads::{QueryRow, QueryRows, Time};
use prefetch_index::prefetch_index;

use super::circles::{InfluenceRegion, InfluenceRegions};
use super::ledger::{AnswerCache, NOWHERE};
use super::roll::{AnswerSet, SortedQueries};
use super::{Id, NeighborDiff, WatchCommands};
use crate::answers::{Answer, Answers};
use crate::atlas::{Context, StandingSettings};
use crate::plan::circle;
use crate::records::MoveNotice;

const CHANGES_A_BATCH: usize = 1024;
const LOOK_AHEAD: usize = 8;

#[repr(C)]
struct StandingQuery {
    /// With a k of zero once the query has ended.
    question: QueryRow,
    text: StringArena,
    id: Id,
    home: u16,
    is_stale: bool,
}

pub(super) struct StandingQueries {
    context: Rc<Context>,
    watching: StandingSettings,
    watches: Vec<StandingQuery>,
    slots: HashMap<Id, u32>,
    free: Vec<u32>,
    stale: Vec<u32>,
    /// So much has moved that finding what it affects would cost more than asking everything.
    is_all_stale: bool,
    /// The slots whose answers are awaited, in the order asked.
    asked: Vec<u32>,
    /// The queries that follow each absent object. Any other is within its own circle.
    waiting: HashMap<Id, Vec<u32>>,
    /// Not kept up while every tick asks everything.
    circles: Option<InfluenceRegions>,
    ledger: AnswerCache,
    /// The ledger's weight now, and when it last held nothing out of date.
    weights: (usize, usize),
    roster: Option<Arc<SortedQueries>>,
}

impl StandingQueries {
    pub fn new(context: &Rc<Context>) -> Self {
        Self {
            context: Rc::clone(context),
            watching: context.watching.unwrap_or_default(),
            watches: Vec::new(),
            slots: HashMap::new(),
            free: Vec::new(),
            stale: Vec::new(),
            is_all_stale: false,
            asked: Vec::new(),
            waiting: HashMap::new(),
            circles: None,
            ledger: AnswerCache::default(),
            weights: (0, 0),
            roster: None,
        }
    }

    pub fn obey(&mut self, orders: &WatchCommands) {
        for (id, question) in orders.ids.iter().zip(&orders.questions) {
            self.set(orders.text.str(id), question, &orders.text, orders.home as u16);
        }
    }

    fn set(&mut self, id: &str, question: &QueryRow, from: &StringArena, home: u16) {
        let mut text = StringArena::default();
        let watch = StandingQuery {
            question: question.moved(from, &mut text),
            text,
            id: id.into(),
            home,
            is_stale: false,
        };
        let slot = match self.slots.get(id) {
            Some(&slot) => slot,
            None if question.k == 0 => return,
            None => {
                let slot = self.free.pop().unwrap_or(self.watches.len() as u32);
                self.slots.insert(id.into(), slot);
                self.roster = None;
                slot
            }
        };
        match self.watches.get_mut(slot as usize) {
            Some(old) => {
                let old = std::mem::replace(old, StandingQuery { is_stale: old.is_stale, ..watch });
                if let Some(followers) = self.waiting.get_mut(old.text.str(&old.question.of)) {
                    followers.retain(|&follower| follower != slot);
                    if followers.is_empty() {
                        self.waiting.remove(old.text.str(&old.question.of));
                    }
                }
            }
            None => self.watches.push(watch),
        }
        self.mark(slot);
    }

    fn mark(&mut self, slot: u32) {
        if !std::mem::replace(&mut self.watches[slot as usize].is_stale, true) {
            self.stale.push(slot);
        }
    }

    /// Marks the queries that these moves can affect.
    pub fn note(&mut self, moved: &MoveNotice) {
        for object in &moved.comings_and_goings {
            let k = self.watching.all.filter(|_| object.at.exists()).unwrap_or(0);
            let question = QueryRow {
                at: Point::NOWHERE,
                extent: Point::new(f64::INFINITY, 0.0),
                of: object.name,
                k,
                ..QueryRow::END
            };
            self.set(moved.text.str(&object.name), &question, &moved.text, 0);
        }
        self.is_all_stale |= moved.is_everything;
        if self.is_all_stale || moved.paths.is_empty() {
            return;
        }
        for name in moved.arrivals.iter().filter(|_| !self.waiting.is_empty()).collect::<Vec<_>>() {
            self.waiting
                .remove(moved.text.str(name))
                .into_iter()
                .flatten()
                .for_each(|slot| self.mark(slot));
        }
        let mut circles = self.circles.take().unwrap_or_else(|| {
            InfluenceRegions::new((0..self.watches.len()).map(|slot| self.circle(slot)).collect())
        });
        let affected = circles.affected(&moved.paths, self.watching.wants_answers);
        self.circles = Some(circles);
        for (place, &slot) in affected.iter().enumerate() {
            affected.get(place + 2 * LOOK_AHEAD).inspect(|&&ahead| self.prefetch(ahead));
            self.mark(slot);
        }
    }

    #[inline]
    fn prefetch(&self, slot: u32) {
        let watch = &self.watches[slot as usize];
        prefetch_index(std::slice::from_ref(&watch.question), 0);
        prefetch_index(std::slice::from_ref(&watch.question.form), 0);
        prefetch_index(std::slice::from_ref(&watch.is_stale), 0);
    }

    #[inline]
    fn circle(&self, slot: usize) -> InfluenceRegion {
        let (mut question, answer) = (self.watches[slot].question, self.ledger.get(slot));
        if !question.of.is_none() {
            question.at = answer.centre()?;
        }
        (question.k > 0)
            .then(|| circle(self.context.space, question.shape(), question.k, answer.hits().0))
    }

    /// The queries to ask at a tick.
    pub fn due(&mut self) -> QueryRows {
        if std::mem::take(&mut self.is_all_stale) || 4 * self.stale.len() > 3 * self.watches.len() {
            self.stale.clear();
            self.stale.extend(0..self.watches.len() as u32);
            self.circles = None;
            self.waiting.clear();
        }
        let mut questions =
            QueryRows { now: Time::START, places: self.watching.places, ..QueryRows::default() };
        questions.rows.reserve(self.stale.len());
        for &slot in &self.stale {
            let watch = &self.watches[slot as usize];
            if watch.question.k > 0 {
                questions.rows.push(watch.question.moved(&watch.text, &mut questions.text));
                self.asked.push(slot);
            }
        }
        questions
    }

    /// Takes the answers to [`due`](Self::due), and sends what has changed.
    pub fn absorb(&mut self, answers: Answers, send: &mut dyn FnMut(Vec<NeighborDiff>)) {
        let (batches, places) = answers.into_parts();
        let first = self.ledger.add(batches);
        let shifted = |&[batch, head]: &[u32; 2]| {
            batch
                .checked_add(first)
                .filter(|_| batch != u32::MAX)
                .map_or(NOWHERE, |batch| [batch, head])
        };
        let (asked, mut changes, mut circles) =
            (std::mem::take(&mut self.asked), Vec::new(), Vec::new());
        let is_all = self.stale.len() == self.watches.len();
        let (mut next, wants_changes) = (0, !self.watching.wants_answers);
        for slot in std::mem::take(&mut self.stale) {
            // Each step reads what the one before has fetched: a place, a head, and the hits.
            if let Some(&[near, .., far]) = asked
                .get(next + LOOK_AHEAD..next + 3 * LOOK_AHEAD)
                .filter(|_| !is_all || wants_changes)
            {
                self.prefetch(far);
                self.ledger.prefetch_place(far as usize);
                self.ledger.prefetch_head(self.ledger.place(asked[next + 2 * LOOK_AHEAD] as usize));
                self.ledger.prefetch_head(shifted(&places[next + 2 * LOOK_AHEAD]));
                self.ledger.get(near as usize).prefetch();
                self.ledger.at(shifted(&places[next + LOOK_AHEAD])).prefetch();
            }
            let (watch, is_asked) =
                (&mut self.watches[slot as usize], asked.get(next) == Some(&slot));
            let place = if is_asked { shifted(&places[next]) } else { NOWHERE };
            next += usize::from(is_asked);
            if wants_changes {
                compare(watch, self.ledger.get(slot as usize), self.ledger.at(place), &mut changes);
                if changes.len() >= CHANGES_A_BATCH {
                    send(std::mem::take(&mut changes));
                }
            }
            watch.is_stale = false;
            self.ledger.set(slot as usize, place);
            if !is_asked && !watch.id.is_empty() {
                self.slots.remove(&std::mem::take(&mut watch.id));
                self.free.push(slot);
                self.roster = None;
            } else if is_asked && place == NOWHERE && !watch.question.of.is_none() {
                self.waiting
                    .entry(watch.text.str(&watch.question.of).into())
                    .or_default()
                    .push(slot);
            }
            if self.circles.is_some() {
                circles.push((slot, self.circle(slot as usize)));
            }
        }
        self.circles.iter_mut().for_each(|all| all.set(&circles));
        send(changes);
        self.context.counters.evaluated.add(asked.len() as u64);
        self.context.counters.standing.set(self.slots.len() as u64);
        self.tidy(first, is_all);
    }

    /// Frees the hits that are out of date, given the first batch of this tick, and whether it
    /// answered every query.
    fn tidy(&mut self, first: u32, is_all: bool) {
        self.weights.0 += self.ledger.weight_from(first);
        if is_all {
            self.ledger.drop_before(first);
        } else if self.weights.0 > 2 * self.weights.1 + 2 * self.watches.len() + 1024 {
            self.ledger.compact();
        } else {
            return;
        }
        self.weights = (self.ledger.weight_from(0), self.ledger.weight_from(0));
    }

    /// All the answers, if those are what is wanted.
    pub fn roll(&mut self) -> Option<AnswerSet> {
        let sorted = || {
            let mut text = StringArena::default();
            let named = self.watches.iter().zip(0..).filter(|(watch, _)| !watch.id.is_empty());
            let mut named: Vec<_> =
                named.map(|(watch, slot)| (text.name(watch.id.as_bytes()), slot)).collect();
            named.sort_unstable_by(|a, b| text.order(&a.0, &b.0));
            let (ids, slots) = named.into_iter().unzip();
            Arc::new(SortedQueries { ids, slots, text })
        };
        self.watching.wants_answers.then(|| AnswerSet {
            roster: Arc::clone(self.roster.get_or_insert_with(sorted)),
            ledger: self.ledger.clone(),
        })
    }
}

/// Appends who has left and who has entered.
fn compare(
    watch: &StandingQuery,
    old: Answer<'_>,
    new: Answer<'_>,
    changes: &mut Vec<NeighborDiff>,
) {
    let is_box = matches!(watch.question.shape(), Shape::Box(_));
    let (mut old, mut new) = (old.hits(), new.hits());
    // Most answers differ only in the middle.
    let is_same = |(a, b): &(&Hit, &Hit)| old.1.same(&a.name, &b.name, new.1);
    let start = old.0.iter().zip(new.0).take_while(is_same).count();
    let end =
        old.0[start..].iter().rev().zip(new.0[start..].iter().rev()).take_while(is_same).count();
    (old.0, new.0) = (&old.0[start..old.0.len() - end], &new.0[start..new.0.len() - end]);
    for (sign, (these, own), (those, theirs)) in [(-1, old, new), (1, new, old)] {
        // Comparing each with each is fastest for the usual k, and quadratic for a wide geofence.
        let many: Option<hashbrown::HashSet<&[u8]>> =
            (those.len() > 32).then(|| those.iter().map(|hit| theirs.bytes(&hit.name)).collect());
        let is_kept = |hit: &Hit| match &many {
            Some(many) => many.contains(own.bytes(&hit.name)),
            None => those
                .iter()
                .fold(false, |any, other| any | own.same(&hit.name, &other.name, theirs)),
        };
        for hit in these.iter().filter(|hit| !is_kept(hit)) {
            let distance = if is_box || sign < 0 { f64::NAN } else { hit.distance };
            changes.push((
                (watch.home, watch.id.clone(), own.str(&hit.name).into()),
                (sign, distance.to_bits() as i64),
            ));
        }
    }
}
