//! The work of each process but the first.

use nearflow_engine::MetricsSnapshot;

use crate::error::Result;
use crate::feed::Replay;
use crate::signal::ReplaySignal;

impl Replay {
    /// The work of a process other than the first: it sends its updates when told to.
    pub fn follow(mut self) -> Result<MetricsSnapshot> {
        let peers = self.peers.clone().expect("only a cluster has a second process");
        loop {
            match peers.next_signal()? {
                ReplaySignal::Until(time) => {
                    self.feed(time, &mut |_, _| {})?;
                    self.engine.next_stage()?;
                    self.engine.next_stage()?;
                }
                ReplaySignal::AskEpochEnd => {
                    peers.reply(&ReplaySignal::EpochEnd(self.own_epoch_end()))
                }
                ReplaySignal::Versions(times) => {
                    let (updates, _) = self.take_versions(&times)?;
                    drop(self.engine.submit_epoch(updates, None)?);
                    self.engine.next_stage()?;
                    self.engine.next_stage()?;
                }
                ReplaySignal::AskUpcoming(time) => {
                    peers.reply(&ReplaySignal::Upcoming(self.own_upcoming(time)?))
                }
                ReplaySignal::AskReports => {
                    peers.reply(&ReplaySignal::Reports(self.reports_ahead()?))
                }
                ReplaySignal::SendReports(all) => {
                    self.send_share(all)?;
                    // The first process asks for the events in a stage of its own.
                    self.engine.next_stage()?;
                }
                _ => return self.close(),
            }
        }
    }
}
