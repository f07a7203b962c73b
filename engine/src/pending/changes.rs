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
    /// The start of the query's id, which decides most comparisons.
    prefix: u128,
    batch: u32,
    rows: Range<u32>,
}

fn prefix(id: &[u8]) -> u128 {
    let (mut bytes, length) = ([0; 16], id.len().min(16));
    bytes[..length].copy_from_slice(&id[..length]);
    u128::from_be_bytes(bytes)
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
            runs.push(QueryRun { prefix: prefix(arena.bytes(&own[0].query)), batch, rows });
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
        let (mut runs, unordered) = (query_runs(&batches), Self { batches, order: Vec::new() });
        let query = |run: &QueryRun| {
            let (row, arena) = unordered.row([run.batch, run.rows.start]);
            arena.bytes(&row.query)
        };
        let by_query = |a: &QueryRun, b: &QueryRun| {
            a.prefix.cmp(&b.prefix).then_with(|| query(a).cmp(query(b)))
        };
        runs.sort_unstable_by(by_query);
        for own in runs.chunk_by(|a, b| by_query(a, b).is_eq()) {
            let start = order.len();
            own.iter().for_each(|run| order.extend(run.rows.clone().map(|row| [run.batch, row])));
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
        a.sign
            .cmp(&b.sign)
            .then_with(nearer)
            .then_with(|| own.bytes(&a.id).cmp(theirs.bytes(&b.id)))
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
        let queries = ["b", "a", "a\0", "one long id, and then 2", "one long id, and then 1", "a"];
        let (mut batches, mut due) = (vec![NeighborChanges::default(); 3], Vec::new());
        for n in 0..90_usize {
            let (query, id, entered) =
                (queries[n / 3 % 6], format!("{:01$}", n * 37 % 90, n % 20), n % 4 > 0);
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
