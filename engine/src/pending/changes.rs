//! A tick's changes, put in order where they lie.

use std::cmp::Ordering;
use std::ops::Range;

use nearflow_model::{NeighborChange, neighbor_change};
use nearflow_operators::{ChangeRow, NeighborChanges};
use nearflow_spatial::StringArena;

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
}

/// The first eight bytes, as a number in their order.
#[inline]
fn prefix(id: &[u8]) -> u64 {
    (0..8).fold(0, |all, i| all << 8 | u64::from(id.get(i).copied().unwrap_or(0)))
}

/// The numbers of some ids, in their order.
fn sorted_numbers(ids: &[&[u8]]) -> Vec<u32> {
    let shared = |length: usize, id: &&[u8]| {
        ids[0].iter().zip(*id).take(length).take_while(|(a, b)| a == b).count()
    };
    // Whole numbers sort fastest. Each has the number of its id, below as much as fits of where the ids differ.
    let (start, number_mask) =
        (ids.iter().fold(usize::MAX, shared), (ids.len() as u64).next_power_of_two() - 1);
    let mut keys = Vec::from_iter(
        ids.iter().zip(0..).map(|(id, number)| prefix(&id[start..]) & !number_mask | number),
    );
    keys.sort_unstable();
    for ties in keys.chunk_by_mut(|a, b| a ^ b <= number_mask) {
        ties.sort_unstable_by_key(|key| ids[(key & number_mask) as usize]);
    }
    keys.into_iter().map(|key| (key & number_mask) as u32).collect()
}

fn query_runs(batches: &[NeighborChanges]) -> Vec<QueryRun> {
    let mut runs = Vec::new();
    for (batch, NeighborChanges { rows, arena, .. }) in
        (0..).zip(batches).filter(|own| !own.1.is_in_order)
    {
        let mut end = 0;
        for own in rows.chunk_by(|a, b| arena.same(&a.query, &b.query, arena)) {
            let rows = end..end + own.len() as u32;
            end = rows.end;
            runs.push(QueryRun { batch, rows });
        }
    }
    runs
}

/// None for one that left, and in a box.
fn distance(row: &ChangeRow) -> Option<f64> {
    Some(row.distance).filter(|distance| row.sign > 0 && !distance.is_nan())
}

impl TickChanges {
    pub(super) fn of(batches: Vec<NeighborChanges>) -> Self {
        let mut order = Vec::with_capacity(batches.iter().map(|batch| batch.rows.len()).sum());
        let (runs, unordered) = (query_runs(&batches), Self { batches, order: Vec::new() });
        let query = |run: &QueryRun| {
            let (row, arena) = unordered.row([run.batch, run.rows.start]);
            arena.bytes(&row.query)
        };
        let queries = Vec::from_iter(runs.iter().map(query));
        let is_same = |&a: &u32, &b: &u32| {
            let (a, b) = (queries[a as usize], queries[b as usize]);
            // Neighbours in this order mostly differ at their ends.
            a.last() == b.last() && a == b
        };
        for own in sorted_numbers(&queries).chunk_by(is_same) {
            let start = order.len();
            for QueryRun { batch, rows } in own.iter().map(|&run| &runs[run as usize]) {
                order.extend(rows.clone().map(|row| [*batch, row]));
            }
            order[start..].sort_unstable_by(|&a, &b| unordered.within_query(a, b));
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

    #[inline]
    fn within_query(&self, a: [u32; 2], b: [u32; 2]) -> Ordering {
        let ((a, own), (b, theirs)) = (self.row(a), self.row(b));
        let nearer = || distance(a).unwrap_or(0.0).total_cmp(&distance(b).unwrap_or(0.0));
        a.sign.cmp(&b.sign).then_with(nearer).then_with(|| own.order_against(&a.id, &b.id, theirs))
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
