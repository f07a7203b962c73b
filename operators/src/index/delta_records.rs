//! The records of the objects that change during an epoch, and filtering a delta by them.

use std::cell::{Cell, OnceCell};

use nearflow_model::flat::Sparse;
use nearflow_model::{Condition, FieldRecord};
use nearflow_spatial::{BlockValues, InlineStr, SlotFilter, StringArena, Validity, lanes};

use crate::messages::IndexChanges;

/// How many entries show what share passes a filter.
const SAMPLED: usize = 16;

struct DeltaRecord {
    id: InlineStr,
    validity: Validity,
    record: InlineStr,
}

/// One for each entry of the delta of all objects.
#[derive(Default)]
pub(super) struct DeltaRecords {
    rows: Vec<DeltaRecord>,
    arena: StringArena,
    /// The rows by id, and then by version.
    in_order: OnceCell<Vec<u32>>,
}

impl DeltaRecords {
    pub fn clear(&mut self) {
        self.rows.clear();
        self.arena.0.clear();
        self.in_order.take();
    }

    pub fn insert(&mut self, IndexChanges { versions, validities, .. }: &IndexChanges) {
        for (row, (object, &validity)) in versions.rows.iter().zip(validities).enumerate() {
            let [id, record] = [object.id, versions.records.at(row)]
                .map(|own| self.arena.adopt(own, &versions.arena));
            self.rows.push(DeltaRecord { id, validity, record });
        }
    }

    fn record(&self, entry: usize) -> FieldRecord<'_> {
        FieldRecord(self.arena.bytes(&self.rows[entry].record))
    }

    /// An object's record in one version, if it is in the delta then.
    pub fn find(&self, id: &[u8], version: u16) -> Option<FieldRecord<'_>> {
        let key = |&entry: &u32| {
            let row = &self.rows[entry as usize];
            (self.arena.bytes(&row.id), row.validity.first)
        };
        let in_order = self.in_order.get_or_init(|| {
            let mut entries = Vec::from_iter(0..self.rows.len() as u32);
            entries.sort_unstable_by_key(key);
            entries
        });
        let entry =
            in_order[..in_order.partition_point(|entry| key(entry) <= (id, version))].last()?;
        (key(entry).0 == id).then(|| self.record(*entry as usize))
    }
}

/// One condition on a delta's entries. It tests those that searches meet, until that has cost as much as
/// a quarter of them all. Then it tests each once, and keeps the verdicts.
struct EntryTest<'a> {
    condition: &'a Condition,
    tested: Cell<usize>,
    verdicts: OnceCell<Vec<bool>>,
    held_per_passing: Cell<Option<f64>>,
}

pub(super) struct EntryFilter<'a> {
    records: &'a DeltaRecords,
    tests: Vec<EntryTest<'a>>,
}

impl<'a> EntryFilter<'a> {
    pub fn new(records: &'a DeltaRecords, conditions: impl Iterator<Item = &'a Condition>) -> Self {
        let test = |condition| {
            let (tested, verdicts, held_per_passing) = Default::default();
            EntryTest { condition, tested, verdicts, held_per_passing }
        };
        Self { records, tests: conditions.map(test).collect() }
    }

    #[inline]
    fn passes(&self, test: &EntryTest<'_>, entry: usize) -> bool {
        let (count, passes) =
            (self.records.rows.len(), |entry| test.condition.passes(self.records.record(entry)));
        if 4 * test.tested.replace(test.tested.get() + 1) < count {
            return passes(entry);
        }
        test.verdicts.get_or_init(|| {
            let verdicts = Vec::from_iter((0..count).map(passes));
            test.held_per_passing
                .set(Some(count as f64 / verdicts.iter().filter(|&&own| own).count() as f64));
            verdicts
        })[entry]
    }
}

impl SlotFilter for EntryFilter<'_> {
    fn lanes(&self, filter: u32, values: &[BlockValues], among: u16) -> u16 {
        let passes =
            |&lane: &usize| self.passes(&self.tests[filter as usize], values[0].0[lane] as usize);
        lanes(among).filter(passes).fold(0, |passed, lane| passed | 1 << lane)
    }

    fn held_per_passing(&self, filter: u32) -> f64 {
        let (test, count) = (&self.tests[filter as usize], self.records.rows.len());
        test.held_per_passing.get().unwrap_or_else(|| {
            let passed =
                (0..SAMPLED).filter(|number| self.passes(test, number * count / SAMPLED)).count();
            // The sample itself may have led to the verdicts, which are exact.
            let held =
                test.held_per_passing.get().unwrap_or(SAMPLED as f64 / (passed as f64).max(0.5));
            test.held_per_passing.set(Some(held));
            held
        })
    }
}
