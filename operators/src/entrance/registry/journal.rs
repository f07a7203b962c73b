//! The net move of each object since the indexes last heard.

use nearflow_model::flat::Sparse;
use nearflow_spatial::{FarCorner, InlineStr, Object, Point};

use crate::messages::ObjectExtras;

/// Once more than one object in this many has moved, sending all of them again costs less than a
/// removal and an insertion for each that moved.
const RESEND_ABOVE_ONE_IN: usize = 3;
/// After that many have moved, as in a load, the same is expected again. So recording stops sooner.
const RESEND_AGAIN_ABOVE_ONE_IN: usize = 64;

/// An object's change of position or kind. Either end may be nowhere.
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
    pub(super) fn slot(&self) -> usize {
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
    /// Each object keeps a *bookmark*, which is this plus the row of its move. It only grows, so a
    /// bookmark from an earlier list points at no row, and needs no clearing.
    base: u32,
    /// So much has moved that every object will be sent again, and no list is kept.
    abandoned: bool,
    /// The moves that were not recorded, or were dropped.
    unrecorded: usize,
    /// Whether that was needed last time.
    was_flooded: bool,
}

impl Journal {
    #[inline]
    pub fn has(&self, slot: usize, bookmark: u32) -> bool {
        let change = self.moves.get(bookmark.wrapping_sub(self.base) as usize);
        change.is_some_and(|change| change.slot() == slot)
    }

    /// Notes a move of one of `known` objects, whose `bookmark` this keeps.
    #[inline(always)]
    pub fn record(&mut self, change: Move, old: ObjectExtras, bookmark: &mut u32, known: usize) {
        let one_in = if self.was_flooded { RESEND_AGAIN_ABOVE_ONE_IN } else { RESEND_ABOVE_ONE_IN };
        if self.abandoned {
            self.unrecorded += 1;
            return;
        }
        if self.has(change.slot(), *bookmark) {
            self.moves[bookmark.wrapping_sub(self.base) as usize].to = change.to;
        } else if self.moves.len() * one_in > known + 16 * one_in {
            self.abandon();
        } else {
            self.push(change, old, bookmark);
        }
    }

    /// Notes the first move of an object, however many others have moved.
    #[inline(always)]
    pub fn push(&mut self, change: Move, old: ObjectExtras, bookmark: &mut u32) {
        *bookmark = self.base.wrapping_add(self.moves.len() as u32);
        self.old_kinds.put(self.moves.len(), old.kind);
        self.old_corners.put(self.moves.len(), old.corner);
        self.moves.push(change);
    }

    /// Makes an object's net move end nowhere, so that the main index is without it, and returns
    /// its [`Move::newest`]. This is noted even after [`abandon`](Self::abandon).
    #[inline(always)]
    pub fn withhold(
        &mut self,
        object: Object,
        slot: usize,
        old: ObjectExtras,
        bookmark: &mut u32,
    ) -> &mut u32 {
        if !self.has(slot, *bookmark) {
            self.push(Move::new(object, Point::NOWHERE, slot), old, bookmark);
        }
        let change = &mut self.moves[bookmark.wrapping_sub(self.base) as usize];
        change.to = Point::NOWHERE;
        &mut change.newest
    }

    /// The slots of the objects that are withheld.
    pub fn withheld(&self) -> impl Iterator<Item = usize> {
        self.moves.iter().filter(|change| change.newest > 0).map(Move::slot)
    }

    pub fn moves(&self) -> Option<impl Iterator<Item = (&Move, ObjectExtras)> + Clone> {
        let moves = self.moves.iter().enumerate();
        (!self.abandoned).then(|| {
            moves.map(|(i, change)| {
                (
                    change,
                    ObjectExtras { kind: self.old_kinds.at(i), corner: self.old_corners.at(i) },
                )
            })
        })
    }

    /// Stops recording.
    #[cold]
    pub fn abandon(&mut self) {
        self.unrecorded += self.moves.len();
        self.clear();
        (self.moves, self.abandoned) = (Vec::new(), true);
    }

    /// Starts again, now that there are `known` objects.
    pub fn restart(&mut self, known: usize) {
        self.clear();
        self.was_flooded = std::mem::take(&mut self.unrecorded) > known / RESEND_ABOVE_ONE_IN;
        self.abandoned = false;
    }

    fn clear(&mut self) {
        self.base = self.base.wrapping_add(self.moves.len() as u32);
        self.moves.clear();
        self.old_kinds.clear();
        self.old_corners.clear();
    }
}
