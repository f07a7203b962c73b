//! Stages, which order the work of a cluster's processes, and ticks of the standing queries.

use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use nearflow_model::{Error, WatchCommands};

use super::handle::{Controller, STAGE};
use crate::pending::PendingTick;
use crate::workers::Work;

impl Controller {
    /// Moves to the next stage. Whatever any process of a cluster sends in one stage comes before
    /// whatever any sends in a later one.
    pub fn next_stage(&mut self) -> Result<(), Error> {
        self.advance((self.epoch / STAGE + 1) * STAGE, std::iter::empty())
    }

    /// Puts what this process sends next after all that the processes before it send in this stage,
    /// and before all that those after it send. A data folder replays a stage in the same order.
    pub fn take_turn(&mut self, process: usize, processes: usize) -> Result<(), Error> {
        let turn = self.epoch / STAGE * STAGE + STAGE / processes as u64 * process as u64;
        if self.epoch < turn { self.advance(turn, std::iter::empty()) } else { Ok(()) }
    }

    /// Sends commands for standing queries, for an engine whose settings ask for those.
    pub fn tick(&mut self, watch_commands: WatchCommands) -> Result<PendingTick, Error> {
        self.refresh_directory(watch_commands.now, watch_commands.is_tick)?;
        self.send_watch_commands(watch_commands, self.epoch + 1)
    }

    /// [`tick`](Self::tick) after all that any process sends in this stage, and then
    /// [`next_stage`](Self::next_stage).
    pub fn end_stage(&mut self, watch_commands: WatchCommands) -> Result<PendingTick, Error> {
        self.refresh_directory(watch_commands.now, watch_commands.is_tick)?;
        let next = (self.epoch / STAGE + 1) * STAGE;
        if watch_commands.is_tick || watch_commands.gives_events {
            self.advance(next - 1, std::iter::empty())?;
        }
        self.send_watch_commands(watch_commands, next)
    }

    /// Promises that commands will come only by [`end_stage`](Self::end_stage). Then the operators
    /// for standing queries take no part in any other epoch.
    pub fn tick_only_at_stage_ends(&mut self) {
        self.ticks_end_stages = true;
    }

    fn send_watch_commands(
        &mut self,
        watch_commands: WatchCommands,
        next: u64,
    ) -> Result<PendingTick, Error> {
        let (reply, batches) = sync_channel(1);
        self.advance(
            next,
            [Work { watch_commands: Some((watch_commands, reply)), ..Work::default() }].into_iter(),
        )?;
        Ok(PendingTick { batches, first_failure: Arc::clone(&self.pool.first_failure) })
    }
}
