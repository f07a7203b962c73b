//! Filling one batch of changes for each worker that has started standing queries.

use nearflow_model::flat::Sparse;
use nearflow_model::{CrossingRow, Crossings, WatchStatus};
use prefetch_index::prefetch_index;

use super::diff::{HitsRef, compare};
use super::query::StandingQuery;
use crate::exchange::ExchangeBatch;
use crate::messages::{ChangeRow, NeighborChanges};

/// Small enough that a batch is still in cache when it is read.
const CHANGES_A_BATCH: usize = 2048;
/// Rows come too far apart for the processor to fetch their room unaided.
const ROWS_AHEAD: usize = 8;

pub(super) struct ChangeBatches {
    /// By worker.
    open: Vec<NeighborChanges>,
    /// By worker, those that are in order already.
    crossings: Vec<NeighborChanges>,
    full: Vec<(usize, NeighborChanges)>,
    distances_matter: bool,
}

impl ChangeBatches {
    pub fn new(workers: usize, distances_matter: bool) -> Self {
        let [open, crossings] = [(); 2].map(|()| vec![NeighborChanges::default(); workers]);
        Self { open, crossings, full: Vec::new(), distances_matter }
    }

    /// Adds that the hit of this `rank` has entered an answer, or has left it.
    #[inline]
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
        compare(old, new, self.distances_matter, |sign, rank| {
            self.push(standing, sign, if sign < 0 { old } else { new }, rank)
        });
    }

    /// [`push_difference`](Self::push_difference), where one object has gone from one rank to another.
    /// Either may be past the answer's end. If it crosses that, the last of the others crosses the other way.
    #[inline]
    pub fn push_one_move(
        &mut self,
        standing: &StandingQuery,
        old: HitsRef<'_>,
        new: HitsRef<'_>,
        [from, to]: [usize; 2],
    ) {
        let size = new.0.len();
        if self.distances_matter || old.0.len() != size {
            self.push_difference(standing, old, new);
        } else if (from < size) != (to < size) {
            self.push(standing, -1, old, from.min(size - 1));
            self.push(standing, 1, new, to.min(size - 1));
        }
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
