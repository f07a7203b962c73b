//! Starting the engine from the data folders of all processes.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use nearflow_engine::TickOutput;
use nearflow_model::{
    Arrival, BatchSlice, Crossings, EventTime, QueryRows, SteadyTime, UpdateRows, WatchCommands,
};

use super::cluster::PeerExchange;
use super::committer::Committer;
use super::keyspace::Keyspace;
use super::publisher::Publisher;
use super::stages::{Sequencer, StageSource};
use crate::clock::SteadyClock;
use crate::error::Result;
use crate::messages::KeySettings;
use crate::replication::{LoadedData, Replica, ReplicaPart};
use crate::state::ServerState;
use crate::wal::{
    DataFolder, EventFiles, FenceRecovery, NoPeers, Recovered, ShareExchange, Stamp, folder_error,
};
use crate::webhook::{Webhook, resume_webhook};

impl Sequencer {
    /// Checks that no process's data is missing, and sends this one's objects to the engine. Returns the files of the
    /// events, if it has them.
    pub(crate) async fn recover(
        &mut self,
        data: Option<DataFolder>,
        webhook: Option<&Webhook>,
        replica: Option<ReplicaPart>,
    ) -> Result<Option<Arc<EventFiles>>> {
        let (mut publisher, mut files) = (Publisher::new(&self.server, self.peers.clone()), None);
        // A replica's first process has all its data.
        let exchange: Arc<dyn ShareExchange> =
            match self.peers.as_ref().map(|peers| PeerExchange::listen(peers, &self.server)) {
                Some(exchange) if replica.is_none() => Arc::new(exchange),
                _ => Arc::new(NoPeers),
            };
        let replica = match replica {
            Some(ReplicaPart::First(settings)) => Some(*settings),
            Some(ReplicaPart::Other) => {
                self.source = StageSource::FirstProcess;
                None
            }
            None => None,
        };
        if let Some(folder) = data {
            let path = folder.path.clone();
            let recovered = folder.recover(
                &*exchange,
                EventTime::now(),
                self.remembers,
                self.server.events.most,
            );
            let Recovered { log, mut updates, stage, now, last, by_now, events, fences } =
                match recovered {
                    // The engine knows which peer has failed, and why.
                    Err(cause) if cause.kind() == ErrorKind::ConnectionAborted => {
                        std::future::pending().await
                    }
                    recovered => recovered.map_err(|cause| folder_error(&path, &cause))?,
                };
            (self.stage, self.clock) = (stage + 1, SteadyClock::starting_at(now));
            self.server.logged_stage.store(stage, Ordering::Release);
            let indexes = self.keyspace.recover(&mut updates, replica.is_some());
            if replica.is_some() {
                self.stand_still_at(stage, now, last);
            }
            self.server.field_names().restore(updates.records(0..usize::MAX));
            self.freshness.note(&updates);
            let waiting = events.as_ref().map(|(log, _)| log.waiting());
            if let Some((mut log, latest)) = events {
                log.unsynced_folder = replica.as_ref().map(|_| path.clone());
                // Its place must be known before any file is removed.
                let own = files.insert(Arc::clone(&log.files));
                webhook
                    .map_or(Ok(()), |_| resume_webhook(own, &self.server, log.end().after))
                    .map_err(|cause| folder_error(&path, &cause))?;
                publisher.resume(
                    log,
                    latest,
                    webhook.map_or(u64::MAX, |webhook| webhook.most_undelivered_bytes),
                );
            }
            match fences {
                Some(fences) => {
                    self.restore_fences((updates, fences), waiting, &mut publisher).await?
                }
                None => self.send_and_meet([updates], |_| None, &mut publisher).await?,
            }
            self.meet(true, |_| None).await?;
            self.committer = Some(Committer::new(log, path, exchange, &self.server));
            if let Some(settings) = replica {
                let ServerState { space, ttl, limits, sequencer, .. } = &*self.server;
                let keys = KeySettings { ttl: *ttl, transaction_hits: limits.transaction_hits };
                let loaded = LoadedData {
                    space: *space,
                    keys,
                    has_data: last.is_some(),
                    has_later_events: last.is_some_and(|last| last.now < now),
                    indexes,
                    now: by_now,
                };
                let replica = Replica::start(settings, loaded, sequencer.clone()).await?;
                self.server.replica.get_or_init(|| replica);
            }
        } else if self.peers.is_some() {
            self.meet(false, |_| None).await?;
        }
        self.responder.publish_by(publisher);
        Ok(files)
    }

    /// Has a replica's clocks wait for its next entry. Only a folder that has served alone can be past its `last` commit.
    fn stand_still_at(&mut self, stage: u64, now: SteadyTime, last: Option<Stamp>) {
        let Stamp { now: then, arrival, .. } = last.unwrap_or_default();
        let time_of_day = i128::from(arrival.time_of_day) + i128::from(now.0 - then.0);
        let arrival = Arrival::new(EventTime::from_nanos(time_of_day), now, self.remembers);
        (self.source, self.first_stage) =
            (StageSource::Log(Stamp { stage, now, arrival }), self.stage);
    }

    /// Takes the engine to the `last` state by way of the stage where the events end. Only the first process has the
    /// changes that were `waiting` then.
    async fn restore_fences(
        &mut self,
        (last, FenceRecovery { earlier, commands, clock, mut later }): (UpdateRows, FenceRecovery),
        waiting: Option<Crossings>,
        publisher: &mut Publisher,
    ) -> Result<()> {
        let (mut objects, is_first) = (earlier.unwrap_or(last), waiting.is_some());
        later.iter_mut().chain([&mut objects]).for_each(Keyspace::drop_expiries);
        self.send_and_meet([objects], |_| None, publisher).await?;
        let silent = waiting.map(|waiting| WatchCommands {
            restored: [waiting].into(),
            ..WatchCommands::for_events(clock.to_event_time())
        });
        self.send_and_meet([commands], |_| silent, publisher).await?;
        self.send_and_meet(later, |now| is_first.then(|| WatchCommands::for_events(now)), publisher)
            .await
    }

    async fn send_and_meet(
        &mut self,
        batches: impl IntoIterator<Item = UpdateRows>,
        commands: impl FnOnce(EventTime) -> Option<WatchCommands>,
        publisher: &mut Publisher,
    ) -> Result<()> {
        batches.into_iter().try_for_each(|updates| self.engine.send(BatchSlice::from(updates)))?;
        let (stamp, mut output) = self.meet(false, commands).await?;
        publisher.take(stamp, &mut output);
        Ok(())
    }

    /// Ends a stage on all processes, after which their steady clocks agree.
    async fn meet(
        &mut self,
        builds_indexes: bool,
        commands: impl FnOnce(EventTime) -> Option<WatchCommands>,
    ) -> Result<(Stamp, TickOutput)> {
        let stamp = self.stamp();
        let checkpoint = self.announce_end();
        if builds_indexes {
            drop(self.engine.submit_rows(QueryRows {
                now: stamp.now.to_event_time(),
                ..QueryRows::default()
            })?);
        }
        let output = self
            .engine
            .end_stage(commands(stamp.now.to_event_time()).unwrap_or_default())?
            .wait()?;
        self.leave_stage(stamp, checkpoint).await;
        Ok((stamp, output))
    }
}
