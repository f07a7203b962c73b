//! Records: turns the diffs of a collection into the coming and going of ids.

use std::collections::BTreeMap;

use differential_dataflow::{Hashable, VecCollection};
use hashbrown::HashMap;
use hashbrown::hash_map::Entry;
use nearflow_spatial::{Point, PositionError, Space};
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Capability, OkErr, Operator};

use super::key::{JoinKey, record_id};
use super::position::Position;

/// Small enough that a batch is still in cache when Entrance reads it.
const RECORDS_A_BATCH: usize = 1 << 14;

type RecordDiff<K> = ((K, Position), u64, isize);

/// A record whose count is not zero.
#[derive(Default)]
struct CountedRecord {
    count: isize,
    /// While the count is positive, what sets its id apart from those of its key's other records.
    copy: u64,
}

/// How many records a key has, and the `copy` of its next.
#[derive(Default)]
struct KeyCopies {
    present: u64,
    next: u64,
}

struct RecordTable<K> {
    records: HashMap<(K, Position), CountedRecord>,
    keys: HashMap<K, KeyCopies>,
}

impl<K: JoinKey> RecordTable<K> {
    /// Adds to a record's count. If it has come or gone by that, returns its copy and whether it
    /// is present.
    fn add(&mut self, record: &(K, Position), diff: isize) -> Option<(u64, bool)> {
        let mut entry = match self.records.entry(record.clone()) {
            Entry::Occupied(entry) => entry,
            vacant => vacant.insert(CountedRecord::default()),
        };
        let counted = entry.get_mut();
        let was_present = counted.count > 0;
        counted.count += diff;
        let is_present = counted.count > 0;
        if is_present && !was_present {
            let copies = self.keys.entry(record.0.clone()).or_default();
            counted.copy = copies.next;
            *copies = KeyCopies { present: copies.present + 1, next: copies.next + 1 };
        } else if was_present && !is_present {
            let copies = self.keys.get_mut(&record.0).expect("a present record has a copy");
            copies.present -= 1;
            if copies.present == 0 {
                self.keys.remove(&record.0);
            }
        }
        let copy = if counted.count == 0 { entry.remove().copy } else { counted.copy };
        (is_present != was_present).then_some((copy, is_present))
    }
}

/// Builds the operator.
///
/// - **In:** the diffs of one side of the join.
/// - **Out:** once a timestamp is complete, batches that `push` has filled with the id and the
///   position of each record that has come, and the id and nowhere for each that has gone. The
///   second stream has the fault of each record that has come with a position outside `space`.
/// - **Sharded** by the hash of the key.
pub(super) fn records<'s, K: JoinKey, B: Default + Clone + 'static>(
    collection: VecCollection<'s, u64, (K, Position)>,
    space: Space,
    push: impl Fn(&mut B, &[u8], Point) + 'static,
) -> (StreamVec<'s, u64, B>, StreamVec<'s, u64, PositionError>) {
    let by_key = Exchange::new(|((key, _), ..): &RecordDiff<K>| key.hashed());
    let mut table = RecordTable { records: HashMap::new(), keys: HashMap::new() };
    let mut waiting = BTreeMap::<u64, (Capability<u64>, Vec<RecordDiff<K>>)>::new();
    // On one worker that serialises its messages, the pact hands each batch back with its diffs still
    // in it, and an input session would send them again. This step empties the session's batch.
    let diffs = collection.inner.map(|diff| diff);
    let outcomes: StreamVec<'s, u64, _> = diffs.unary_frontier(by_key, "Records", |_, _| {
        move |(input, frontier), output| {
            input.for_each(|capability, diffs: &mut Vec<RecordDiff<K>>| {
                for diff in diffs.drain(..) {
                    let (time, port) = (diff.1, output.output_index());
                    let retain = || (capability.delayed(&time, port), Vec::new());
                    waiting.entry(time).or_insert_with(retain).1.push(diff);
                }
            });
            while let Some(first) = waiting.first_entry()
                && !frontier.less_equal(first.key())
            {
                let (capability, mut diffs) = first.remove();
                // A key that moves then keeps its id, and so costs one move.
                diffs.sort_by_key(|diff| diff.2 > 0);
                let (mut session, mut id) = (output.session(&capability), Vec::new());
                for diffs in diffs.chunks(RECORDS_A_BATCH) {
                    let mut batch = B::default();
                    for (record, _, diff) in diffs {
                        let Some((copy, is_present)) = table.add(record, *diff) else {
                            continue;
                        };
                        record_id(&record.0, copy, &mut id);
                        match Point::checked(space, record.1.x(), record.1.y()) {
                            Ok(at) => {
                                push(&mut batch, &id, if is_present { at } else { Point::NOWHERE })
                            }
                            Err(fault) if is_present => session.give(Err(fault)),
                            Err(_) => {}
                        }
                    }
                    session.give(Ok(batch));
                }
            }
        }
    });
    outcomes.ok_err(|outcome| outcome)
}
