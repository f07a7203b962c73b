//! Starting from the data folders of all processes.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;
use nearflow_model::{BatchSlice, QueryRows, WatchCommands};

use super::stages::Sequencer;
use crate::error::{Result, ServiceError};
use crate::messages::{FolderClaim, ServiceSignal};
use crate::wal::{LoggedState, Wal};

impl Sequencer {
    /// Checks that no process's data is missing, and sends this one's to the engine.
    pub(crate) async fn recover(&mut self, data: Option<(Wal, LoggedState)>) -> Result<()> {
        let Some((mut log, latest)) = data else {
            self.listen_to_peers(Vec::new());
            return Ok(());
        };
        let early = self.agree_on_data_set(&mut log)?;
        self.listen_to_peers(early);
        self.clock = latest.clock;
        // Deletes come in a stage of their own, after every process's positions. The engine
        // remembers only so many, and an older position that came later could revive an object.
        for updates in latest.into_rows() {
            self.keyspace.recover(&updates);
            self.engine.send(BatchSlice::from(updates))?;
            self.engine.end_stage(WatchCommands::default())?.wait()?;
            self.tick_clock();
            self.meet_peers().await;
        }
        // Every process has now ended a stage, and so has recorded the data set.
        if !std::mem::replace(&mut log.identity.is_confirmed, true) {
            log.save_identity()?;
        }
        self.log = Some(log);
        let now = self.tick_clock();
        self.engine.submit_rows(QueryRows { now, ..Default::default() })?.wait()?;
        self.engine.end_stage(WatchCommands::default())?.wait()?;
        self.meet_peers().await;
        Ok(())
    }

    /// Checks that all processes have the folders of one data set, or names a new one. Returns the
    /// signals of peers that have already gone on.
    fn agree_on_data_set(&self, log: &mut Wal) -> Result<Vec<ServiceSignal>> {
        let own = FolderClaim {
            process: self.peers.as_ref().map_or(0, |peers| peers.process()),
            data_set: log.identity.data_set,
            is_confirmed: log.identity.is_confirmed,
            proposal: DefaultHashBuilder::default().hash_one(0),
        };
        let (mut claims, mut early) = (vec![own], Vec::new());
        if let Some(peers) = &self.peers {
            peers.signal(&ServiceSignal::Folder(own));
            while claims.len() < peers.processes() {
                match peers.next_signal()? {
                    ServiceSignal::Folder(claim) => claims.push(claim),
                    other => early.push(other),
                }
            }
        }
        claims.sort_unstable_by_key(|claim| claim.process);
        let Some(confirmed) = claims.iter().find(|claim| claim.is_confirmed) else {
            log.identity.data_set = Some(claims[0].proposal);
            return log.save_identity().map(|()| early);
        };
        let witness = confirmed.process;
        match claims.iter().find(|claim| claim.data_set != confirmed.data_set) {
            Some(FolderClaim { process, data_set: None, .. }) => {
                Err(ServiceError::Failed(format!(
                    "the data of process {process} is missing: its folder is new, but that of process {witness} is not"
                )))
            }
            Some(FolderClaim { process, .. }) => Err(ServiceError::Failed(format!(
                "the data of process {process} belongs to another cluster than that of process {witness}"
            ))),
            None => Ok(early),
        }
    }
}
