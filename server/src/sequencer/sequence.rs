//! One stage's requests: dating them, logging their updates, and adding them to the engine's next batch.

use std::sync::Arc;

use nearflow_model::{Arrival, EventTime, Interleaved, WatchCommands};

use super::dating::date_events;
use super::keyspace::append_index;
use super::responder::SequencedBatch;
use super::stages::{Sequencer, StageSource};
use crate::error::Result;
use crate::messages::{AgreedEntry, HitCount, ReplyBatch, RequestBatch, StageInput};
use crate::resp::too_many;
use crate::service_metrics::RefusalReason;
use crate::wal::Stamp;

impl Sequencer {
    /// Starts a stage.
    pub(super) fn stamp(&mut self) -> Stamp {
        self.check_wall_clock();
        if let StageSource::Log(last) = self.source {
            return Stamp { stage: self.stage, ..last };
        }
        let now = self.clock.tick();
        let arrival = Arrival::new(self.server.wall_clock.now(), now, self.remembers);
        Stamp { stage: self.stage, now, arrival }
    }

    /// Moves a replica's clocks to those of an entry. A new leader's steady one may be a little behind the last's.
    fn pass_to(&mut self, AgreedEntry { now: own, time_of_day, .. }: AgreedEntry) {
        let StageSource::Log(last) = &mut self.source else { return };
        last.now = own.max(last.now.plus(1));
        let time_of_day =
            EventTime::from_nanos(i128::from(time_of_day) + i128::from(last.now.0 - own.0));
        last.arrival = Arrival::new(time_of_day, last.now, self.remembers);
    }

    /// Puts the request batches whose turn it is in the log and in the engine's next batch.
    pub(super) fn sequence(&mut self) -> Result<(Stamp, WatchCommands, Vec<SequencedBatch>)> {
        let StageInput { entry, batches, permit: _permit } = self.queue.take(self.batcher.hits());
        entry.into_iter().for_each(|entry| self.pass_to(entry));
        let stamp = self.stamp();
        let (mut events, mut watch_commands) = (Interleaved::default(), WatchCommands::default());
        let (mut sequenced_batches, mut hits, mut limited_from) =
            (Vec::new(), HitCount::default(), None);
        let mut has_fence_commands = false;
        match self.source {
            StageSource::Log(_) => {
                self.keyspace.begin_agreed(stamp, entry.map(|entry| entry.keys), &mut events)
            }
            _ => self.keyspace.begin(stamp, &mut events),
        }
        for (mut batch, client_channel) in batches {
            let first = events.queries.rows.len();
            has_fence_commands |= batch.has_fence_commands;
            self.keyspace.run(&mut batch, &mut events);
            (hits, limited_from) =
                (hits + batch.hits, batch.has_large_transaction.then_some(first));
            let RequestBatch {
                events: own,
                pending_replies,
                watch_commands: own_commands,
                started,
                ended,
                ..
            } = *batch;
            events.append(own);
            for (id, query) in own_commands.ids.iter().zip(&own_commands.queries) {
                watch_commands.push(*id, query, &own_commands.arena);
            }
            let answers =
                (events.queries.rows.len() > first).then(|| self.batcher.answers_from(first));
            let pending_replies = pending_replies.into_iter();
            let clock_offset_ns = i128::from(stamp.arrival.time_of_day) - i128::from(stamp.now.0);
            let replies = ReplyBatch {
                pending_replies,
                answers,
                refusal: None,
                largest_answer: 0,
                clock_offset_ns,
            };
            let is_to_watcher = batch.is_from_watcher;
            sequenced_batches.push(SequencedBatch {
                client_channel,
                replies,
                is_to_watcher,
                started,
                ended,
            });
        }
        if let count @ 1.. = std::mem::take(&mut self.keyspace.refused_searches) {
            self.server.metrics.refuse(
                RefusalReason::AnswerSize,
                count,
                too_many(self.server.limits.k),
            );
        }
        date_events(&mut events, stamp);
        if let Some(refusal) = self.commit(stamp, entry, &mut events)? {
            sequenced_batches
                .iter_mut()
                .for_each(|own| own.replies.refusal = Some(Arc::clone(&refusal)));
        } else if has_fence_commands {
            self.last_fence_command = Some(stamp.stage);
        }
        self.freshness.note(&events.updates);
        self.watch_fences.follow(&watch_commands, &mut events.updates);
        self.batcher.add(events, hits, limited_from);
        self.last_stage_batches = sequenced_batches.len();
        Ok((stamp, watch_commands, sequenced_batches))
    }

    /// Logs the updates. If that fails, they are dropped, and the reason returned.
    fn commit(
        &mut self,
        stamp: Stamp,
        entry: Option<AgreedEntry>,
        events: &mut Interleaved,
    ) -> Result<Option<Arc<str>>> {
        let for_engine = events.updates.rows.len();
        self.keyspace.append_expiries(&mut events.updates);
        let has_updates = !events.updates.rows.is_empty();
        let is_due = std::mem::take(&mut self.due.commit) || has_updates || entry.is_some();
        let Some(committer) = self.committer.as_mut().filter(|_| is_due) else { return Ok(None) };
        entry.into_iter().for_each(|entry| append_index(&mut events.updates, entry));
        let refusal = committer.commit(stamp, &events.updates)?.filter(|_| has_updates);
        events.updates.truncate(for_engine);
        if refusal.is_some() {
            events.drop_updates();
            self.keyspace.undo();
        } else if has_updates {
            self.keyspace.confirm();
        }
        if let Some((entry, replica)) = entry.zip(self.server.replica()) {
            replica.note_logged(entry.index);
            if !events.updates.fields.is_empty() {
                self.server.field_names().restore(events.updates.records(0..usize::MAX));
            }
        }
        Ok(refusal)
    }
}
