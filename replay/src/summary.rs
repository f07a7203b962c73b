//! `inspect`: what a file of updates comes to, once it is read.

use hashbrown::HashSet;
use nearflow_model::{EventTime, Id, UpdateRows};
use nearflow_spatial::{FarCorner, Point, Space};
use nearflow_workloads::read::InputFile;

use crate::error::Result;

const FIRST_ROWS: usize = 5;

/// The whole of a file, in a few figures.
#[derive(Default)]
pub struct FileSummary {
    /// The first updates, in time order.
    pub first: UpdateRows,
    /// How many updates there are.
    pub updates: u64,
    /// How many of them are deletes.
    pub deletes: u64,
    /// How many different ids they have.
    pub objects: u64,
    /// The earliest and the latest time.
    pub span: Option<[EventTime; 2]>,
    /// The least and the greatest of each coordinate.
    pub bounds: Option<[Point; 2]>,
}

impl FileSummary {
    /// Reads the file to its end, and holds each id once.
    pub fn of(file: InputFile, space: Space) -> Result<Self> {
        let (mut summary, mut ids) = (Self::default(), HashSet::<Id>::new());
        let mut cursor = InputFile::updates(vec![file], space)?;
        while let Some((batch, rows)) = cursor.take_until(EventTime::END)? {
            for row in rows {
                summary.add(&batch, row);
                ids.insert(batch.arena.str(&batch.rows[row].id).into());
            }
        }
        Ok(Self { objects: ids.len() as u64, ..summary })
    }

    fn add(&mut self, batch: &UpdateRows, row: usize) {
        let update = batch.rows[row];
        if self.first.rows.len() < FIRST_ROWS {
            self.first.copy(batch, row);
        }
        self.updates += 1;
        self.deletes += u64::from(!update.at.exists());
        if update.time.is_given() {
            let [first, last] = self.span.unwrap_or([update.time; 2]);
            self.span = Some([first.min(update.time), last.max(update.time)]);
        }
        for at in
            [update.at, FarCorner::at(&batch.corners, row)].into_iter().filter(|at| at.exists())
        {
            let [min, max] = self.bounds.unwrap_or([at; 2]);
            self.bounds = Some([
                Point::new(min.x.min(at.x), min.y.min(at.y)),
                Point::new(max.x.max(at.x), max.y.max(at.y)),
            ]);
        }
    }
}
