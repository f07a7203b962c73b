//! The request batches that wait for a stage, and sharing the engine fairly among their clients.
//!
//! A light batch goes into the next stage. A heavy one waits, first come first served, until the
//! engine's next batch has room. So a cheap query never queues behind all that a greedy client asks.

use std::collections::VecDeque;

use hashbrown::HashSet;

use super::channels::QueuedBatch;
use super::hit_count::HitCount;
use crate::resp::RedisCommand;

const MOST_REQUESTS: usize = 1 << 17;
/// Even light batches stop here, however many clients send them.
const MOST_HITS: usize = 4 * HitCount::FULL_BATCH.most;

#[derive(Default)]
pub struct RequestQueue {
    batches: VecDeque<QueuedBatch>,
    /// Whether all were passed over at the last stage, and so need the engine to make room.
    is_held: bool,
}

impl RequestQueue {
    pub fn push(&mut self, batch: QueuedBatch) {
        self.batches.push_back(batch);
        self.is_held = false;
    }

    pub fn len(&self) -> usize {
        self.batches.len()
    }

    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    /// The Redis commands of all the batches.
    pub fn commands(&self) -> impl Iterator<Item = &RedisCommand> {
        self.batches.iter().flat_map(|(batch, _)| batch.commands.iter().map(|(_, command)| command))
    }

    pub fn needs_stage_end(&self) -> bool {
        self.batches.iter().any(|(batch, _)| batch.needs_stage_end())
    }

    /// Whether a stage could take anything, when the engine's next batch already has `gathered`.
    pub fn has_work(&self, gathered: HitCount) -> bool {
        let must_wait = self.is_held && gathered.reaches(HitCount::FULL_BATCH);
        !(must_wait || self.batches.is_empty())
    }

    /// The batches of the next stage. Each client's keep their order.
    pub fn take(&mut self, gathered: HitCount) -> Vec<QueuedBatch> {
        self.take_at_most(MOST_REQUESTS, gathered)
    }

    pub fn take_all(&mut self) -> impl Iterator<Item = QueuedBatch> {
        self.batches.drain(..)
    }

    /// Whose the batches are.
    pub fn clients(&self) -> impl Iterator<Item = usize> {
        self.batches.iter().map(|(_, channel)| channel.client())
    }

    /// [`take`](Self::take), until the batches have `most_requests`.
    pub fn take_at_most(
        &mut self,
        most_requests: usize,
        mut gathered: HitCount,
    ) -> Vec<QueuedBatch> {
        let (mut taken, mut held, mut requests) = (Vec::new(), Vec::new(), 0);
        let (mut held_clients, mut is_any_due) = (HashSet::new(), false);
        while requests < most_requests
            && gathered.most < MOST_HITS
            && let Some((batch, channel)) = self.batches.pop_front()
        {
            let must_wait =
                batch.hits.reaches(HitCount::LIGHT) && gathered.reaches(HitCount::FULL_BATCH);
            if must_wait || held_clients.contains(&channel.client()) {
                held_clients.insert(channel.client());
                held.push((batch, channel));
                continue;
            }
            (requests, gathered) = (requests + batch.size(), gathered + batch.hits);
            // A watch hears crossings from its first answer on, and that comes at the stage's end.
            held_clients.extend(batch.starts_fixed_watch.then(|| channel.client()));
            is_any_due |= batch.starts_fixed_watch;
            // Its last answers may be left out, so no one else's may follow them.
            let must_be_last = batch.has_large_transaction;
            taken.push((batch, channel));
            if must_be_last {
                break;
            }
        }
        self.is_held = !is_any_due && (self.batches.is_empty() || gathered.most >= MOST_HITS);
        held.into_iter().rev().for_each(|batch| self.batches.push_front(batch));
        taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::messages::{ClientChannel, RequestBatch};

    #[test]
    fn a_light_batch_passes_other_clients_heavy_ones_but_not_its_own() {
        let clients =
            [(); 3].map(|()| ClientChannel::new(tokio::sync::mpsc::unbounded_channel().0));
        let mut queue = RequestQueue::default();
        for (client, k) in [(0, 20_000), (0, 20_001), (1, 20_002), (1, 1), (2, 2)] {
            let mut batch = RequestBatch::new(false, usize::MAX);
            batch.count_query(k);
            queue.push((Box::new(batch), clients[client].clone()));
        }
        let mut stage = |gathered| {
            let ks = Vec::from_iter(queue.take(gathered).iter().map(|(batch, _)| batch.hits.most));
            (ks, queue.has_work(HitCount::FULL_BATCH))
        };
        assert_eq!(stage(HitCount::default()), (vec![20_000, 2], false));
        assert_eq!(stage(HitCount::FULL_BATCH), (vec![], false));
        assert_eq!(stage(HitCount::default()).0, [20_001]);
        assert_eq!(stage(HitCount::default()).0, [20_002, 1]);
    }
}
