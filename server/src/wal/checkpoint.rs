//! Making a checkpoint, on all processes at once.
//!
//! All start a new log after the same stage. Each sends the updates of its older logs to their
//! owners, and writes the state of the objects that it owns. Only when all have done so are the older
//! files removed, so there is always a checkpoint that all can start from.

use std::io;
use std::sync::Arc;

use super::commit::Stamp;
use super::contents::{FolderContents, StartPoint};
use super::disk::Disk;
use super::exchange::{ShareExchange, gather, swap_or_fail};
use super::files::{CHECKPOINT, keep_only_from, numbered};
use super::logged_state::{LoggedState, split_by_owner};

/// One process's part, which can run on any thread.
pub(crate) struct CheckpointJob {
    pub(super) disk: Arc<dyn Disk>,
    pub(super) process_of: (usize, usize),
    pub(super) start: StartPoint,
    /// The last stage that it covers.
    pub(super) stamp: Stamp,
    /// That of the new log, if one could be started.
    pub(super) number: io::Result<u64>,
}

/// A checkpoint that all processes have.
pub(crate) struct Checkpoint {
    pub(super) start: StartPoint,
    pub(super) bytes: u64,
}

impl CheckpointJob {
    /// Makes it fail on every process.
    pub fn give_up(&mut self, cause: io::Error) {
        self.number = Err(cause);
    }

    pub fn run(self, exchange: &dyn ShareExchange) -> io::Result<Checkpoint> {
        let Self { disk, process_of, start, stamp, number } = self;
        let new = number.as_ref().map_or(0, |&number| number);
        let own = number.and_then(|number| FolderContents::read(&*disk, start, number - 1));
        let shares =
            swap_or_fail(exchange, own.and_then(|own| split_by_owner(own.commits, process_of.1)))?;
        let state = LoggedState::replay(&shares, stamp.stage);
        drop(shares);
        let written =
            state.and_then(|state| state.write_checkpoint(&*disk, new, stamp, process_of));
        confirm(
            &*disk,
            exchange,
            process_of,
            StartPoint { number: new, stage: stamp.stage },
            written,
        )
    }
}

/// Hears whether all have `written` their checkpoints. If so, it removes the older files.
pub(super) fn confirm(
    disk: &dyn Disk,
    exchange: &dyn ShareExchange,
    (process, processes): (usize, usize),
    start: StartPoint,
    written: io::Result<u64>,
) -> io::Result<Checkpoint> {
    let outcome = written.as_ref().ok().copied();
    // Without word from a peer, that one may have removed its older files, so this one must stay.
    let all = gather(exchange, processes, Ok(outcome))?;
    if all.contains(&None) {
        let _ = disk.remove(&numbered(CHECKPOINT, start.number));
        written?;
        return Err(io::Error::other("another process cannot write its checkpoint"));
    }
    // The checkpoint stands whether or not the files before it can be removed.
    let _ = keep_only_from(disk, start.number);
    Ok(Checkpoint { start, bytes: all[process].unwrap_or(0) })
}
