//! The net move of each object since the indexes last heard.

use nearflow_model::flat::Sparse;
use nearflow_spatial::{FarCorner, InlineStr, Object, Point};

use super::paged::Paged;
use super::slot_set::SlotSet;
use crate::messages::ObjectExtras;

/// Once more than one object in this many has moved, sending all of them again costs less than a
/// removal and an insertion for each that moved.
const RESEND_ABOVE_ONE_IN: usize = 3;
/// After that many have moved, as in a load, the same is expected again. So recording stops sooner.
const RESEND_AGAIN_ABOVE_ONE_IN: usize = 64;
/// Moves take room in three places on their way to an index. So no more wait for a query than this
/// many, or than one for so many objects.
const MOST_WAITING: usize = 20_000;
const MOST_WAITING_ONE_IN: usize = 128;

/// Why the indexes have heard of the moves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FlushCause {
    Query,
    /// The list had grown long.
    Backlog,
    /// To balance the workers, or to free memory.
    Upkeep,
}

/// An object's change of position, kind or fields. Either end may be nowhere.
pub(crate) struct Move {
    pub id: InlineStr,
    pub from: Point,
    pub to: Point,
    slot: u32,
    /// For an object that is withheld from the main index: the row of its newest position among the
    /// versions, plus one. Otherwise zero.
    newest: u32,
}

impl Move {
    #[inline(always)]
    pub(super) fn new(Object { id, at }: Object, to: Point, slot: usize) -> Self {
        Self { id, from: at, to, slot: slot as u32, newest: 0 }
    }

    #[inline(always)]
    pub fn slot(&self) -> usize {
        self.slot as usize
    }
}

/// One [`Move`] for each object that has changed since the indexes last heard.
#[derive(Default)]
pub(super) struct Journal {
    moves: Vec<Move>,
    /// By move; [`Sparse`].
    old_kinds: Vec<InlineStr>,
    old_corners: Vec<FarCorner>,
    /// The objects that have a move.
    moved: SlotSet,
    /// Those that have moved again, so that the move's `to` is out of date.
    moved_again: SlotSet,
    has_repeats: bool,
    /// By slot, the row of the object's move. Only versions need it, so it holds just the first
    /// `bookmarked` moves.
    bookmarks: Paged<u32>,
    bookmarked: usize,
    /// The moves of the lists that have been sent since the last query, as they were backlogged.
    sent_early: usize,
    /// So much has moved that every object will be sent again, and no list is kept.
    abandoned: bool,
    /// The moves that were not recorded, or were dropped.
    unrecorded: usize,
    /// Whether that was needed last time.
    was_flooded: bool,
    known_at_restart: usize,
}

impl Journal {
    #[inline(always)]
    pub fn has_move(&self, slot: usize) -> bool {
        self.moved.contains(slot)
    }

    #[inline(always)]
    pub fn has_moves(&self) -> bool {
        !self.moves.is_empty()
    }

    #[inline(always)]
    pub fn prefetch(&self, slot: usize) {
        if self.has_moves() {
            self.moved.prefetch(slot);
            self.bookmarks.prefetch(slot);
        }
    }

    /// Notes a move of one of `known` objects.
    #[inline(always)]
    pub fn record(&mut self, change: impl FnOnce() -> Move, old: ObjectExtras, known: usize) {
        if self.abandoned {
            self.unrecorded += 1;
            return;
        }
        let one_in = if self.was_flooded { RESEND_AGAIN_ABOVE_ONE_IN } else { RESEND_ABOVE_ONE_IN };
        let change = change();
        if self.has_move(change.slot()) {
            self.moved_again.insert(change.slot());
            self.has_repeats = true;
        } else if (self.moves.len() + self.sent_early) * one_in > known + 16 * one_in {
            self.abandon();
        } else {
            self.push(change, old);
        }
    }

    /// Notes the first move of an object, however many others have moved.
    #[inline(always)]
    pub fn push(&mut self, change: Move, old: ObjectExtras) {
        self.moved.insert(change.slot());
        self.old_kinds.put(self.moves.len(), old.kind);
        self.old_corners.put(self.moves.len(), old.corner);
        self.moves.push(change);
    }

    /// Makes an object's net move end nowhere, so that the main index is without it, and returns
    /// its [`Move::newest`]. This is noted even after [`abandon`](Self::abandon).
    #[inline(always)]
    pub fn withhold(&mut self, object: Object, slot: usize, old: ObjectExtras) -> &mut u32 {
        if !self.has_move(slot) {
            self.push(Move::new(object, Point::NOWHERE, slot), old);
        }
        for row in std::mem::replace(&mut self.bookmarked, self.moves.len())..self.moves.len() {
            self.bookmarks.put(self.moves[row].slot(), row as u32);
        }
        let change = &mut self.moves[self.bookmarks.at(slot) as usize];
        change.to = Point::NOWHERE;
        &mut change.newest
    }

    /// Makes the move of each object that has moved again end at its `position`.
    pub fn complete(&mut self, position: impl Fn(usize) -> Point) {
        if self.has_repeats {
            for change in &mut self.moves {
                if self.moved_again.contains(change.slot()) && change.newest == 0 {
                    change.to = position(change.slot());
                }
            }
        }
    }

    /// The slots of the objects that are withheld.
    pub fn withheld(&self) -> impl Iterator<Item = usize> {
        self.moves.iter().filter(|change| change.newest > 0).map(Move::slot)
    }

    pub fn moves(&self) -> Option<&[Move]> {
        (!self.abandoned).then_some(&self.moves)
    }

    #[inline]
    pub fn old_extras(&self, row: usize) -> ObjectExtras {
        ObjectExtras {
            kind: self.old_kinds.at(row),
            corner: self.old_corners.at(row),
            slot: self.moves[row].slot(),
        }
    }

    pub fn is_backlogged(&self, known: usize) -> bool {
        !self.abandoned && self.moves.len() > MOST_WAITING.max(known / MOST_WAITING_ONE_IN)
    }

    /// Stops recording.
    #[cold]
    pub fn abandon(&mut self) {
        self.unrecorded += self.moves.len() + std::mem::take(&mut self.sent_early);
        self.clear();
        (self.moves, self.abandoned) = (Vec::new(), true);
    }

    /// Starts again, now that there are `known` objects.
    pub fn restart(&mut self, known: usize, cause: FlushCause) {
        let is_early = cause == FlushCause::Backlog;
        self.sent_early = if is_early { self.sent_early + self.moves.len() } else { 0 };
        self.clear();
        // A query ends a load, so the objects that were new say nothing of what will follow.
        let new = known.saturating_sub(std::mem::replace(&mut self.known_at_restart, known));
        let loaded = if cause == FlushCause::Query { new } else { 0 };
        let unrecorded = std::mem::take(&mut self.unrecorded).saturating_sub(loaded);
        self.was_flooded = unrecorded > known / RESEND_ABOVE_ONE_IN;
        self.abandoned = false;
    }

    fn clear(&mut self) {
        for change in self.moves.drain(..) {
            self.moved.remove(change.slot());
            self.moved_again.remove(change.slot());
        }
        (self.has_repeats, self.bookmarked) = (false, 0);
        self.old_kinds.clear();
        self.old_corners.clear();
    }
}
