//! Answers as two arrays with k columns.
//!
//! Where ids are integers, the workers write most rows themselves, each while its hits are in cache.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use nearflow_model::{AnswerRef, AnswerRows, AnswerSink, AnswerTable, LocalSink};
use nearflow_spatial::{InlineStr, StringArena};
use prefetch_index::prefetch_index;
use pyo3::PyResult;
use pyo3::exceptions::PyMemoryError;

use crate::ids::{FoundIds, IdType, integer_of};

/// How many answers ahead their rows are fetched into cache.
const ROWS_AHEAD: usize = 8;

/// Row after row, as bits. Each cell starts as that of a missing neighbour.
#[derive(Default)]
struct SharedCells {
    distances: Vec<AtomicU64>,
    /// Empty if ids are text.
    integers: Vec<AtomicU64>,
    k: usize,
}

impl SharedCells {
    #[inline(always)]
    fn put(&self, row: usize, answer: AnswerRef<'_>) {
        let (hits, arena) = answer.hits();
        for (cell, hit) in self.distances[row * self.k..][..self.k].iter().zip(hits) {
            cell.store(hit.distance.to_bits(), Ordering::Relaxed);
        }
        for (cell, hit) in self.integers.iter().skip(row * self.k).zip(hits) {
            cell.store(integer_of(&hit.id, arena) as u64, Ordering::Relaxed);
        }
    }

    #[inline(always)]
    fn prefetch(&self, row: usize) {
        for cell in [0, self.k.min(16) / 2, self.k.min(16) - 1] {
            prefetch_index(&self.distances, row * self.k + cell);
            prefetch_index(&self.integers, row * self.k + cell);
        }
    }
}

/// Writers share the lock. It is there so that the cells can be taken while a worker still has the sink.
struct CellSink(RwLock<SharedCells>);

impl AnswerSink for CellSink {
    fn take(&self, first_row: usize, answers: &AnswerRows) {
        let cells = self.0.read().unwrap_or_else(PoisonError::into_inner);
        for (nth, header) in answers.headers.iter().enumerate() {
            let ahead = answers.headers.get(nth + ROWS_AHEAD).unwrap_or(header);
            cells.prefetch(first_row + ahead.origin.number as usize);
            cells.put(first_row + header.origin.number as usize, answers.get(nth));
        }
    }
}

pub struct AnswerArrays {
    cells: Arc<CellSink>,
    texts: Option<(Vec<InlineStr>, StringArena)>,
    /// Those of the tables so far.
    rows: usize,
}

fn filled<T>(cells: Option<usize>, cell: impl FnMut() -> T) -> PyResult<Vec<T>> {
    let mut values = Vec::new();
    let cells = cells.filter(|&cells| values.try_reserve_exact(cells).is_ok());
    let cells = cells.ok_or_else(|| {
        PyMemoryError::new_err("there is no memory for so many queries with this k")
    })?;
    values.resize_with(cells, cell);
    Ok(values)
}

impl AnswerArrays {
    pub fn new(queries: usize, k: usize, id_type: Option<IdType>) -> PyResult<Self> {
        let count = queries.checked_mul(k);
        let distances = filled(count, || AtomicU64::new(f64::INFINITY.to_bits()))?;
        let (integers, texts) = match id_type {
            Some(IdType::Text) => {
                (Vec::new(), Some((filled(count, || InlineStr::NONE)?, StringArena::default())))
            }
            _ => (filled(count, || AtomicU64::new(-1_i64 as u64))?, None),
        };
        Ok(Self {
            cells: Arc::new(CellSink(RwLock::new(SharedCells { distances, integers, k }))),
            texts,
            rows: 0,
        })
    }

    /// For the batch of queries that starts at this row.
    pub fn sink(&self, first_row: usize) -> LocalSink {
        let sink = self.texts.is_none().then(|| Arc::clone(&self.cells) as Arc<dyn AnswerSink>);
        LocalSink { sink, first_row, ..LocalSink::default() }
    }

    /// Takes the next batch's answers, of which those that its sink has had are empty.
    pub fn extend(&mut self, answers: &AnswerTable) {
        let cells = self.cells.0.read().unwrap_or_else(PoisonError::into_inner);
        answers.for_each_found(|number, answer| {
            let row = self.rows + number;
            cells.put(row, answer);
            if let Some((ids, arena)) = &mut self.texts {
                let (hits, from) = answer.hits();
                ids[row * cells.k..]
                    .iter_mut()
                    .zip(hits)
                    .for_each(|(id, hit)| *id = arena.adopt(hit.id, from));
            }
        });
        self.rows += answers.len();
    }

    /// The distances and the ids, once every batch has been taken. Neither is copied.
    pub fn finish(self) -> (Vec<f64>, FoundIds) {
        let SharedCells { distances, integers, .. } =
            std::mem::take(&mut *self.cells.0.write().unwrap_or_else(PoisonError::into_inner));
        let ids = match self.texts {
            Some((ids, arena)) => FoundIds::Texts(ids, arena),
            None => FoundIds::Integers(
                integers.into_iter().map(|cell| cell.into_inner() as i64).collect(),
            ),
        };
        (distances.into_iter().map(|cell| f64::from_bits(cell.into_inner())).collect(), ids)
    }
}
