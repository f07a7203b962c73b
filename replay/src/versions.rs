//! Filling one epoch with the updates that come between its queries, on every process.

use nearflow_engine::PendingAnswers;
use nearflow_model::{BatchSlice, EventTime, QueryRows, UpdateRow, UpdateRows, VersionTimes};

use crate::error::Result;
use crate::feed::Replay;
use crate::signal::ReplaySignal;

impl Replay {
    /// One epoch has room for every process's updates before this time, and they are all at hand.
    pub(crate) fn epoch_end(&mut self) -> Result<EventTime> {
        if self.engine.room_between_queries().is_none() {
            return Ok(EventTime::START);
        }
        self.peers.iter().for_each(|peers| peers.signal(&ReplaySignal::AskEpochEnd));
        let mut epoch_end = self.own_epoch_end();
        if let Some(peers) = &self.peers {
            for _ in 1..peers.processes() {
                if let ReplaySignal::EpochEnd(theirs) = peers.next_signal()? {
                    epoch_end = epoch_end.min(theirs);
                }
            }
        }
        Ok(epoch_end)
    }

    pub(crate) fn own_epoch_end(&mut self) -> EventTime {
        // Waiting for a live stream would hold back answers that are already due.
        self.updates.time_after(self.engine.room_between_queries().unwrap_or(0), !self.is_live)
    }

    /// Asks queries about the present snapshot, and about later ones at `times`, which are all
    /// before the [`epoch_end`](Self::epoch_end). The updates between them go in the same epoch.
    pub(crate) fn submit(
        &mut self,
        queries: QueryRows,
        times: &[EventTime],
    ) -> Result<PendingAnswers> {
        if times.is_empty() {
            return Ok(self.engine.submit_rows(queries)?);
        }
        if let Some(peers) = &self.peers {
            self.engine.next_stage()?;
            peers.signal(&ReplaySignal::Versions(times.to_vec()));
        }
        let (updates, later) = self.take_versions(times)?;
        let pending = self.engine.submit_epoch(updates, Some(QueryRows { later, ..queries }))?;
        if self.peers.is_some() {
            self.engine.next_stage()?;
        }
        Ok(pending)
    }

    /// The updates up to the last of `times`, each in the version of the first time that sees it.
    pub(crate) fn take_versions(
        &mut self,
        times: &[EventTime],
    ) -> Result<(Vec<BatchSlice<UpdateRows>>, Vec<VersionTimes>)> {
        let mut later: Vec<_> =
            times.iter().map(|&now| VersionTimes { now, latest: EventTime::START }).collect();
        let (mut slices, mut i, last) = (Vec::new(), 0, times[times.len() - 1]);
        while let Some((batch, rows)) = self.updates.take_until(last)? {
            let version = |update: &UpdateRow| {
                while update.time > times[i] {
                    i += 1;
                }
                later[i].latest = later[i].latest.max(update.time);
                i as u16 + 1
            };
            let versions = batch.rows[rows.clone()].iter().map(version).collect();
            self.sent += rows.len();
            let clock = batch.rows[rows.end - 1].time;
            slices.push(BatchSlice { clock, versions, ..BatchSlice::of_rows(batch, rows) });
        }
        self.fed_until = Some(last);
        Ok((slices, later))
    }
}
