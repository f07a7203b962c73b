//! The thread that puts the fences' events on disk, and only then lets anyone hear of them.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use nearflow_engine::cluster::Peers;

use super::cluster::signal_fences;
use crate::fences::EventFrame;
use crate::messages::FenceTopic;
use crate::state::ServerState;
use crate::throttle::ThrottledWarning;
use crate::wal::EventLog;

/// A file is removed whole, so a small limit on the undelivered events needs smaller ones.
const SEGMENT_BYTES: [u64; 2] = [4 << 10, 8 << 20];
const RETRY: Duration = Duration::from_millis(250);

/// Hears whether all events so far are on disk.
pub(super) type FlushReply = Sender<io::Result<()>>;

type WriterTask = (Option<EventFrame>, Option<FlushReply>);

/// Lets the listeners of every process hear of these events.
pub(super) fn announce(frame: EventFrame, server: &ServerState, peers: Option<&Peers>) {
    if let Some(peers) = peers {
        let mut bytes = Vec::new();
        frame.encode(&mut bytes);
        signal_fences(peers, FenceTopic::Events, &bytes);
    }
    server.events.publish(frame);
}

pub(super) struct EventWriter {
    tasks: Sender<WriterTask>,
    thread: JoinHandle<()>,
}

impl EventWriter {
    /// `most_undelivered` is in bytes.
    pub fn start(
        log: EventLog,
        most_undelivered: u64,
        server: Arc<ServerState>,
        peers: Option<Peers>,
    ) -> Self {
        let (tasks, queue) = channel();
        Self {
            tasks,
            thread: std::thread::spawn(move || {
                write_all(log, most_undelivered, &queue, (&server, peers))
            }),
        }
    }

    pub fn take(&self, frame: Option<EventFrame>, flushed: Option<FlushReply>) {
        // The thread outlives the sender.
        let _ = self.tasks.send((frame, flushed));
    }

    pub fn finish(self) {
        drop(self.tasks);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// All that has gathered during one sync shares the next. What cannot be written waits, and is tried again.
fn write_all(
    mut log: EventLog,
    most_undelivered: u64,
    queue: &Receiver<WriterTask>,
    (server, peers): (&ServerState, Option<Peers>),
) {
    let (mut unwritten, warning) = (None::<EventFrame>, ThrottledWarning::default());
    let segment_bytes = (most_undelivered / 4).clamp(SEGMENT_BYTES[0], SEGMENT_BYTES[1]);
    loop {
        let first =
            match queue.recv_timeout(if unwritten.is_some() { RETRY } else { Duration::MAX }) {
                // The next start finds any unwritten events again, from the log of updates.
                Err(RecvTimeoutError::Disconnected) => return,
                first => first.ok(),
            };
        let (frames, replies): (Vec<_>, Vec<_>) = first.into_iter().chain(queue.try_iter()).unzip();
        for frame in frames.into_iter().flatten() {
            match &mut unwritten {
                Some(earlier) => earlier.append(frame),
                None => unwritten = Some(frame),
            }
        }
        let failure = unwritten.as_ref().and_then(|frame| log.append(frame, segment_bytes).err());
        let failure = failure.map(|cause| format!("the fences' events cannot be written: {cause}"));
        failure.iter().for_each(|failure| {
            warning.warn(format_args!("{failure}; they wait, and none is lost"))
        });
        if let Some(frame) = unwritten.take_if(|_| failure.is_none()) {
            announce(frame, server, peers.as_ref());
            let delivered =
                server.delivered.get().map_or(u64::MAX, |own| own.load(Ordering::Relaxed));
            let trimmed = log.files.trim(server.events.dropped(), delivered, most_undelivered);
            trimmed.unwrap_or_else(|cause| {
                warning.warn(format_args!("old events cannot be removed: {cause}"))
            });
        }
        replies.into_iter().flatten().for_each(|reply| {
            drop(reply.send(failure.clone().map(io::Error::other).map_or(Ok(()), Err)))
        });
    }
}
