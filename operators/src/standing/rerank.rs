//! What one move does to the order of a neighbour list.

use bytemuck::Zeroable;
use nearflow_spatial::{Hit, StringArena};

/// That of an object which is not in a list.
pub(super) const NO_RANK: usize = usize::MAX;

/// An object's rank before a move and after it.
#[derive(Clone, Copy)]
pub(super) struct RankChange {
    pub from: usize,
    pub to: usize,
    /// Its new hit, if it has a new rank.
    pub hit: Hit,
}

impl RankChange {
    /// For the object that is at rank `from` of `list`, and that comes back as `arrival`. Long ids are in `arena`.
    #[inline(always)]
    pub fn of(
        list: &[Hit],
        from: Option<usize>,
        arrival: Option<Hit>,
        arena: &StringArena,
    ) -> Self {
        let from = from.unwrap_or(NO_RANK);
        let Some(hit) = arrival else { return Self { from, to: NO_RANK, hit: Hit::zeroed() } };
        let nearer = list.iter().filter(|own| own.distance < hit.distance).count();
        let is_before =
            |own: &&Hit| own.distance == hit.distance && arena.order(&own.id, &hit.id).is_lt();
        let rank = nearer + list[nearer..].iter().take_while(is_before).count();
        Self { from, to: rank - usize::from(from < rank), hit }
    }

    /// The new length of a list that had this many hits.
    #[inline(always)]
    pub fn length_after(&self, length: usize) -> usize {
        length + usize::from(self.to != NO_RANK) - usize::from(self.from != NO_RANK)
    }

    /// Applies it to the list that `room` starts with. That must have the list's old length or its new, whichever is
    /// greater. If it is one short of the new, the farthest hit is left out.
    #[inline(always)]
    pub fn apply(&self, room: &mut [Hit]) {
        let Some(last) = room.len().checked_sub(1) else { return };
        if self.from == NO_RANK && self.to > last {
            return;
        }
        let (from, to) = (self.from.min(last), self.to.min(last));
        let (start, count) = (from.min(to), from.abs_diff(to));
        let (source, target) = (start + usize::from(from < to), start + usize::from(from > to));
        room.copy_within(source..source + count, target);
        room[to] = self.hit;
    }
}
