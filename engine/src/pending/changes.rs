//! A tick's changes, put in order where they lie.

use std::cmp::Ordering;
use std::ops::Range;

use nearflow_model::{NeighborChange, neighbor_change};
use nearflow_operators::{ChangeRow, NeighborChanges};
use nearflow_spatial::{InlineStr, StringArena};

/// By query. Within one, those that left come first, by id, and then those that entered, as in an
/// answer. In a service, the crossings of fixed areas follow, in the order of their reports.
#[derive(Clone, Debug, Default)]
pub struct TickChanges {
    batches: Vec<NeighborChanges>,
    /// The batch and the row of each.
    order: Vec<[u32; 2]>,
}

/// Changes of one query that follow each other in a batch. Sorting these is far quicker than sorting
/// every row.
struct QueryRun {
    batch: u32,
    rows: Range<u32>,
    /// Whether they are in order, as the workers leave nearly all.
    is_sorted: bool,
}

/// The eight bytes from `start` on, as a number in their order.
#[inline(always)]
fn key(id: &[u8], start: usize) -> u64 {
    let rest = id.get(start..).unwrap_or_default();
    (InlineStr::key_of(&rest[..rest.len().min(8)]).unwrap_or_default() as u64).swap_bytes()
}

/// A key for each of some ids, from as many bytes as fit after those that all share.
fn keys(ids: &[&[u8]]) -> Vec<u64> {
    let (mut keys, mut start) = (Vec::new(), 0);
    loop {
        keys.clear();
        keys.extend(ids.iter().map(|id| key(id, start)));
        let shared =
            keys.iter().fold(0, |bits, key| bits | key ^ keys[0]).leading_zeros() as usize / 8;
        start += shared;
        if shared == 0 || ids.iter().all(|id| id.len() <= start) {
            return keys;
        }
    }
}

/// The runs, and the query of each.
fn query_runs(batches: &[NeighborChanges], room: usize) -> (Vec<QueryRun>, Vec<&[u8]>) {
    let (mut runs, mut queries) = (Vec::with_capacity(room), Vec::with_capacity(room));
    for (batch, NeighborChanges { rows, arena, .. }) in
        (0..).zip(batches).filter(|own| !own.1.is_in_order)
    {
        let mut end = 0;
        for own in rows.chunk_by(|a, b| arena.same(&a.query, &b.query, arena)) {
            let rows = end..end + own.len() as u32;
            end = rows.end;
            runs.push(QueryRun {
                batch,
                rows,
                is_sorted: own.is_sorted_by(|a, b| within_query((a, arena), (b, arena)).is_le()),
            });
            queries.push(arena.bytes(&own[0].query));
        }
    }
    (runs, queries)
}

#[inline(always)]
fn within_query(
    (a, own): (&ChangeRow, &StringArena),
    (b, theirs): (&ChangeRow, &StringArena),
) -> Ordering {
    let nearer = || distance(a).unwrap_or(0.0).total_cmp(&distance(b).unwrap_or(0.0));
    a.sign.cmp(&b.sign).then_with(nearer).then_with(|| own.order_against(&a.id, &b.id, theirs))
}

/// None for one that left, and in a box.
#[inline(always)]
fn distance(row: &ChangeRow) -> Option<f64> {
    Some(row.distance).filter(|distance| row.sign > 0 && !distance.is_nan())
}

impl TickChanges {
    pub(super) fn of(batches: Vec<NeighborChanges>) -> Self {
        let mut order = Vec::with_capacity(batches.iter().map(|batch| batch.rows.len()).sum());
        let unordered = Self { batches, order: Vec::new() };
        let (runs, queries) = query_runs(&unordered.batches, order.capacity() / 2);
        // Whole numbers sort fastest. Each has the number of its run, below as much as fits of its key.
        let (mut entries, number_mask) =
            (keys(&queries), (runs.len() as u64).next_power_of_two() - 1);
        entries
            .iter_mut()
            .zip(0..)
            .for_each(|(entry, number)| *entry = *entry & !number_mask | number);
        entries.sort_unstable();
        let number = |entry: &u64| (entry & number_mask) as usize;
        for ties in entries.chunk_by_mut(|a, b| a ^ b <= number_mask) {
            ties.sort_unstable_by_key(|entry| queries[number(entry)]);
            for own in ties.chunk_by(|a, b| queries[number(a)] == queries[number(b)]) {
                let start = order.len();
                for QueryRun { batch, rows, .. } in own.iter().map(|entry| &runs[number(entry)]) {
                    order.extend(rows.clone().map(|row| [*batch, row]));
                }
                if own.len() > 1 || !runs[number(&own[0])].is_sorted {
                    order[start..].sort_unstable_by(|&a, &b| {
                        within_query(unordered.row(a), unordered.row(b))
                    });
                }
            }
        }
        for (number, batch) in (0..).zip(&unordered.batches).filter(|own| own.1.is_in_order) {
            order.extend((0..batch.rows.len() as u32).map(|row| [number, row]));
        }
        Self { order, ..unordered }
    }

    #[inline]
    fn row(&self, [batch, row]: [u32; 2]) -> (&ChangeRow, &StringArena) {
        let batch = &self.batches[batch as usize];
        (&batch.rows[row as usize], &batch.arena)
    }

    /// The number of changes.
    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    /// The change with this number.
    #[inline]
    pub fn get(&self, i: usize) -> NeighborChange<'_> {
        let (row, arena) = self.row(self.order[i]);
        let [batch, number] = self.order[i].map(|part| part as usize);
        let record =
            self.batches[batch].records.get(number).map_or(&[][..], |record| arena.bytes(record));
        neighbor_change(
            arena.str(&row.query),
            arena.str(&row.id),
            row.sign > 0,
            distance(row),
            record,
        )
    }

    /// The changes.
    pub fn iter(&self) -> impl Iterator<Item = NeighborChange<'_>> {
        (0..self.len()).map(|i| self.get(i))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_in_any_batch_come_out_by_query_and_then_as_in_an_answer() {
        ["", "a start that all share"].into_iter().for_each(check_order);
    }

    fn check_order(start: &str) {
        let queries = ["b", "a", "a\0", "one long id, and then 2", "one long id, and then 1", "a"]
            .map(|id| format!("{start}{id}"));
        let (mut batches, mut due) = (vec![NeighborChanges::default(); 3], Vec::new());
        for n in 0..90_usize {
            let (query, id, entered) =
                (&*queries[n / 3 % 6], format!("{:01$}", n * 37 % 90, n % 20), n % 4 > 0);
            let (batch, far) = (&mut batches[n / 7 % 3], (n % 5) as f64);
            let (own, sign) = (batch.arena.add(id.as_bytes()), if entered { 1 } else { -1 });
            batch.rows.push(ChangeRow {
                query: batch.arena.add(query.as_bytes()),
                id: own,
                distance: far,
                sign,
            });
            due.push((query, entered, entered.then_some(far), id));
        }
        due.sort_by(|a, b| a.partial_cmp(b).unwrap());
        let changes = TickChanges::of(batches);
        let got =
            changes.iter().map(|one| (one.query, one.entered, one.distance, one.id.to_owned()));
        assert_eq!(Vec::from_iter(got), due);
    }
}
