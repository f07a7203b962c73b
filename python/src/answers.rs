//! Answers as two arrays with k columns.

use std::ops::Range;

use nearflow_model::AnswerTable;
use nearflow_spatial::{InlineStr, StringArena};
use pyo3::PyResult;
use pyo3::exceptions::PyMemoryError;

use crate::ids::{FoundIds, IdType, integer_of};

/// Fewer cells than this are not worth a thread.
const CELLS_A_THREAD: usize = 1 << 16;

/// Row after row.
pub struct AnswerArrays {
    pub distances: Vec<f64>,
    pub ids: FoundIds,
    k: usize,
}

fn room_for<T>(cells: Option<usize>, values: &mut Vec<T>) -> PyResult<()> {
    let reserved = cells.and_then(|cells| values.try_reserve_exact(cells).ok());
    reserved
        .ok_or_else(|| PyMemoryError::new_err("there is no memory for so many queries with this k"))
}

/// Writes the rows of these answers.
#[inline(always)]
fn fill<T: Copy>(
    (answers, numbers): (&AnswerTable, Range<usize>),
    (distances, ids): (&mut [f64], &mut [T]),
    missing: T,
    mut convert: impl FnMut(&InlineStr, &StringArena) -> T,
) {
    let k = distances.len() / numbers.len();
    for (number, (distances, ids)) in numbers.zip(distances.chunks_mut(k).zip(ids.chunks_mut(k))) {
        let (hits, arena) = answers.get_in_turn(number).unwrap_or_default().hits();
        for (hit, (distance, id)) in hits.iter().zip(distances.iter_mut().zip(&mut *ids)) {
            (*distance, *id) = (hit.distance, convert(&hit.id, arena));
        }
        distances[hits.len()..].fill(f64::INFINITY);
        ids[hits.len()..].fill(missing);
    }
}

impl AnswerArrays {
    pub fn new(queries: usize, k: usize, id_type: Option<IdType>) -> PyResult<Self> {
        let (mut arrays, cells) = (
            Self { distances: Vec::new(), ids: FoundIds::new(id_type), k },
            queries.checked_mul(k),
        );
        room_for(cells, &mut arrays.distances)?;
        match &mut arrays.ids {
            FoundIds::Integers(ids) => room_for(cells, ids)?,
            FoundIds::Texts(ids, _) => room_for(cells, ids)?,
        }
        Ok(arrays)
    }

    /// Adds a row for each answer, of which there is at least one, on up to this many threads.
    pub fn extend(&mut self, answers: &AnswerTable, threads: usize) {
        let (start, cells, k) = (self.distances.len(), answers.len() * self.k, self.k);
        self.distances.resize(start + cells, 0.0);
        let distances = &mut self.distances[start..];
        match &mut self.ids {
            FoundIds::Texts(ids, arena) => {
                ids.resize(start + cells, InlineStr::NONE);
                fill(
                    (answers, 0..answers.len()),
                    (distances, &mut ids[start..]),
                    InlineStr::NONE,
                    |id, from| arena.adopt(*id, from),
                );
            }
            FoundIds::Integers(ids) => {
                ids.resize(start + cells, 0);
                let share = answers.len().div_ceil((cells / CELLS_A_THREAD).clamp(1, threads));
                let mut shares = distances
                    .chunks_mut(share * k)
                    .zip(ids[start..].chunks_mut(share * k))
                    .enumerate();
                let work = |(number, cells): (usize, (&mut [f64], &mut [i64]))| {
                    fill(
                        (answers, number * share..number * share + cells.0.len() / k),
                        cells,
                        -1,
                        integer_of,
                    )
                };
                std::thread::scope(|scope| {
                    let own = shares.next();
                    shares.for_each(|other| drop(scope.spawn(move || work(other))));
                    own.into_iter().for_each(work);
                });
            }
        }
    }
}
