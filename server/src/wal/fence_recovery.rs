//! Starting again so that no event is lost, and none comes twice.
//!
//! Updates are logged before their events are. So the engine is first brought, in silence, to the stage at which the
//! events end. Then it takes the later commits one by one, as it did before.

use std::io;

use nearflow_model::flat::Sparse;
use nearflow_model::{EventTime, FENCE_MARK, SteadyTime, UpdateRows};
use nearflow_spatial::{InlineStr, Point};

use super::commit;
use super::frame;
use super::logged_state::{in_order, malformed};

/// Small commits are joined into batches of about this many updates.
const ROWS_A_BATCH: usize = 1 << 14;

/// What the engine must be sent, in this order. Only the first process has any commands or later updates.
pub(crate) struct FenceRecovery {
    /// This process's objects at the stage where the events end, unless that is the last.
    pub earlier: Option<UpdateRows>,
    /// The fences then, and the steady time.
    pub commands: UpdateRows,
    pub clock: SteadyTime,
    pub later: Vec<UpdateRows>,
}

/// Whether any of these commits is about a fence. It may say so of one that is not, which costs only time.
pub(super) fn may_have_fences(commits: &[u8]) -> bool {
    memchr::memmem::find(commits, FENCE_MARK).is_some()
}

/// The frames of the stages after `evented`, up to and including `until`.
pub(super) fn later_commits(shares: &[Vec<u8>], evented: u64, until: u64) -> io::Result<Vec<u8>> {
    let (mut frames, commits) = (Vec::new(), in_order(shares)?);
    let later =
        commits.into_iter().filter(|(stamp, _)| evented < stamp.stage && stamp.stage <= until);
    later.for_each(|(_, payload)| frame::put(&mut frames, |out| out.extend_from_slice(payload)));
    Ok(frames)
}

/// All processes' commits as batches, in which each update has its arrival.
pub(super) fn batches_of(shares: &[Vec<u8>]) -> io::Result<Vec<UpdateRows>> {
    let (mut batches, mut now) = (Vec::<UpdateRows>::new(), SteadyTime::NONE);
    for (_, payload) in in_order(shares)? {
        let (stamp, mut updates) = commit::decode(payload).ok_or_else(malformed)?;
        // Within a stage, a later process's clock may be behind.
        now = now.max(stamp.now);
        updates.start_run(0, now);
        let mut batch = batches.pop_if(|batch| batch.rows.len() < ROWS_A_BATCH).unwrap_or_default();
        (0..updates.rows.len()).for_each(|row| batch.copy(&updates, row));
        batches.push(batch);
    }
    Ok(batches)
}

/// Returns the fences among a state's updates, as commands that arrive at `clock`, and leaves deletes that are long
/// forgotten.
pub(super) fn take_commands(state: &mut UpdateRows, clock: SteadyTime) -> UpdateRows {
    let mut commands = UpdateRows::default();
    for row in Vec::from_iter(state.fence_rows(0..usize::MAX)) {
        commands.copy(state, row);
        (state.rows[row].time, state.rows[row].at) = (EventTime::START, Point::NOWHERE);
        state.fields.put(row, InlineStr::NONE);
    }
    commands.start_run(0, clock);
    commands
}

/// Refuses a checkpoint with fences that is ahead of the events. One is made only once they have reached it.
pub(super) fn check_events_reach(
    checkpoint: u64,
    evented: u64,
    state: &UpdateRows,
) -> io::Result<()> {
    if evented < checkpoint && state.fence_rows(0..usize::MAX).next().is_some() {
        return Err(io::Error::other(
            "there are fences, but the last file of their events is missing; restore the folder from a backup",
        ));
    }
    Ok(())
}
