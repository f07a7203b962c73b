//! Fetching from the engine the positions that the next stage's Redis commands need.

use nearflow_model::Interleaved;
use tokio::sync::oneshot;

use super::keyspace::Keyspace;
use super::stages::{Sequencer, StageSource};
use crate::error::Result;

impl Sequencer {
    /// Must come just before a stage is sequenced. A cluster and a replica cannot ask the engine
    /// between stages, and so keep all positions.
    pub(super) async fn read_positions_back(&mut self) -> Result<()> {
        if self.peers.is_some() || !matches!(self.source, StageSource::Clients) {
            return Ok(());
        }
        for key in self.keyspace.keys_to_read_back(self.queue.batches.commands()) {
            let (now, mut events, (sender, answered)) =
                (self.now(), Interleaved::default(), oneshot::channel());
            self.batcher.submit_all(&mut self.engine, now).await?;
            let query = Keyspace::query_all(&key, &mut events.queries.arena);
            events.push_query(query, now);
            events.queries.wants_positions = true;
            self.engine
                .submit_interleaved(events, now, move |answers| drop(sender.send(answers)))?;
            // Without answers the engine has failed, which ends the service.
            let Ok(Some(answers)) = answered.await else { return std::future::pending().await };
            self.keyspace.restore_positions(&key, answers.get(0).unwrap_or_default());
        }
        Ok(())
    }
}
