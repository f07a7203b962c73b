//! Filling one batch of changes for each worker that has started standing queries.

use nearflow_model::flat::Sparse;
use nearflow_model::{CrossingRow, Crossings, WatchStatus};
use prefetch_index::prefetch_index;

use super::diff::{HitsRef, compare};
use super::query::StandingQuery;
use super::rerank::RankChange;
use crate::exchange::ExchangeBatch;
use crate::messages::{ChangeRow, NeighborChanges};

/// Small enough that a batch is still in cache when it is read.
const CHANGES_A_BATCH: usize = 2048;
/// Rows come too far apart for the processor to fetch their room unaided.
const ROWS_AHEAD: usize = 8;
/// The most that have left one answer and are put in order here.
const MOST_SORTED: usize = 128;

pub(super) struct ChangeBatches {
    /// By worker.
    open: Vec<NeighborChanges>,
    /// By worker, those that are in order already.
    crossings: Vec<NeighborChanges>,
    full: Vec<(usize, NeighborChanges)>,
    distances_matter: bool,
    /// Memory for the ranks of those that have left an answer, and of those that have entered.
    ranks: [Vec<usize>; 2],
}

impl ChangeBatches {
    pub fn new(workers: usize, distances_matter: bool) -> Self {
        let [open, crossings] = [(); 2].map(|()| vec![NeighborChanges::default(); workers]);
        Self { open, crossings, full: Vec::new(), distances_matter, ranks: Default::default() }
    }

    /// Adds that the hit of this `rank` has entered an answer, or has left it.
    #[inline(always)]
    pub fn push(&mut self, standing: &StandingQuery, sign: i64, answer: HitsRef<'_>, rank: usize) {
        let (home, hit) = (usize::from(standing.home), &answer.0[rank]);
        let batch = &mut self.open[home];
        if let Some(&record) = answer.2.get(rank) {
            batch.records.put(batch.rows.len(), batch.arena.adopt(record, answer.1));
        }
        prefetch_index(&batch.rows, batch.rows.len() + ROWS_AHEAD);
        batch.rows.push(ChangeRow {
            query: batch.arena.adopt(standing.id, &standing.arena),
            id: batch.arena.adopt(hit.id, answer.1),
            distance: if standing.is_box() { f64::NAN } else { hit.distance },
            sign,
        });
        if batch.rows.len() == CHANGES_A_BATCH {
            self.full.push((home, std::mem::take(batch)));
            batch.rows.reserve_exact(CHANGES_A_BATCH);
        }
    }

    /// Adds all that differs between two answers.
    #[inline]
    pub fn push_difference(
        &mut self,
        standing: &StandingQuery,
        old: HitsRef<'_>,
        new: HitsRef<'_>,
    ) {
        let mut ranks = std::mem::take(&mut self.ranks);
        compare(old, new, self.distances_matter, |sign, rank| {
            ranks[usize::from(sign > 0)].push(rank)
        });
        // This is their order in the end, and here they are in cache. A wide answer's would take a service too long.
        if ranks[0].len() <= MOST_SORTED {
            ranks[0].sort_unstable_by(|&a, &b| old.1.order(&old.0[a].id, &old.0[b].id));
        }
        ranks[0].drain(..).for_each(|rank| self.push(standing, -1, old, rank));
        ranks[1].drain(..).for_each(|rank| self.push(standing, 1, new, rank));
        self.ranks = ranks;
    }

    /// Adds what one move does to the answer at the start of a neighbour `list`, which it has yet to be applied to.
    /// If the object crosses the answer's end, the nearest on the other side crosses the other way.
    #[inline(always)]
    pub fn push_one_move(
        &mut self,
        standing: &StandingQuery,
        list: HitsRef<'_>,
        RankChange { from, to, hit }: RankChange,
    ) {
        let (k, length) = (standing.query.k as usize, list.0.len());
        let (left, entered) = match (from < k, to < k) {
            (true, false) => (Some(from), list.0.get(k)),
            (false, true) => ((k <= length).then_some(k - 1), Some(&hit)),
            (true, true) if self.distances_matter && list.0[from].distance != hit.distance => {
                (Some(from), Some(&hit))
            }
            _ => return,
        };
        left.into_iter().for_each(|rank| self.push(standing, -1, list, rank));
        entered
            .into_iter()
            .for_each(|hit| self.push(standing, 1, (std::slice::from_ref(hit), list.1, &[]), 0));
    }

    /// Adds a crossing, which keeps its place among the others.
    pub fn push_crossing(&mut self, standing: &StandingQuery, from: &Crossings, row: usize) {
        let (batch, CrossingRow { id, kind, distance, .. }) =
            (&mut self.crossings[usize::from(standing.home)], from.rows[row]);
        batch.is_in_order = true;
        batch.records.put(batch.rows.len(), batch.arena.add(from.record(row)));
        let (query, id) =
            (batch.arena.adopt(standing.id, &standing.arena), batch.arena.adopt(id, &from.arena));
        batch.rows.push(ChangeRow {
            query,
            id,
            distance,
            sign: if kind.has_entered() { 1 } else { -1 },
        });
    }

    pub fn push_status(&mut self, standing: &StandingQuery, status: WatchStatus) {
        self.open[usize::from(standing.home)].push_status(standing.name().as_bytes(), status);
    }

    /// Sends the batches that are full.
    #[inline]
    pub fn send_full(&mut self, send: &mut dyn FnMut(usize, NeighborChanges)) {
        self.full.drain(..).for_each(|(worker, batch)| send(worker, batch));
    }

    pub fn send_all(&mut self, send: &mut dyn FnMut(usize, NeighborChanges)) {
        self.send_full(send);
        for (worker, batch) in
            self.open.iter_mut().enumerate().chain(self.crossings.iter_mut().enumerate())
        {
            if batch.records() > 0 {
                send(worker, std::mem::take(batch));
            }
        }
    }
}
