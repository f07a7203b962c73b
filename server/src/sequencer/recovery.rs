//! Starting the engine from the data folders of all processes.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nearflow_model::{BatchSlice, EventTime, QueryRows, WatchCommands};

use super::cluster::PeerExchange;
use super::committer::Committer;
use super::stages::Sequencer;
use crate::clock::SteadyClock;
use crate::error::Result;
use crate::wal::{DataFolder, NoPeers, Recovered, ShareExchange, folder_error};

impl Sequencer {
    /// Checks that no process's data is missing, and sends this one's objects to the engine.
    pub(crate) async fn recover(&mut self, data: Option<DataFolder>) -> Result<()> {
        let exchange: Arc<dyn ShareExchange> = match &self.peers {
            Some(peers) => Arc::new(PeerExchange::listen(peers, &self.server)),
            None => Arc::new(NoPeers),
        };
        if let Some(folder) = data {
            let path = folder.path.clone();
            let recovered = folder.recover(&*exchange, EventTime::now(), self.remembers);
            let Recovered { log, mut updates, stage, now } = match recovered {
                // The engine knows which peer has failed, and why.
                Err(cause) if cause.kind() == ErrorKind::ConnectionAborted => {
                    std::future::pending().await
                }
                recovered => recovered.map_err(|cause| folder_error(&path, &cause))?,
            };
            (self.stage, self.clock) = (stage + 1, SteadyClock::starting_at(now));
            self.server.logged_stage.store(stage, Ordering::Release);
            self.keyspace.recover(&mut updates);
            self.server.field_names().restore(updates.records(0..usize::MAX));
            self.freshness.note(&updates);
            self.engine.send(BatchSlice::from(updates))?;
            self.meet(false).await?;
            self.meet(true).await?;
            self.committer = Some(Committer::new(log, path, exchange, &self.server));
        } else if self.peers.is_some() {
            self.meet(false).await?;
        }
        Ok(())
    }

    /// Ends a stage on all processes, after which their steady clocks agree.
    async fn meet(&mut self, builds_indexes: bool) -> Result<()> {
        let stamp = self.stamp();
        let checkpoint = self.announce_end();
        if builds_indexes {
            drop(self.engine.submit_rows(QueryRows {
                now: stamp.now.to_event_time(),
                ..QueryRows::default()
            })?);
        }
        self.engine.end_stage(WatchCommands::default())?.wait()?;
        self.leave_stage(stamp, checkpoint).await;
        Ok(())
    }
}
