//! What the sequencer has to do with the other processes: ending stages together, and carrying the
//! data folders' shares and the news of the fences.

use std::collections::HashMap;
use std::io;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex, PoisonError};

use base64::prelude::{BASE64_STANDARD, Engine};
use nearflow_engine::cluster::Peers;

use crate::fences::EventFrame;
use crate::messages::{CheckpointState, FenceTopic, SequencerEvent, ServiceSignal};
use crate::state::ServerState;
use crate::wal::ShareExchange;

/// Small enough for one signal, and for a stage's end not to wait long behind it.
const PIECE_BYTES: usize = 128 << 10;

/// Which peers have ended the stages that are not yet behind us.
#[derive(Default)]
pub(super) struct StageEnds {
    /// By stage: how many have, and the greatest of their states.
    ended: HashMap<u64, (usize, CheckpointState)>,
    /// The peers that have stopped, and so end no more stages.
    pub stopped: usize,
}

impl StageEnds {
    pub fn note(&mut self, stage: u64, checkpoint: CheckpointState) {
        let (count, state) = self.ended.entry(stage).or_default();
        (*count, *state) = (*count + 1, checkpoint.max(*state));
    }

    pub fn has_any(&self, stage: u64) -> bool {
        self.ended.contains_key(&stage)
    }

    /// Once all `peers` have ended the stage: the greatest of their states.
    pub fn take(&mut self, stage: u64, peers: usize) -> Option<CheckpointState> {
        let (count, state) = self.ended.get(&stage).copied().unwrap_or_default();
        if count + self.stopped < peers {
            return None;
        }
        self.ended.retain(|&other, _| other > stage);
        // No checkpoint can begin without every process.
        Some(if count < peers { CheckpointState::UnderWay } else { state })
    }
}

/// Tells the other processes of the fences.
pub(super) fn signal_fences(peers: &Peers, topic: FenceTopic, bytes: &[u8]) {
    let mut pieces = bytes.chunks(PIECE_BYTES).peekable();
    while let Some(piece) = pieces.next() {
        let (bytes, is_last) = (BASE64_STANDARD.encode(piece), pieces.peek().is_none());
        peers.signal(&ServiceSignal::FencePiece { topic, bytes, is_last });
    }
}

fn hear_of_fences(server: &ServerState, topic: FenceTopic, bytes: &[u8]) {
    const DAMAGED: &str = "a peer sent a damaged message";
    match topic {
        FenceTopic::Events => server.events.publish(EventFrame::decode(bytes).expect(DAMAGED)),
        FenceTopic::Board => {
            server.fences.apply(serde_json::from_slice(bytes).expect(DAMAGED), server.space)
        }
    }
}

pub(super) struct PeerExchange {
    peers: Peers,
    /// Whole shares, by sender.
    shares: Mutex<Vec<Receiver<Option<Vec<u8>>>>>,
}

impl PeerExchange {
    /// Starts the thread that hears all signals. Those about stages go to the sequencer.
    pub fn listen(peers: &Peers, server: &Arc<ServerState>) -> Self {
        let (senders, shares): (Vec<_>, _) = (0..peers.processes()).map(|_| channel()).unzip();
        let (heard, server) = (peers.clone(), Arc::clone(server));
        std::thread::spawn(move || {
            let (mut partial, mut by_topic) =
                (vec![Some(Vec::new()); heard.processes()], [Vec::new(), Vec::new()]);
            while let Ok(signal) = heard.next_signal() {
                match signal {
                    ServiceSignal::TimeOfDay { from, time } => server.wall_clock.hear(from, time),
                    ServiceSignal::SharePiece { from, bytes } => {
                        partial[from]
                            .take_if(|share| BASE64_STANDARD.decode_vec(bytes, share).is_err());
                    }
                    ServiceSignal::ShareEnd { from, has_failed } => {
                        let share = partial[from].replace(Vec::new());
                        let _ = senders[from].send(share.filter(|_| !has_failed));
                    }
                    ServiceSignal::FencePiece { topic, bytes, is_last } => {
                        let whole = &mut by_topic[topic as usize];
                        if BASE64_STANDARD.decode_vec(bytes, whole).is_ok() && is_last {
                            hear_of_fences(&server, topic, &std::mem::take(whole));
                        }
                    }
                    signal => drop(server.sequencer.send(SequencerEvent::Signal(signal))),
                }
            }
        });
        Self { peers: peers.clone(), shares: Mutex::new(shares) }
    }
}

impl ShareExchange for PeerExchange {
    fn swap(&self, shares: Option<Vec<Vec<u8>>>) -> io::Result<Option<Vec<Vec<u8>>>> {
        let (from, has_failed) = (self.peers.process(), shares.is_none());
        let mut shares = shares.unwrap_or_else(|| vec![Vec::new(); self.peers.processes()]);
        let others = || (0..self.peers.processes()).filter(|&process| process != from);
        for to in others() {
            for piece in std::mem::take(&mut shares[to]).chunks(PIECE_BYTES) {
                let bytes = BASE64_STANDARD.encode(piece);
                self.peers.signal_to(to, &ServiceSignal::SharePiece { from, bytes });
            }
            self.peers.signal_to(to, &ServiceSignal::ShareEnd { from, has_failed });
        }
        let (heard, mut is_whole) =
            (self.shares.lock().unwrap_or_else(PoisonError::into_inner), !has_failed);
        for other in others() {
            let share = heard[other]
                .recv()
                .map_err(|_| io::Error::from(io::ErrorKind::ConnectionAborted))?;
            is_whole &= share.is_some();
            shares[other] = share.unwrap_or_default();
        }
        Ok(is_whole.then_some(shares))
    }
}
