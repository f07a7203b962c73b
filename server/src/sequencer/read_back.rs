//! Fetching from the engine the positions that the next stage's Redis commands need.

use nearflow_model::Interleaved;

use super::batcher::answer;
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
            let (now, mut events) = (self.now(), Interleaved::default());
            self.batcher.submit_all(&mut self.engine, now).await?;
            let query = Keyspace::query_all(&key, &mut events.queries.arena);
            events.push_query(query, now);
            events.queries.wants_positions = true;
            let answers = answer(&mut self.engine, events, now).await?;
            self.keyspace.restore_positions(&key, answers.get(0).unwrap_or_default());
        }
        Ok(())
    }
}
