//! The control connections: heartbeats, signals, and the news that a peer has failed or finished.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::thread;
use std::time::Duration;

use nearflow_model::{Error, FirstFailure, MAX_VERSIONS};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::members::Cluster;
use super::startup::ClusterListener;
use super::stream::PeerStream;

const BEAT: Duration = Duration::from_millis(500);
/// A peer that says nothing for this long is frozen or cut off.
const SILENCE: Duration = Duration::from_secs(6);
/// Has room for the times of all an epoch's versions.
const LONGEST_LINE: u64 = 64 * MAX_VERSIONS as u64;

#[derive(Serialize, Deserialize)]
enum ControlMessage {
    Beat,
    /// What the caller of [`Peers::signal`] has to say.
    Signal(Box<RawValue>),
    /// The sender's dataflow is complete.
    Bye,
    /// The sender is stopping, for this reason.
    Failed(String),
}

impl ControlMessage {
    fn signal(signal: &impl Serialize) -> Self {
        Self::Signal(serde_json::value::to_raw_value(signal).expect("signals are plain data"))
    }
}

struct PeerState {
    cluster: Cluster,
    streams: Vec<Option<Mutex<PeerStream>>>,
    departed: Vec<AtomicBool>,
    first_failure: Arc<FirstFailure>,
    /// `None` wakes the reader after a failure.
    signals: Mutex<Receiver<Option<Box<RawValue>>>>,
    _listener: ClusterListener,
}

/// A handle to the other processes.
#[derive(Clone)]
pub struct Peers(Arc<PeerState>);

impl Peers {
    pub(super) fn watch(
        cluster: &Cluster,
        streams: Vec<Option<PeerStream>>,
        listener: ClusterListener,
    ) -> Result<Self, Error> {
        let (heard, signals) = channel();
        let readers: Result<Vec<_>, _> = (streams.iter().enumerate())
            .filter_map(|(peer, stream)| Some((peer, stream.as_ref()?)))
            .map(|(peer, stream)| {
                stream.socket.set_read_timeout(Some(SILENCE))?;
                stream.socket.set_write_timeout(Some(SILENCE))?;
                stream.try_clone().map(|reader| (peer, reader))
            })
            .collect();
        let readers =
            readers.map_err(|cause| Error::Failed(format!("cannot watch a peer: {cause}")))?;
        let shared = Arc::new(PeerState {
            cluster: cluster.clone(),
            departed: streams.iter().map(|_| AtomicBool::new(false)).collect(),
            streams: streams.into_iter().map(|stream| stream.map(Mutex::new)).collect(),
            first_failure: Arc::default(),
            signals: Mutex::new(signals),
            _listener: listener,
        });
        for (peer, reader) in readers {
            let (shared, heard) = (Arc::downgrade(&shared), heard.clone());
            thread::spawn(move || listen(&shared, peer, reader, &heard));
        }
        let (for_beats, for_failure) = (Arc::downgrade(&shared), Arc::downgrade(&shared));
        thread::spawn(move || {
            while for_beats
                .upgrade()
                .map(|shared| Self(shared).tell(&ControlMessage::Beat))
                .is_some()
            {
                thread::sleep(BEAT);
            }
        });
        // Passing the cause on keeps a third process from blaming this one when it leaves.
        shared.first_failure.on_raise(Box::new(move |cause| {
            let _ = heard.send(None);
            if let Some(shared) = for_failure.upgrade() {
                match cause {
                    Error::Failed(reason) => {
                        Self(shared).tell(&ControlMessage::Failed(reason.clone()))
                    }
                    own => Self(shared).abort(&own.to_string()),
                }
            }
        }));
        Ok(Self(shared))
    }

    /// This process's number.
    pub fn process(&self) -> usize {
        self.0.cluster.process
    }

    /// The number of processes.
    pub fn processes(&self) -> usize {
        self.0.cluster.hosts.len()
    }

    /// Sends a signal to every other process. All run the same command, and so share its type.
    pub fn signal(&self, signal: &impl Serialize) {
        self.tell(&ControlMessage::signal(signal));
    }

    /// Sends a signal to the first process.
    pub fn reply(&self, signal: &impl Serialize) {
        self.signal_to(0, signal);
    }

    /// Sends a signal to one other process.
    pub fn signal_to(&self, process: usize, signal: &impl Serialize) {
        self.tell_some(&ControlMessage::signal(signal), process..process + 1);
    }

    /// Waits for the next signal from any other process.
    pub fn next_signal<S: DeserializeOwned>(&self) -> Result<S, Error> {
        self.0.first_failure.check()?;
        let signals = self.0.signals.lock().unwrap_or_else(PoisonError::into_inner);
        let signal = signals.recv().ok().flatten().ok_or_else(|| self.0.first_failure.cause())?;
        serde_json::from_str(signal.get())
            .map_err(|cause| Error::Failed(format!("a peer sent an unknown signal: {cause}")))
    }

    /// Tells the others why this process is about to stop.
    pub fn abort(&self, reason: &str) {
        let reason: String = reason.chars().take(2000).collect();
        self.tell(&ControlMessage::Failed(format!(
            "{} stopped: {reason}",
            self.0.cluster.name(self.process())
        )));
    }

    fn tell(&self, message: &ControlMessage) {
        self.tell_some(message, 0..self.processes());
    }

    fn tell_some(&self, message: &ControlMessage, processes: Range<usize>) {
        let mut line = serde_json::to_vec(message).expect("messages are plain data");
        line.push(b'\n');
        for stream in self.0.streams[processes].iter().flatten() {
            // The thread that reads this socket reports its loss.
            let _ = stream.lock().unwrap_or_else(PoisonError::into_inner).write_all(&line);
        }
    }

    pub(crate) fn first_failure(&self) -> Arc<FirstFailure> {
        Arc::clone(&self.0.first_failure)
    }

    /// Says goodbye, and waits for `close` to flush the data connections, unless a peer fails
    /// first.
    pub(crate) fn leave(&self, close: impl FnOnce() + Send + 'static) {
        self.tell(&ControlMessage::Bye);
        let (closed, outcome) = channel();
        let failed = closed.clone();
        self.0.first_failure.on_raise(Box::new(move |_| failed.send(()).unwrap_or(())));
        thread::spawn(move || {
            close();
            let _ = closed.send(());
        });
        let _ = outcome.recv();
    }

    /// Called when the data connection to `peer` has ended. Returns only if the peer has finished.
    pub(super) fn await_goodbye(&self, peer: usize) {
        let pause = Duration::from_millis(1);
        for _ in 0..SILENCE.as_millis() / 2 {
            if self.0.departed[peer].load(Ordering::Acquire) {
                return;
            }
            thread::sleep(pause);
        }
        self.lose(peer)
    }

    /// Reports a broken data connection. The calling thread is timely's and would panic if it heard
    /// of this, so it never returns.
    pub(super) fn lose(&self, peer: usize) -> ! {
        // The control connection may be about to bring a better explanation.
        thread::sleep(BEAT);
        self.0
            .first_failure
            .raise(Error::Failed(format!("lost the connection to {}", self.0.cluster.name(peer))));
        loop {
            thread::park();
        }
    }
}

fn listen(
    shared: &Weak<PeerState>,
    peer: usize,
    stream: PeerStream,
    heard: &Sender<Option<Box<RawValue>>>,
) {
    let (mut reader, mut line) = (BufReader::new(stream), Vec::new());
    loop {
        line.clear();
        let read = reader.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line);
        let Some(shared) = shared.upgrade() else { return };
        let name = || shared.cluster.name(peer);
        let cause = match (read, serde_json::from_slice(&line)) {
            (Ok(_), Ok(ControlMessage::Beat)) => continue,
            (Ok(_), Ok(ControlMessage::Signal(signal))) => {
                let _ = heard.send(Some(signal));
                continue;
            }
            (Ok(_), Ok(ControlMessage::Bye)) => {
                shared.departed[peer].store(true, Ordering::Release);
                continue;
            }
            (Ok(_), Ok(ControlMessage::Failed(cause))) => cause,
            (Err(cause), _)
                if matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) =>
            {
                format!("{} has been silent for {SILENCE:?}: it is frozen or cut off", name())
            }
            _ if shared.departed[peer].load(Ordering::Acquire) => return,
            _ => format!("lost the connection to {}", name()),
        };
        return shared.first_failure.raise(Error::Failed(cause));
    }
}
