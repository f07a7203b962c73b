//! The thread that writes the replica's file, in order. All that gathers during one sync shares the next.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

use tokio::sync::oneshot;

use super::replica_file::{FileChange, ReplicaFile};

type OnWritten = Box<dyn FnOnce(io::Result<()>) + Send>;

#[derive(Clone)]
pub(super) struct LogWriter(Sender<(FileChange, OnWritten)>);

impl LogWriter {
    /// Once a write has failed, so do all later ones.
    pub fn start(file: Arc<ReplicaFile>, on_failure: impl Fn(String) + Send + 'static) -> Self {
        let (tasks, queue) = channel::<(FileChange, OnWritten)>();
        std::thread::spawn(move || {
            let mut failure = None::<String>;
            while let Ok(first) = queue.recv() {
                let tasks = Vec::from_iter([first].into_iter().chain(queue.try_iter()));
                failure = failure.or_else(|| {
                    let cause = file.write(tasks.iter().map(|task| &task.0)).err()?;
                    Some(format!("{}: {cause}", file.folder.display()))
                });
                failure.clone().into_iter().for_each(&on_failure);
                for (_, on_written) in tasks {
                    on_written(failure.clone().map(io::Error::other).map_or(Ok(()), Err));
                }
            }
        });
        Self(tasks)
    }

    pub fn submit(
        &self,
        change: FileChange,
        on_written: impl FnOnce(io::Result<()>) + Send + 'static,
    ) {
        // The thread outlives the senders.
        let _ = self.0.send((change, Box::new(on_written)));
    }

    /// Takes its place in the order at once, and resolves when it is on disk.
    pub fn write(&self, change: FileChange) -> impl Future<Output = io::Result<()>> + use<> {
        let (sender, written) = oneshot::channel();
        self.submit(change, |outcome| drop(sender.send(outcome)));
        async { written.await.map_err(io::Error::other)? }
    }
}
