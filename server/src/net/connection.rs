//! One client of the JSON or Redis port: reading, writing, and the bounds on both.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc::unbounded_channel;
use tokio::time::{Instant, sleep_until, timeout};

use super::listener::{Client, HANDSHAKE_TIMEOUT};
use super::protocol::Protocol;
use crate::messages::{ClientChannel, Outgoing, ReplyBatch, RequestBatch, SequencerEvent};
use crate::state::ServerState;

const READ_BYTES: usize = 256 << 10;
/// A client with this many request batches under way is not read from, which slows it down.
const MOST_BATCHES: usize = 4;
/// Nor is one with this much still to take. Below it, a client may send first and read later.
const PAUSE_BYTES: usize = 16 << 20;
/// Changes cannot be paused, so a client that falls this far behind is dropped.
const DROP_BYTES: usize = 64 << 20;
/// So is one that takes nothing for this long, while something waits for it.
const STALL: Duration = Duration::from_secs(15);
const LAST_WORDS: Duration = Duration::from_secs(1);

struct Connection<D> {
    server: Arc<ServerState>,
    protocol: D,
    client_channel: ClientChannel,
    input: Vec<u8>,
    has_ended: bool,
    under_way: usize,
    /// The replies that are next, while their answers have yet to come.
    awaited: Option<ReplyBatch>,
    output: Vec<u8>,
    written: usize,
}

pub async fn serve_connection<D: Protocol>(client: Client, server: Arc<ServerState>) {
    let (sender, mut outgoing_queue) = unbounded_channel();
    let mut connection = Connection {
        protocol: D::new(Arc::clone(&server)),
        server: Arc::clone(&server),
        client_channel: ClientChannel { sender, backlog: Arc::default() },
        input: Vec::new(),
        has_ended: client.is_past_limit,
        under_way: 0,
        awaited: None,
        output: Vec::new(),
        written: 0,
    };
    if client.is_past_limit {
        D::write_error(
            &mut connection.output,
            &format!("the limit of {} connections is reached", server.limits.connections),
        );
    }
    let (mut reader, mut writer) = tokio::io::split(client.socket);
    let (arrived, mut progressed, mut is_flushed) = (Instant::now(), Instant::now(), true);
    let mut stopping = std::pin::pin!(server.stopping());
    let dropped_for = loop {
        let may_read = connection.submit();
        let Connection { input, output, written, has_ended, under_way, awaited, protocol, .. } =
            &mut connection;
        let is_waiting = *written < output.len() || !is_flushed;
        if *has_ended && *under_way == 0 && !is_waiting {
            break None;
        }
        input.reserve(if input.is_empty() && *under_way == 0 { 4096 } else { READ_BYTES });
        let send = async {
            if *written < output.len() {
                writer.write(&output[*written..]).await.map(Some)
            } else {
                writer.flush().await.map(|()| None)
            }
        };
        let answered = async {
            if let Some(replies) = awaited.as_ref() {
                replies.ready().await;
            }
        };
        tokio::select! {
            biased;
            sent = send, if is_waiting => match sent {
                Ok(Some(0)) | Err(_) => break None,
                Ok(sent) => {
                    (progressed, is_flushed) = (Instant::now(), sent.is_none());
                    connection.advance(sent.unwrap_or(0));
                }
            },
            () = answered, if awaited.is_some() => {
                progressed = if is_waiting { progressed } else { Instant::now() };
                connection.write_awaited();
            }
            Some(outgoing) = outgoing_queue.recv(), if awaited.is_none() => {
                progressed = if is_waiting { progressed } else { Instant::now() };
                if !connection.deliver(outgoing) {
                    break Some("it does not read its watches' changes fast enough");
                }
            }
            () = &mut stopping, if !*has_ended => connection.end(false),
            read = reader.read_buf(input), if may_read && !*has_ended => match read {
                Ok(0) => connection.end(true),
                Ok(_) => {}
                // With TLS, this is a client that has closed its sending side without notice.
                Err(_) => connection.end(false),
            },
            () = sleep_until(progressed + STALL), if is_waiting => break Some("it has stopped reading"),
            () = sleep_until(arrived + HANDSHAKE_TIMEOUT), if !protocol.is_admitted() && !*has_ended => break Some("it did not authenticate in time"),
        }
    };
    let ending = connection.protocol.watches().end_all();
    if !ending.ended.is_empty() {
        connection.send(ending);
    }
    let mut last_words = Vec::new();
    if let Some(reason) = dropped_for {
        tracing::info!("dropped the client {}: {reason}", client.address);
        server.dropped_clients.fetch_add(1, Ordering::Relaxed);
        // The line that was being written is finished first.
        last_words.extend(
            connection.output[connection.written..]
                .split_inclusive(|&byte| byte == b'\n')
                .next()
                .unwrap_or_default(),
        );
        D::write_error(&mut last_words, &format!("dropped: {reason}"));
    }
    drop(connection);
    // Closing with input unread would reset the connection, and could destroy the last replies.
    let close = async {
        writer.write_all(&last_words).await?;
        writer.shutdown().await?;
        tokio::io::copy(&mut reader, &mut tokio::io::sink()).await
    };
    let _ = timeout(LAST_WORDS, close).await;
}

impl<D: Protocol> Connection<D> {
    /// No more will be read. An unfinished request can count only if the client closed.
    fn end(&mut self, is_by_client: bool) {
        self.has_ended = true;
        if is_by_client && !self.input.is_empty() {
            self.input.extend(D::CLOSING);
        }
    }

    fn has_room(&self) -> bool {
        self.under_way < MOST_BATCHES && self.output.len() - self.written < PAUSE_BYTES
    }

    /// Sends on as many whole requests as there is room for. Returns whether there is room for
    /// more.
    fn submit(&mut self) -> bool {
        let mut start = 0;
        while self.has_room() && start < self.input.len() {
            let (mut batch, mut rest) =
                (RequestBatch::new(self.server.has_slow_turns), &self.input[start..]);
            if !self.protocol.read_requests(&mut rest, &mut batch) {
                (rest, self.has_ended) = (&[], true);
            }
            start = self.input.len() - rest.len();
            if batch.pending_replies.is_empty() {
                break;
            }
            self.server.requests.fetch_add(batch.pending_replies.len() as u64, Ordering::Relaxed);
            self.send(batch);
        }
        self.input.drain(..start);
        self.has_room()
    }

    fn send(&mut self, mut batch: RequestBatch) {
        batch.is_from_watcher = self.protocol.watches().has_started_any();
        let event = SequencerEvent::Requests(Box::new(batch), self.client_channel.clone());
        self.under_way += usize::from(self.server.sequencer.send(event).is_ok());
    }

    /// Writes the replies that are next, if their answers have come.
    fn write_awaited(&mut self) {
        if let Some(replies) = self.awaited.take_if(|replies| replies.are_ready()) {
            self.protocol.write_replies(&mut self.output, replies);
            self.under_way -= 1;
        }
    }

    /// False if the client has fallen too far behind.
    fn deliver(&mut self, outgoing: Outgoing) -> bool {
        match outgoing {
            Outgoing::Replies(replies) => {
                self.awaited = Some(replies);
                self.write_awaited();
                true
            }
            Outgoing::Changes(changes) => {
                self.client_channel.backlog.fetch_sub(changes.len(), Ordering::Relaxed);
                let is_keeping_up = self.output.len() - self.written < DROP_BYTES;
                changes
                    .iter()
                    .take_while(|_| is_keeping_up)
                    .for_each(|change| self.protocol.write_change(&mut self.output, change));
                is_keeping_up
            }
            Outgoing::Overflow => false,
        }
    }

    fn advance(&mut self, sent: usize) {
        self.written += sent;
        if 2 * self.written >= self.output.len() {
            self.output.drain(..std::mem::take(&mut self.written));
            self.output.shrink_to((2 * self.output.len()).max(READ_BYTES));
        }
    }
}
