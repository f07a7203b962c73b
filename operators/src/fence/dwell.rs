//! Holding a change back until it has lasted for its fence's dwell.

use std::collections::BTreeMap;

use nearflow_model::{CrossingKind, CrossingRow, Crossings, EventTime, Id};

/// The ids of a fence and of an object.
type MemberKey = (Id, Id);
/// When a change will count, and then a number that keeps those of one time in order.
type DueKey = (EventTime, u64);

/// The changes that do not count yet. What becomes of each goes into the output, so that a service can store it.
#[derive(Default)]
pub(super) struct DwellQueue {
    by_member: BTreeMap<MemberKey, DueKey>,
    /// With whether each is an enter.
    by_time: BTreeMap<DueKey, (MemberKey, bool)>,
    count: u64,
}

fn member_of(batch: &Crossings, row: &CrossingRow) -> MemberKey {
    (batch.arena.str(&row.fence).into(), batch.arena.str(&row.id).into())
}

fn push(out: &mut Crossings, kind: CrossingKind, (fence, id): &MemberKey, clock: EventTime) {
    let names = [fence, id].map(|name| out.arena.add(name.as_bytes()));
    out.rows.push(CrossingRow::unreported(kind, names, clock));
}

impl DwellQueue {
    /// Whether these are only events with short ids, which [`take`](Self::take) would just copy.
    pub fn passes_all(&self, batches: &[Crossings]) -> bool {
        let is_plain = |batch: &Crossings| {
            batch.records.is_empty()
                && batch.arena.0.is_empty()
                && batch.rows.iter().all(|row| row.kind.is_event() && row.dwell_ns == 0)
        };
        self.by_member.is_empty() && batches.iter().all(is_plain)
    }

    /// Takes the next crossing or command.
    #[inline]
    pub fn take(&mut self, batch: &Crossings, number: usize, out: &mut Crossings) {
        let row = &batch.rows[number];
        self.advance_to(row.clock, out);
        // A report without a time has held from the start.
        let must_wait = row.dwell_ns > 0 && row.clock.is_given();
        if row.kind == CrossingKind::COMMAND && batch.record(number).is_empty() {
            self.end_fence(batch.arena.str(&row.fence), row.clock, out);
        } else if row.kind.is_event() && (must_wait || !self.by_member.is_empty()) {
            let member = member_of(batch, row);
            if let Some(due) = self.by_member.remove(&member) {
                self.by_time.remove(&due);
                return push(out, CrossingKind::UNDONE, &member, row.clock);
            }
            if must_wait {
                let (due, has_entered) =
                    (row.clock.plus(row.dwell_ns.into()), row.kind.has_entered());
                push(
                    out,
                    if has_entered { CrossingKind::ENTER_DUE } else { CrossingKind::LEAVE_DUE },
                    &member,
                    due,
                );
                return self.hold(member, has_entered, due);
            }
        }
        out.copy(batch, number);
    }

    fn hold(&mut self, member: MemberKey, has_entered: bool, due: EventTime) {
        self.count += 1;
        self.by_member.insert(member.clone(), (due, self.count));
        self.by_time.insert((due, self.count), (member, has_entered));
    }

    /// Takes the changes that were waiting before a restart.
    pub fn restore(&mut self, waiting: &Crossings) {
        waiting
            .rows
            .iter()
            .for_each(|row| self.hold(member_of(waiting, row), row.kind.has_entered(), row.clock));
    }

    /// Gives the changes that have held long enough by `clock`.
    #[inline]
    pub fn advance_to(&mut self, clock: EventTime, out: &mut Crossings) {
        while let Some((&due, _)) = self.by_time.first_key_value().filter(|(due, _)| due.0 <= clock)
        {
            self.confirm(due, due.0, out);
        }
    }

    /// A fence that goes waits no longer for the objects that have left it.
    fn end_fence(&mut self, fence: &str, clock: EventTime, out: &mut Crossings) {
        let own = self
            .by_member
            .range((Id::from(fence), Id::default())..)
            .take_while(|(member, _)| member.0 == fence);
        Vec::from_iter(own.map(|(_, &due)| due))
            .into_iter()
            .for_each(|due| self.confirm(due, clock, out));
    }

    fn confirm(&mut self, due: DueKey, clock: EventTime, out: &mut Crossings) {
        let (member, has_entered) = self.by_time.remove(&due).expect("both maps have each change");
        self.by_member.remove(&member);
        push(
            out,
            if has_entered { CrossingKind::ENTER } else { CrossingKind::LEAVE },
            &member,
            clock,
        );
    }
}
