//! Stepping through a stream of rows by time.

use std::collections::VecDeque;
use std::iter::Fuse;
use std::ops::Range;
use std::sync::Arc;

use nearflow_model::EventTime;

use super::batches::{TimedBatch, TimedBatches, TimedRows};
use crate::read::error::ReadError;

/// A stream of rows, and how far it has been taken.
pub struct Cursor<R> {
    batches: Fuse<TimedBatches<R>>,
    /// What [`time_after`](Self::time_after) has read early. An error waits here for its turn.
    ahead: VecDeque<Result<TimedBatch<R>, ReadError>>,
    rows: Arc<R>,
    next: usize,
    watermark: EventTime,
    ended: bool,
}

impl<R: TimedRows> Cursor<R> {
    pub(crate) fn new(batches: TimedBatches<R>) -> Self {
        let (batches, ahead) = (batches.fuse(), VecDeque::new());
        Self {
            batches,
            ahead,
            rows: Arc::default(),
            next: 0,
            watermark: EventTime::START,
            ended: false,
        }
    }

    /// Steps through rows that are in memory, and in order.
    pub fn of(batches: Vec<R>) -> Self {
        Self::new(Box::new(
            batches.into_iter().map(|rows| Ok(TimedBatch { rows, watermark: EventTime::START })),
        ))
    }

    /// The time of the next row, if it has been read already.
    pub fn ready(&self) -> Option<EventTime> {
        (self.next < self.rows.len()).then(|| self.rows.time(self.next))
    }

    /// No row to come is earlier than this, as far as is known without waiting. None at the end.
    pub fn horizon(&self) -> Option<EventTime> {
        self.ready().or((!self.ended).then_some(self.watermark))
    }

    /// Waits for the next batch, which may have no rows but a later horizon. The rows at hand must
    /// all be taken.
    pub fn wait(&mut self) -> Result<(), ReadError> {
        debug_assert!(self.ready().is_none());
        match self.ahead.pop_front().or_else(|| self.batches.next()).transpose()? {
            Some(batch) => {
                (self.rows, self.next, self.watermark) = (Arc::new(batch.rows), 0, batch.watermark)
            }
            None => self.ended = true,
        }
        Ok(())
    }

    /// The time of the next row, waiting for one if need be. None at the end.
    pub fn peek(&mut self) -> Result<Option<EventTime>, ReadError> {
        while self.ready().is_none() && !self.ended {
            self.wait()?;
        }
        Ok(self.ready())
    }

    /// Takes the next rows at hand for as long as `wanted` accepts them, without waiting.
    pub fn take_ready(
        &mut self,
        mut wanted: impl FnMut(&R, usize) -> bool,
    ) -> (Arc<R>, Range<usize>) {
        let start = self.next;
        self.next = (start..self.rows.len())
            .find(|&row| !wanted(&self.rows, row))
            .unwrap_or(self.rows.len());
        (Arc::clone(&self.rows), start..self.next)
    }

    /// Takes some rows that are no later than `time`. None once there can be no more such.
    #[allow(clippy::type_complexity)]
    pub fn take_until(
        &mut self,
        time: EventTime,
    ) -> Result<Option<(Arc<R>, Range<usize>)>, ReadError> {
        while self.horizon().is_some_and(|horizon| horizon <= time) {
            if self.ready().is_some() {
                return Ok(Some(self.take_ready(|rows, row| rows.time(row) <= time)));
            }
            self.wait()?;
        }
        Ok(None)
    }

    /// A time such that taking the rows before it gives at most `most`, and neither waits nor
    /// fails. To get further, it reads ahead if it `may_wait`.
    pub fn time_after(&mut self, most: usize, may_wait: bool) -> EventTime {
        let (mut row, mut i) = (self.next + most, 0);
        let (mut rows, mut watermark) = (&*self.rows, self.watermark);
        while row >= rows.len() {
            row -= rows.len();
            if i == self.ahead.len() {
                if !may_wait && !self.ended {
                    return watermark;
                }
                let Some(batch) = self.batches.next() else { return EventTime::END };
                self.ahead.push_back(batch);
            }
            let Ok(batch) = &self.ahead[i] else { return watermark };
            (rows, watermark, i) = (&batch.rows, batch.watermark, i + 1);
        }
        rows.time(row)
    }

    /// Reads to the end, so that bad rows are found and warnings are whole.
    pub fn drain(&mut self) -> Result<(), ReadError> {
        while self.take_until(EventTime::END)?.is_some() {}
        Ok(())
    }
}
