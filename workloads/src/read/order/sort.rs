//! A stable sort by time, through a temporary file when the rows are many.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};

use nearflow_model::flat::Plain;
use rayon::slice::ParallelSliceMut;

use super::batches::{BATCH_ROWS, TimedBatch, TimedBatches, TimedRows};
use super::merge::merge;
use crate::read::error::ReadError;

/// About 80 MB of updates.
const ROWS_IN_MEMORY: usize = 1 << 20;

pub(crate) fn sort<R: TimedRows>(
    batches: TimedBatches<R>,
    most_rows: Option<usize>,
) -> Result<TimedBatches<R>, ReadError> {
    let (mut runs, mut held, mut count, mut spill) = (Vec::new(), Vec::new(), 0, None);
    for batch in batches {
        let rows = batch?.rows;
        count += rows.len();
        held.push(rows);
        if count >= most_rows.unwrap_or(ROWS_IN_MEMORY) {
            let run = write_run(&mut spill, sorted(std::mem::take(&mut held)));
            runs.push(run.map_err(ReadError::temporary)?);
            count = 0;
        }
    }
    runs.push(Box::new(sorted(held).map(|rows| Ok(batch(rows)))));
    Ok(merge(runs))
}

fn batch<R: TimedRows>(rows: R) -> TimedBatch<R> {
    TimedBatch { watermark: rows.time(rows.len() - 1), rows }
}

fn sorted<R: TimedRows>(held: Vec<R>) -> impl Iterator<Item = R> + Send {
    let keys = (0_u32..).zip(&held).flat_map(|(batch, rows)| {
        (0..rows.len()).map(move |row| (rows.time(row).pack(), batch, row as u32))
    });
    let mut keys: Vec<_> = keys.collect();
    keys.par_sort_unstable();
    (0..keys.len()).step_by(BATCH_ROWS).map(move |start| {
        let mut rows = R::default();
        for &(_, batch, row) in keys[start..].iter().take(BATCH_ROWS) {
            rows.copy(&held[batch as usize], row as usize);
        }
        rows
    })
}

/// Appends a run to the one temporary file, and returns the stream that reads it back.
fn write_run<R: TimedRows>(
    spill: &mut Option<Arc<Mutex<File>>>,
    run: impl Iterator<Item = R>,
) -> io::Result<TimedBatches<R>> {
    let shared = match spill {
        Some(shared) => Arc::clone(shared),
        None => Arc::clone(spill.insert(Arc::new(Mutex::new(tempfile::tempfile()?)))),
    };
    let (mut extents, mut bytes) = (Vec::new(), Vec::new());
    for rows in run {
        let mut file = shared.lock().unwrap_or_else(PoisonError::into_inner);
        bytes.clear();
        rows.write::<Plain>(&mut bytes)?;
        extents.push((file.seek(SeekFrom::End(0))?, bytes.len()));
        file.write_all(&bytes)?;
    }
    let read = move |(offset, length)| {
        let (mut file, mut bytes) =
            (shared.lock().unwrap_or_else(PoisonError::into_inner), vec![0; length]);
        file.seek(SeekFrom::Start(offset))?;
        file.read_exact(&mut bytes)?;
        R::read::<Plain>(&mut &bytes[..]).map(batch).map_err(io::Error::other)
    };
    Ok(Box::new(extents.into_iter().map(move |extent| read(extent).map_err(ReadError::temporary))))
}
