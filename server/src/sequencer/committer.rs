//! The data folder in a running service: commits, checkpoints, and telling the operator how they go.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::thread::JoinHandle;
use std::time::Instant;

use nearflow_model::UpdateRows;

use crate::error::{Result, ServiceError};
use crate::messages::CheckpointState;
use crate::service_metrics::RefusalReason;
use crate::state::ServerState;
use crate::throttle::ThrottledWarning;
use crate::wal::{AppendError, Checkpoint, ShareExchange, Stamp, Wal};

pub(super) struct Committer {
    log: Wal,
    folder: PathBuf,
    exchange: Arc<dyn ShareExchange>,
    server: Arc<ServerState>,
    checkpoint: Option<JoinHandle<io::Result<Checkpoint>>>,
    checkpoint_warning: ThrottledWarning,
    recovery_note: ThrottledWarning,
}

impl Committer {
    pub fn new(
        log: Wal,
        folder: PathBuf,
        exchange: Arc<dyn ShareExchange>,
        server: &Arc<ServerState>,
    ) -> Self {
        let (server, (checkpoint_warning, recovery_note)) =
            (Arc::clone(server), Default::default());
        Self { log, folder, exchange, server, checkpoint: None, checkpoint_warning, recovery_note }
    }

    /// Puts the updates on disk, or returns why they are refused.
    pub fn commit(&mut self, stamp: Stamp, updates: &UpdateRows) -> Result<Option<Arc<str>>> {
        let (start, metrics) = (Instant::now(), &self.server.metrics);
        let wait = self.server.health.wait_for("the disk");
        let appended = self.log.append(stamp, updates);
        drop(wait);
        metrics.commit_seconds.observe(start.elapsed().as_secs_f64());
        let failure =
            self.note(appended.map(|bytes| _ = metrics.log_bytes.inc_by(bytes as u64)))?;
        Ok(failure.map(|cause| {
            let refusal =
                format!("the update was not taken, because the log cannot be written: {cause}");
            metrics.refuse(RefusalReason::Log, updates.rows.len(), &refusal);
            refusal.into()
        }))
    }

    /// A process that is not ready may get no more updates, so it must find out by itself when the
    /// disk has room.
    pub fn check_room(&mut self) -> Result<()> {
        if self.server.health.has_log_failure() {
            let _wait = self.server.health.wait_for("the disk");
            let tried = self.log.try_room();
            self.note(tried)?;
        }
        Ok(())
    }

    /// Tells the process's health how a write went. Returns its failure, if the service can go on.
    fn note(&self, outcome: Result<(), AppendError>) -> Result<Option<String>> {
        let folder = self.folder.display();
        let failure = match outcome {
            Ok(()) => None,
            Err(AppendError::NotWritten(cause)) => Some(cause.to_string()),
            Err(AppendError::DiskFailed(cause)) => {
                return Err(ServiceError::Failed(format!(
                    "{folder}: the disk has failed: {cause}"
                )));
            }
        };
        if self.server.health.set_log_failure(failure.clone()) && failure.is_none() {
            self.recovery_note.warn(format_args!("{folder}: the log can be written again"));
        }
        Ok(failure)
    }

    /// Takes in the outcome of a checkpoint that has ended.
    pub fn checkpoint_state(&mut self) -> CheckpointState {
        if let Some(thread) = self.checkpoint.take_if(|thread| thread.is_finished()) {
            match thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
                Ok(checkpoint) => {
                    self.log.end_checkpoint(checkpoint);
                    self.server.metrics.checkpoints.inc();
                }
                Err(cause) => {
                    let folder = self.folder.display();
                    self.checkpoint_warning.warn(format_args!(
                        "{folder}: cannot make a checkpoint, so the log grows: {cause}"
                    ));
                    self.server.metrics.checkpoint_failures.inc();
                }
            }
        }
        match self.checkpoint {
            Some(_) => CheckpointState::UnderWay,
            None if self.log.is_checkpoint_due() => CheckpointState::Due,
            None => CheckpointState::NotDue,
        }
    }

    /// Begins a checkpoint of all up to and including the stage of `stamp`. It waits until the events so far have
    /// been `flushed`, as they could not be found again without the log.
    pub fn begin_checkpoint(&mut self, stamp: Stamp, flushed: Receiver<io::Result<()>>) {
        let _wait = self.server.health.wait_for("the disk");
        let (mut job, exchange) = (self.log.begin_checkpoint(stamp), Arc::clone(&self.exchange));
        self.checkpoint = Some(std::thread::spawn(move || {
            let flushed =
                flushed.recv().unwrap_or_else(|_| Err(io::Error::other("the engine has stopped")));
            flushed.unwrap_or_else(|cause| job.give_up(cause));
            job.run(&*exchange)
        }));
    }
}
