//! Bounding the work of a service's tick, and the memory of its standing queries.
//!
//! An answer's size is not known until it is asked for. So each query is asked with a *cap* a little
//! above its last size, and a tick takes only so many by their caps. An answer that reaches its cap
//! may be incomplete. It is thrown away, and asked again at the next tick with a larger cap.
//!
//! Sending a change costs more than finding it. So many changes of one answer are held back, and
//! sent a piece at each tick.

use std::collections::VecDeque;

use nearflow_model::WatchStatus;

use super::change_batches::ChangeBatches;
use super::held_changes::HeldChanges;

/// An answer up to this size is never refused, so one client's wide watches cannot end another's
/// ordinary ones. Such queries also have a budget of their own.
const SMALL: usize = 128;
/// The hits that one tick may ask for: for small queries, and for the others. Each budget takes at
/// least one query.
const BUDGETS: [usize; 2] = [1 << 16, 1 << 14];
/// What a query costs apart from its hits, in hits.
const OVERHEAD: usize = 16;
/// The neighbour lists that one tick may bring up to date. Any others are asked, in their turn.
pub(super) const MOST_LISTS: usize = 1 << 13;

#[derive(Clone, Copy, Default)]
struct Pace {
    /// The objects in its answer.
    size: u32,
    /// The cap of its next asking, or of the one under way. Zero until that is planned.
    cap: u32,
    is_behind: bool,
    has_held_changes: bool,
}

/// What to do with an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Take,
    AskAgain,
    Refuse,
}

pub(super) struct Pacing {
    by_slot: Vec<Pace>,
    /// The stale slots that wait for a tick, in the order of [`BUDGETS`].
    queues: [VecDeque<u32>; 2],
    /// While there are any, only small queries are asked. Each has its query's slot, unless the
    /// query has ended, as another may then take the slot.
    held: VecDeque<(Option<u32>, HeldChanges)>,
    /// How many more objects the answers may hold. Small ones can take it below zero.
    room: isize,
    /// What the watchers must be told.
    pub statuses: Vec<(u32, WatchStatus)>,
}

impl Pacing {
    pub fn new(most_watched: usize) -> Self {
        let room = most_watched.try_into().unwrap_or(isize::MAX);
        Self {
            by_slot: Vec::new(),
            queues: Default::default(),
            held: VecDeque::new(),
            room,
            statuses: Vec::new(),
        }
    }

    /// The largest answer that a query may have.
    fn largest(&self, pace: Pace) -> usize {
        (pace.size as usize).saturating_add_signed(self.room.max(0)).max(SMALL)
    }

    /// Replaces the newly `stale` slots with those that this tick takes. `k` gives a slot's k.
    pub fn choose(&mut self, stale: &mut Vec<u32>, k: impl Fn(u32) -> u32) {
        for slot in stale.drain(..) {
            if self.by_slot.len() <= slot as usize {
                self.by_slot.resize(slot as usize + 1, Pace::default());
            }
            let Pace { size, cap, has_held_changes, .. } = &mut self.by_slot[slot as usize];
            if *cap == 0 {
                let is_small_k = k(slot) as usize <= SMALL;
                *cap = if is_small_k { SMALL as u32 } else { size.saturating_add(*size / 4 + 64) };
                let is_large = (*cap).min(k(slot)).max(*size) as usize > SMALL || *has_held_changes;
                self.queues[usize::from(is_large)].push_back(slot);
            }
        }
        let budgets = [BUDGETS[0], if self.held.is_empty() { BUDGETS[1] } else { 0 }];
        for (queue, budget) in budgets.into_iter().enumerate() {
            let mut spent = 0;
            while spent < budget
                && let Some(slot) = self.queues[queue].pop_front()
            {
                // One more than may be kept shows that an answer is too large.
                let most = self.largest(self.by_slot[slot as usize]).saturating_add(1);
                let pace = &mut self.by_slot[slot as usize];
                pace.cap = most.min(pace.cap as usize) as u32;
                // An answer that shrinks costs its old size, as each leave is a change.
                spent += OVERHEAD + pace.cap.min(k(slot)).max(pace.size) as usize;
                stale.push(slot);
            }
            // Those that are not yet known to be behind are the newest.
            for &slot in self.queues[queue].iter().rev() {
                let pace = &mut self.by_slot[slot as usize];
                if !std::mem::replace(&mut pace.is_behind, true) {
                    self.statuses.push((slot, WatchStatus::Behind));
                } else if !pace.has_held_changes {
                    break;
                }
            }
        }
    }

    /// The most hits to ask for, for a slot that was [chosen](Self::choose).
    pub fn cap(&self, slot: u32) -> u32 {
        self.by_slot[slot as usize].cap
    }

    /// Judges an answer of `size` objects, to a chosen query that wants `k`. Unless that is to take
    /// it, the slot stays stale, and comes first at the next tick.
    pub fn judge(&mut self, slot: u32, k: u32, size: u32) -> Verdict {
        let largest = self.largest(self.by_slot[slot as usize]);
        let pace = &mut self.by_slot[slot as usize];
        let verdict = match () {
            () if size as usize > largest => Verdict::Refuse,
            () if size == pace.cap && size < k => Verdict::AskAgain,
            () => Verdict::Take,
        };
        let was_behind = std::mem::replace(&mut pace.is_behind, verdict != Verdict::Take);
        self.statuses.extend(match verdict {
            Verdict::Take => was_behind.then_some((slot, WatchStatus::CaughtUp)),
            Verdict::AskAgain => (!was_behind).then_some((slot, WatchStatus::Behind)),
            Verdict::Refuse => Some((slot, WatchStatus::Refused)),
        });
        if verdict == Verdict::Take {
            pace.cap = 0;
            self.resize(slot, size);
        } else {
            pace.cap = pace.cap.saturating_mul(4);
            self.queues[1].push_front(slot);
        }
        verdict
    }

    /// Whether any later changes of a slot must wait for some that are held.
    pub fn has_held_changes(&self, slot: u32) -> bool {
        self.by_slot[slot as usize].has_held_changes
    }

    /// Notes the new size of a slot's answer.
    pub fn resize(&mut self, slot: u32, size: u32) {
        let pace = &mut self.by_slot[slot as usize];
        self.room += std::mem::replace(&mut pace.size, size) as isize - size as isize;
    }

    /// The size of a slot's answer.
    pub fn size(&self, slot: u32) -> usize {
        self.by_slot[slot as usize].size as usize
    }

    /// Notes that an object has entered a slot's answer or left it, unless there is no room for one more.
    pub fn cross(&mut self, slot: u32, has_entered: bool) -> bool {
        let pace = self.by_slot[slot as usize];
        let size = if has_entered { pace.size + 1 } else { pace.size.saturating_sub(1) };
        let has_room = size as usize <= self.largest(pace);
        self.resize(slot, if has_room { size } else { pace.size });
        has_room
    }

    /// Keeps the changes of an answer that was just taken. Its query is behind until they are sent.
    pub fn hold(&mut self, slot: Option<u32>, changes: HeldChanges) {
        if let Some(slot) = slot {
            let pace = &mut self.by_slot[slot as usize];
            (pace.is_behind, pace.has_held_changes) = (true, true);
        }
        self.held.push_back((slot, changes));
    }

    /// Appends this tick's piece of the held changes. Must come before its answers are judged.
    pub fn send_piece(&mut self, changes: &mut ChangeBatches) {
        let Some((_, first)) = self.held.front_mut() else { return };
        first.send_piece(changes);
        if first.len() == 0
            && let Some((slot, sent)) = self.held.pop_front()
        {
            let mut ended = Pace::default();
            let pace = slot.map_or(&mut ended, |slot| &mut self.by_slot[slot as usize]);
            (pace.is_behind, pace.has_held_changes) = (pace.cap > 0, false);
            let status = if pace.is_behind { WatchStatus::Answered } else { WatchStatus::CaughtUp };
            changes.push_status(&sent.standing, status);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_bounded_small_queries_never_wait_and_the_room_is_kept() {
        // Slot 0 is small, and is stale at every tick.
        let sizes: Vec<u32> = [10].into_iter().chain([30_000; 50]).collect();
        let (mut pacing, mut stale) = (Pacing::new(200_000), Vec::from_iter(1..51));
        let (mut ks, mut taken, mut behind) = (vec![u32::MAX; 51], Vec::new(), [false; 51]);
        for _ in 0..1000 {
            stale.push(0);
            pacing.choose(&mut stale, |slot| ks[slot as usize]);
            assert!(stale.contains(&0));
            let mut hits = 0;
            for slot in stale.drain(..) {
                let k = &mut ks[slot as usize];
                let size = sizes[slot as usize].min(pacing.cap(slot)).min(*k);
                hits += size;
                match pacing.judge(slot, *k, size) {
                    Verdict::Take if slot > 0 => taken.push(size),
                    Verdict::Refuse => *k = 0,
                    _ => {}
                }
            }
            assert!(hits < 30_000 + 2 * BUDGETS[1] as u32, "{hits}");
            for (slot, status) in pacing.statuses.drain(..) {
                behind[slot as usize] = status != WatchStatus::CaughtUp;
            }
        }
        taken.sort_unstable();
        assert_eq!(taken, [[0; 44].as_slice(), &[30_000; 6]].concat());
        assert_eq!(behind, [false; 51]);
    }
}
