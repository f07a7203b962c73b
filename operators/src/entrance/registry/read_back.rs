//! What the registry tells of its objects: to the indexes, and to a `get` or a `list`.

use nearflow_model::flat::Sparse;
use nearflow_model::{Details, QueryForm, QueryRow, put_field, put_time, reserved};
use nearflow_spatial::{Hit, Hits, StringArena};

use super::state::Registry;

/// A listing is in the order of the ids' hashes, cut to the bits that a float holds exactly. Unlike a
/// slot, that stays the same when the registry is tidied.
const HASH_BITS_CUT: u32 = 11;

impl Registry {
    /// Appends what the indexes need of the object in `slot`.
    #[inline]
    pub fn write_record(&self, slot: usize, out: &mut Vec<u8>) {
        self.write_details(slot, self.fields.sent_details, out);
    }

    #[inline]
    pub(super) fn write_details(&self, slot: usize, details: Details, out: &mut Vec<u8>) {
        self.fields.write(slot, details.has(Details::FIELDS), out);
        if details.has(Details::KIND) && !self.kinds.at(slot).is_none() {
            put_field(out, reserved::KIND, self.arena.str(&self.kinds.at(slot)).into());
        }
        if details.has(Details::REPORTED) {
            put_time(out, reserved::REPORTED, self.entries.time(slot));
        }
    }

    /// Its share of the answer to a [`get`](QueryRow::get) or a [`list`](QueryRow::list).
    pub fn read_back(&self, query: &QueryRow, arena: &StringArena) -> Hits {
        let mut found = Vec::new();
        if query.form == QueryForm::GET {
            self.find_all(
                &[query.of],
                |id| id,
                arena,
                |_, slot| found.extend(slot.map(|slot| (0, slot))),
            );
        } else {
            found = self.page((query.extent.x, arena.bytes(&query.of)), query.k as usize);
        }
        let mut hits = Hits::default();
        for (key, slot) in found.into_iter().filter(|&(_, slot)| self.position(slot).exists()) {
            let hit = Hit { id: self.entries.id(slot), distance: key as f64 };
            hits.push(hit, Some(self.position(slot)), &self.arena);
            let record = hits.arena.build(|out| {
                self.write_details(slot, Details::ALL, out);
                let deadline = self.deadlines.deadline(slot, self.entries.reported(slot));
                deadline
                    .into_iter()
                    .for_each(|deadline| put_time(out, reserved::DEADLINE, deadline));
            });
            hits.records.put(hits.rows.len() - 1, record);
        }
        hits
    }

    /// The keys and slots of the first `limit` present objects after this key and id.
    fn page(&self, after: (f64, &[u8]), limit: usize) -> Vec<(u64, usize)> {
        let (mut page, hash) =
            (Vec::new(), |slot: usize| self.arena.hash(&self.entries.id(slot), self.seed));
        for run in self.slots.runs_from((after.0 as u64) << HASH_BITS_CUT, hash) {
            for (hash, slot) in run.into_iter().filter(|&(_, slot)| self.position(slot).exists()) {
                let key = hash >> HASH_BITS_CUT;
                page.extend(
                    ((key as f64, self.arena.bytes(&self.entries.id(slot))) > after)
                        .then_some((key, slot)),
                );
            }
            if page.len() >= limit {
                break;
            }
        }
        let by_id = |a: usize, b: usize| self.arena.order(&self.entries.id(a), &self.entries.id(b));
        page.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| by_id(a.1, b.1)));
        page.truncate(limit);
        page
    }
}
