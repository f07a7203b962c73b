//! On the first process: numbering each stage's events, and passing them on with the fences' counts.

use std::sync::Arc;

use nearflow_engine::TickOutput;
use nearflow_engine::cluster::Peers;
use nearflow_model::{CrossingKind, CrossingRow, Crossings, SteadyTime};

use super::cluster::signal_fences;
use super::event_writer::{EventWriter, FlushReply, announce};
use crate::fences::{BoardNews, EventFrame, FenceEvent};
use crate::messages::FenceTopic;
use crate::state::ServerState;
use crate::wal::{EventLog, Stamp};

pub(super) struct Publisher {
    server: Arc<ServerState>,
    peers: Option<Peers>,
    /// With a data folder.
    writer: Option<EventWriter>,
    /// The number of the last event.
    last: u64,
    /// The latest stage, if it had nothing to write.
    quiet: Option<EventFrame>,
}

fn event_of(batch: &Crossings, row: &CrossingRow, stamp: Stamp) -> FenceEvent {
    let time = match row.kind.is_event() {
        true if row.order != CrossingRow::UNREPORTED && row.time.is_given() => row.time,
        true => row.clock.plus(i128::from(stamp.arrival.time_of_day) - i128::from(stamp.now.0)),
        false => row.clock,
    };
    FenceEvent::new(row.kind, [&row.fence, &row.id].map(|name| batch.arena.str(name)), time)
}

impl Publisher {
    pub fn new(server: &Arc<ServerState>, peers: Option<Peers>) -> Self {
        Self { server: Arc::clone(server), peers, writer: None, last: 0, quiet: None }
    }

    /// Goes on from the `latest` events of a data folder.
    pub fn resume(&mut self, log: EventLog, latest: EventFrame, most_undelivered: u64) {
        self.last = log.end().after;
        announce(latest, &self.server, self.peers.as_ref());
        self.writer = Some(EventWriter::start(
            log,
            most_undelivered,
            Arc::clone(&self.server),
            self.peers.clone(),
        ));
    }

    /// Takes what a stage's output says of the fences.
    pub fn take(&mut self, stamp: Stamp, output: &mut TickOutput) {
        let Some(batch) = output.events.take() else { return };
        let (commands, changes): (Vec<_>, Vec<_>) =
            batch.rows.iter().enumerate().partition(|own| own.1.kind == CrossingKind::COMMAND);
        let commands = Vec::from_iter(commands.into_iter().map(|(number, row)| {
            (batch.arena.str(&row.fence).into(), batch.record(number).into())
        }));
        let counts =
            Vec::from_iter(output.counts.drain(..).map(|(_, fence, count)| (fence, count)));
        if !commands.is_empty() || !counts.is_empty() {
            let news = BoardNews { stage: stamp.stage, commands, counts };
            if let Some(peers) = &self.peers {
                signal_fences(
                    peers,
                    FenceTopic::Board,
                    &serde_json::to_vec(&news).expect("the news is plain data"),
                );
            }
            self.server.fences.apply(news, self.server.space);
        }
        let changes = changes.into_iter().map(|(_, row)| event_of(&batch, row, stamp)).collect();
        let frame = EventFrame {
            stage: stamp.stage,
            clock: SteadyTime::nearest(batch.clock),
            after: self.last,
            changes,
        };
        (self.last, self.quiet) = (frame.last(), None);
        match &self.writer {
            _ if frame.changes.is_empty() => self.quiet = Some(frame),
            Some(writer) => writer.take(Some(frame), None),
            None => announce(frame, &self.server, self.peers.as_ref()),
        }
    }

    /// Has the events' files say that they reach the latest stage.
    pub fn flush(&mut self, reply: FlushReply) {
        match &self.writer {
            Some(writer) => writer.take(self.quiet.take(), Some(reply)),
            None => drop(reply.send(Ok(()))),
        }
    }

    pub fn finish(mut self) {
        // The next start then has no commit to go through again.
        self.writer.take().into_iter().for_each(|writer| {
            writer.take(self.quiet.take(), None);
            writer.finish();
        });
    }
}
