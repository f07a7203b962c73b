//! Finding the query of each of a self-join's answers, which come named by their objects.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;
use nearflow_model::{AnswerLocation, AnswerRows, NO_ANSWER};
use nearflow_spatial::{Hits, InlineStr, StringArena};
use prefetch_index::prefetch_index;

use super::query::StandingQuery;
use crate::entrance::IdTable;

/// This many lookups take each step together, so that their cache misses overlap.
const RUN: usize = 32;

/// The slots of the queries, as they were when it was made.
pub(super) struct SlotFinder {
    table: IdTable,
    /// By slot.
    ids: Vec<InlineStr>,
    arena: StringArena,
    seed: u64,
}

impl SlotFinder {
    pub fn of(by_slot: &[StandingQuery]) -> Self {
        let (mut arena, seed) = (StringArena::default(), DefaultHashBuilder::default().hash_one(0));
        let ids = Vec::from_iter(by_slot.iter().map(|own| arena.adopt(own.id, &own.arena)));
        let mut table = IdTable::with_capacity(ids.len() * 3 / 2);
        for (slot, id) in ids.iter().enumerate() {
            ids.get(slot + RUN).inspect(|ahead| table.prefetch(arena.hash(ahead, seed)));
            if !id.is_none() {
                table.insert(arena.hash(id, seed), slot);
            }
        }
        Self { table, ids, arena, seed }
    }

    /// Each hit of `names` is an object, with the number of its answer for a distance.
    pub fn locations_by_slot(
        &self,
        names: &[AnswerRows],
        by_number: &[AnswerLocation],
    ) -> Vec<AnswerLocation> {
        let (mut by_slot, mut hashes) = (vec![NO_ANSWER; self.ids.len()], Vec::new());
        for Hits { rows, arena, .. } in names.iter().map(|names| &names.hits) {
            for run in rows.chunks(RUN) {
                hashes.extend(run.iter().map(|name| arena.hash(&name.id, self.seed)));
                hashes.iter().for_each(|&hash| self.table.prefetch(hash));
                for slot in hashes.iter().filter_map(|&hash| self.table.guess(hash)) {
                    prefetch_index(&self.ids, slot);
                    prefetch_index(&by_slot, slot);
                }
                for (hash, name) in hashes.drain(..).zip(run) {
                    let slot = self
                        .table
                        .find(hash, |slot| self.arena.same(&self.ids[slot], &name.id, arena));
                    by_slot[slot.expect("every object is a query")] =
                        by_number[name.distance as usize];
                }
            }
        }
        by_slot
    }
}
