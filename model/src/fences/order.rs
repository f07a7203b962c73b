//! The order of crossings: that of their reports. Within one, leaves come before enters, each by fence.
//!
//! Each worker sorts its own, so that one pass merges them all.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use nearflow_spatial::{InlineStr, StringArena};

use super::crossings::{CrossingKind, CrossingRow, Crossings};
use crate::event_time::EventTime;

#[inline(always)]
fn report_key(row: &CrossingRow) -> (EventTime, u64) {
    (row.clock, row.order)
}

/// A command comes after the crossings that it causes.
#[inline]
fn tie_order(
    (a, own): (&CrossingRow, &StringArena),
    (b, theirs): (&CrossingRow, &StringArena),
) -> Ordering {
    let names = |a: &InlineStr, b: &InlineStr| own.order_against(a, b, theirs);
    (a.kind == CrossingKind::COMMAND)
        .cmp(&(b.kind == CrossingKind::COMMAND))
        .then_with(|| names(&a.id, &b.id))
        .then(a.kind.cmp(&b.kind))
        .then_with(|| names(&a.fence, &b.fence))
}

fn sort_rows<T>(items: &mut [T], row: impl Fn(&T) -> &CrossingRow, arena: &StringArena) {
    let order = |a: &T, b: &T| {
        let (a, b) = (row(a), row(b));
        report_key(a).cmp(&report_key(b)).then_with(|| tie_order((a, arena), (b, arena)))
    };
    // Mostly they are in order already, but for the few of one report.
    let mut next = 1;
    while next < items.len() {
        if order(&items[next - 1], &items[next]).is_gt() {
            let key = report_key(row(&items[next]));
            let is_tied = |item: &&T| report_key(row(item)) == key;
            let start = next - items[..next].iter().rev().take_while(is_tied).count();
            if start == next {
                return items.sort_by(order);
            }
            let end = next + items[next..].iter().take_while(is_tied).count();
            items[start..end].sort_by(order);
            next = end - 1;
        }
        next += 1;
    }
}

/// Which list is next cannot be predicted, so only a tie has a branch.
fn merge_rows([a, b]: [&[CrossingRow]; 2], out: &mut Vec<CrossingRow>) {
    let (mut i, mut j, arena) = (0, 0, StringArena::default());
    out.reserve(a.len() + b.len());
    while let Some((first, second)) = a.get(i).zip(b.get(j)) {
        let is_second = if first.order == second.order && first.clock == second.clock {
            tie_order((second, &arena), (first, &arena)).is_lt()
        } else {
            (second.clock < first.clock)
                | (second.clock == first.clock) & (second.order < first.order)
        };
        out.push(*std::hint::select_unpredictable(is_second, second, first));
        (i, j) = (i + usize::from(!is_second), j + usize::from(is_second));
    }
    out.extend_from_slice(&a[i..]);
    out.extend_from_slice(&b[j..]);
}

/// The next row of one batch. The earliest is the greatest.
struct MergeHead<'a> {
    key: (EventTime, u64),
    batch: &'a Crossings,
    number: usize,
    row: usize,
}

impl MergeHead<'_> {
    #[inline(always)]
    fn row(&self) -> (&CrossingRow, &StringArena) {
        (&self.batch.rows[self.row], &self.batch.arena)
    }
}

impl Ord for MergeHead<'_> {
    #[inline(always)]
    fn cmp(&self, other: &Self) -> Ordering {
        let tie = || tie_order(other.row(), self.row()).then(other.number.cmp(&self.number));
        other.key.cmp(&self.key).then_with(tie)
    }
}

impl PartialOrd for MergeHead<'_> {
    #[inline(always)]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for MergeHead<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for MergeHead<'_> {}

impl Crossings {
    /// The same rows, in order.
    pub fn sorted(mut self) -> Self {
        if self.records.is_empty() {
            sort_rows(&mut self.rows, |row| row, &self.arena);
            return self;
        }
        self.records.resize(self.rows.len(), InlineStr::NONE);
        let mut both = Vec::from_iter(self.rows.into_iter().zip(self.records));
        sort_rows(&mut both, |(row, _)| row, &self.arena);
        (self.rows, self.records) = both.into_iter().unzip();
        self
    }

    /// Appends what [`in_order`](Self::in_order) gives, if the batches have no long ids and no records.
    pub fn merge_plain(batches: &[Self], out: &mut Vec<CrossingRow>) {
        match batches {
            [] => {}
            [only] => out.extend_from_slice(&only.rows),
            [a, b] => merge_rows([&a.rows, &b.rows], out),
            _ => {
                let (first, second) = batches.split_at(batches.len() / 2);
                let [a, b] = [first, second].map(|half| {
                    let mut rows = Vec::new();
                    Self::merge_plain(half, &mut rows);
                    rows
                });
                merge_rows([&a, &b], out);
            }
        }
    }

    /// The rows of one epoch's [`sorted`](Self::sorted) batches, in order.
    #[inline]
    pub fn in_order(batches: &[Self]) -> impl Iterator<Item = (&Self, usize)> {
        let mut heads =
            BinaryHeap::from_iter(batches.iter().zip(0..).filter_map(|(batch, number)| {
                Some(MergeHead { key: report_key(batch.rows.first()?), batch, number, row: 0 })
            }));
        std::iter::from_fn(move || {
            let mut head = heads.peek_mut()?;
            let (batch, row) = (head.batch, head.row);
            match batch.rows.get(row + 1) {
                Some(next) => (head.key, head.row) = (report_key(next), row + 1),
                None => drop(PeekMut::pop(head)),
            }
            Some((batch, row))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_merges_give_the_order_of_one_sort() {
        for workers in 0..6 {
            let mut batches = vec![Crossings::default(); workers];
            for step in (0..200).take_while(|_| workers > 0) {
                // Each worker has objects of its own, and many rows tie by clock and by order.
                let (worker, mixed) = (step * step / 3 % workers, step * 37 % 101);
                let names = [format!("f{}", mixed % 7), format!("v{}-{worker}", mixed % 2)];
                let names = names.map(|name| StringArena::default().add(name.as_bytes()));
                let (kind, clock) =
                    (CrossingKind(step as u64 % 2), EventTime::from_secs(mixed as i64 % 3));
                let row = CrossingRow::unreported(kind, names, clock);
                batches[worker].rows.push(CrossingRow { order: mixed as u64 % 5, ..row });
            }
            let mut due = Vec::from_iter(batches.iter().flat_map(|batch| batch.rows.clone()));
            let text = |name: &InlineStr| StringArena::default().bytes(name).to_vec();
            due.sort_by_key(|row| {
                (row.clock, row.order, text(&row.id), row.kind, text(&row.fence))
            });
            // As a worker has them, so that only ties are out of order.
            batches.iter_mut().step_by(2).for_each(|batch| batch.rows.sort_by_key(report_key));
            let (batches, mut plain) =
                (Vec::from_iter(batches.into_iter().map(Crossings::sorted)), Vec::new());
            Crossings::merge_plain(&batches, &mut plain);
            let general = Crossings::in_order(&batches).map(|(batch, row)| batch.rows[row]);
            for merged in [plain, general.collect()] {
                assert_eq!(bytemuck::cast_slice::<_, u8>(&merged), bytemuck::cast_slice(&due));
            }
        }
    }
}
