//! Sending updates to the engine in time order, on every process.

use nearflow_engine::cluster::Peers;
use nearflow_engine::{Controller, MetricsSnapshot};
use nearflow_model::{BatchSlice, EventTime, UpdateRows};
use nearflow_spatial::Space;
use nearflow_topologies::DataflowSettings;
use nearflow_workloads::read::{Cursor, InputFile, TimeStyle};

use crate::error::{ReplayError, Result};
use crate::expiries::Expiries;
use crate::signal::ReplaySignal;

/// More would run over into the next stage, where the other processes expect queries.
const MOST_BATCHES_A_STAGE: usize = 10_000_000;

/// An engine, and this process's updates that have yet to reach it.
///
/// In a cluster, the first process leads: it feeds and asks, and the others
/// [`follow`](Self::follow).
pub struct Replay {
    pub(crate) engine: Controller,
    pub(crate) peers: Option<Peers>,
    pub(crate) updates: Cursor<UpdateRows>,
    /// How the updates write their times.
    pub(crate) time_style: Option<TimeStyle>,
    /// Whether any come from standard input, so that reading ahead could wait for long.
    pub(crate) is_live: bool,
    /// The updates sent so far.
    pub(crate) sent: usize,
    /// Every update up to this time has been sent, by every process.
    pub(crate) fed_until: Option<EventTime>,
    /// None without a time to live.
    pub(crate) expiries: Option<Expiries>,
}

impl Replay {
    /// Starts to read `files`. Nothing reaches the engine until it is fed.
    pub fn new(engine: Controller, peers: Option<Peers>, files: Vec<InputFile>) -> Result<Self> {
        let DataflowSettings { space, ttl, .. } = *engine.settings();
        Ok(Self {
            time_style: files.iter().find_map(InputFile::time_style),
            is_live: files.iter().any(InputFile::is_live),
            updates: InputFile::updates(files, space)?,
            expiries: ttl.map(Expiries::new),
            sent: 0,
            fed_until: None,
            engine,
            peers,
        })
    }

    /// The space of the updates.
    pub fn space(&self) -> Space {
        self.engine.settings().space
    }

    /// Sends every update up to `time`, and has the other processes do the same.
    pub(crate) fn feed_until(&mut self, time: EventTime) -> Result<()> {
        self.feed_showing(time, &mut |_, _| {})
    }

    /// [`feed_until`](Self::feed_until), showing `seen` each of this process's updates.
    pub(crate) fn feed_showing(
        &mut self,
        time: EventTime,
        seen: &mut impl FnMut(&UpdateRows, usize),
    ) -> Result<()> {
        if self.fed_until >= Some(time) {
            return Ok(());
        }
        let Some(peers) = self.peers.clone() else { return self.feed(time, seen) };
        // Stages alternate: in one all processes send updates, and in the next the first one asks.
        if self.fed_until.is_some() {
            self.engine.next_stage()?;
        }
        peers.signal(&ReplaySignal::Until(time));
        self.feed(time, seen)?;
        Ok(self.engine.next_stage()?)
    }

    pub(crate) fn feed(
        &mut self,
        time: EventTime,
        seen: &mut impl FnMut(&UpdateRows, usize),
    ) -> Result<()> {
        let mut batches = 0;
        while let Some((batch, rows)) = self.updates.take_until(time)? {
            self.sent += rows.len();
            batches += 1;
            if batches == MOST_BATCHES_A_STAGE && self.peers.is_some() {
                return Err(ReplayError::Refused(format!(
                    "a cluster takes at most {MOST_BATCHES_A_STAGE} reads of a live stream between two queries"
                )));
            }
            let clock = batch.rows[rows.end - 1].time;
            rows.clone().for_each(|row| seen(&batch, row));
            if let Some(expiries) = &mut self.expiries {
                expiries
                    .note(&batch.rows[rows.clone()], self.fed_until.unwrap_or(EventTime::START));
            }
            self.engine.send(BatchSlice { clock, ..BatchSlice::of_rows(batch, rows) })?;
        }
        self.fed_until = Some(time);
        Ok(())
    }

    /// No update that is yet to be sent is earlier than this. Unknown in a cluster.
    pub(crate) fn quiet_until(&self) -> Option<EventTime> {
        self.peers.is_none().then(|| self.updates.horizon().unwrap_or(EventTime::END))
    }

    /// Ends the first process's run, and returns the monitor's last figures.
    pub fn finish(self) -> Result<MetricsSnapshot> {
        self.peers.iter().for_each(|peers| peers.signal(&ReplaySignal::Done));
        self.close()
    }

    pub(crate) fn close(mut self) -> Result<MetricsSnapshot> {
        self.updates.drain()?;
        let metrics = self.engine.shared_metrics();
        self.engine.finish()?;
        Ok(metrics.snapshot())
    }
}
