//! One client of the JSON or Redis port: reading, writing, and the bounds on both.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt, ReadHalf, WriteHalf};
use tokio::sync::mpsc::{UnboundedReceiver, unbounded_channel};
use tokio::time::{Instant, sleep_until, timeout};

use super::listener::{Client, HANDSHAKE_TIMEOUT, Socket};
use super::outbox::Outbox;
use super::protocol::Protocol;
use super::shutdown::DRAIN;
use crate::messages::{ClientChannel, HitCount, Outgoing, ReplyBatch, RequestBatch};
use crate::replication::OVERDUE;
use crate::state::ServerState;

const READ_BYTES: usize = 256 << 10;
/// After writing this much, a connection lets the others run.
const WRITE_BYTES: usize = 256 << 10;
/// A client with this many request batches under way is not read from, which slows it down.
const MOST_BATCHES: usize = 4;
/// A client that takes nothing for this long, while something waits for it, is dropped.
const STALL: Duration = Duration::from_secs(15);
const LAST_WORDS: Duration = Duration::from_secs(1);

const TOO_MANY_CHANGES: &str = "it does not read its watches' changes fast enough";
const MISSED_EVENTS: &str = "the next event that it has not read is no longer kept (--keep-events)";
const TOO_MUCH_UNSENT: &str =
    "it reads slowly, and too much waits for all clients (--max-unsent-bytes)";

type Reader = ReadHalf<Box<dyn Socket>>;
type Writer = WriteHalf<Box<dyn Socket>>;

struct Connection<D> {
    server: Arc<ServerState>,
    protocol: D,
    client_channel: ClientChannel,
    input: Vec<u8>,
    /// No more requests will be read.
    has_ended: bool,
    /// When each request batch that has no replies yet was read, and what it asks for.
    under_way: VecDeque<(Instant, HitCount)>,
    /// The most hits in a recent answer. Until there is one, a query is expected to have its k.
    usual_hits: usize,
    /// When the client last sent a request without waiting for the reply before.
    pipelined: Option<Instant>,
    /// Whether replies have ever been so late that the client may have gone to another replica.
    was_overdue: bool,
    /// The replies that are next, until all are written.
    awaited: Option<ReplyBatch>,
    outbox: Outbox,
}

pub async fn serve_connection<D: Protocol>(client: Client, server: Arc<ServerState>) {
    serve_with(D::new(Arc::clone(&server)), client, server).await
}

/// The same, with a protocol that is already set up.
pub async fn serve_with<D: Protocol>(protocol: D, client: Client, server: Arc<ServerState>) {
    let (sender, outgoing_queue) = unbounded_channel();
    let mut connection = Connection {
        protocol,
        server: Arc::clone(&server),
        client_channel: ClientChannel::new(sender),
        input: Vec::new(),
        has_ended: client.refusal.is_some(),
        under_way: VecDeque::new(),
        usual_hits: server.limits.k,
        pipelined: None,
        was_overdue: false,
        awaited: None,
        outbox: Outbox::new(&server),
    };
    client.refusal.inspect(|refusal| D::write_error(&mut connection.outbox.bytes, refusal));
    let (mut reader, mut writer) = tokio::io::split(client.socket);
    let dropped_for = connection.converse(&mut reader, &mut writer, outgoing_queue).await.err();
    connection.protocol.watches().end_all().into_iter().for_each(|batch| connection.send(batch));
    let mut last_words = Vec::new();
    if let Some(reason) = dropped_for {
        server.metrics.drop_client(client.address, reason);
        // The line that was being written is finished first.
        let mut lines = connection.outbox.unsent().split_inclusive(|&byte| byte == b'\n');
        last_words.extend(lines.next().unwrap_or_default());
        D::write_error(&mut last_words, &format!("dropped: {reason}"));
    }
    // A client that pipelines may go on sending, and read its replies only later.
    let may_lag =
        dropped_for.is_none() && connection.pipelined.is_some_and(|at| at.elapsed() < STALL);
    drop(connection);
    // Input that comes after closing resets the connection, which destroys the replies on their way.
    let close = async {
        writer.write_all(&last_words).await?;
        writer.shutdown().await?;
        tokio::io::copy(&mut reader, &mut tokio::io::sink()).await
    };
    let _ = timeout(if may_lag { DRAIN } else { LAST_WORDS }, close).await;
}

impl<D: Protocol> Connection<D> {
    /// Goes on until all that was read is answered, or the client has gone. An error is the reason
    /// to drop it.
    async fn converse(
        &mut self,
        reader: &mut Reader,
        writer: &mut Writer,
        mut outgoing_queue: UnboundedReceiver<Outgoing>,
    ) -> Result<(), &'static str> {
        let (arrived, mut progressed) = (Instant::now(), Instant::now());
        let (mut is_flushed, mut is_open, mut ignored) = (true, true, Vec::new());
        let (server, mut last_event) = (Arc::clone(&self.server), None);
        let mut stopping = std::pin::pin!(server.stopping());
        loop {
            self.outbox.account();
            let unread = self.input.len();
            let may_read = self.submit();
            if unread - self.input.len() > READ_BYTES / 2 {
                tokio::task::yield_now().await;
            }
            let Self { input, outbox, has_ended, under_way, awaited, protocol, .. } = self;
            let (unsent, length) = (outbox.unsent(), outbox.bytes.len());
            let is_waiting = !unsent.is_empty() || !is_flushed;
            let heard = protocol.heard();
            if *has_ended && under_way.is_empty() && may_read {
                // A listener that has closed its side still gets the events up to then.
                let last = *last_event.get_or_insert_with(|| server.events.last());
                if !is_waiting && heard.is_none_or(|heard| heard >= last) {
                    return Ok(());
                }
            }
            let heard = heard.filter(|&heard| {
                unsent.len() < WRITE_BYTES && last_event.is_none_or(|last| heard < last)
            });
            // A client that is stuck in sending would never come to read its last replies.
            let input = if *has_ended { &mut ignored } else { input };
            input.reserve(if input.is_empty() && under_way.is_empty() { 4096 } else { READ_BYTES });
            let send = async {
                match unsent {
                    [] => writer.flush().await.map(|()| None),
                    _ => writer.write(unsent).await.map(Some),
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
                    Ok(Some(0)) | Err(_) => return Ok(()),
                    Ok(sent) => {
                        (progressed, is_flushed) = (Instant::now(), sent.is_none());
                        self.outbox.advance(sent.unwrap_or(0));
                    }
                },
                () = answered, if awaited.is_some() => {
                    progressed = if is_waiting { progressed } else { Instant::now() };
                    self.write_awaited()?;
                }
                Some(outgoing) = outgoing_queue.recv(), if awaited.is_none() => {
                    progressed = if is_waiting { progressed } else { Instant::now() };
                    self.deliver(outgoing)?;
                }
                () = &mut stopping, if !*has_ended => self.has_ended = true,
                read = reader.read_buf(input), if is_open && (may_read || *has_ended) => {
                    ignored.clear();
                    is_open = matches!(read, Ok(1..));
                    // With TLS, an error is a client that has closed its sending side without notice.
                    if !is_open && !std::mem::replace(&mut self.has_ended, true) && read.is_ok() {
                        self.finish_input();
                    }
                }
                () = server.events.wait_after(heard.unwrap_or(0)), if heard.is_some() => {
                    progressed = if is_waiting { progressed } else { Instant::now() };
                    let events = heard.and_then(|heard| server.events.read(heard)).ok_or(MISSED_EVENTS)?;
                    events.iter().for_each(|event| self.protocol.write_event(&mut self.outbox.bytes, event));
                }
                () = sleep_until(progressed + STALL), if is_waiting => return Err("it has stopped reading"),
                () = sleep_until(arrived + HANDSHAKE_TIMEOUT), if !protocol.was_admitted() && !*has_ended => {
                    return Err("it did not authenticate in time");
                }
            }
            if self.outbox.bytes.len() > length + WRITE_BYTES / 2 {
                tokio::task::yield_now().await;
            }
        }
    }

    /// An unfinished request counts if the client has closed after it.
    fn finish_input(&mut self) {
        if !self.input.is_empty() {
            self.input.extend(D::CLOSING);
        }
    }

    fn has_room(&self) -> bool {
        let asked: HitCount = self.under_way.iter().map(|batch| batch.1).sum();
        self.under_way.len() < MOST_BATCHES
            && !asked.reaches(HitCount::FULL_BATCH + HitCount::FULL_BATCH)
            && self.outbox.has_room()
            && self.client_channel.backlog.first_answers.load(Ordering::Relaxed) == 0
    }

    /// Sends on as many whole requests as there is room for. Returns whether there is room for
    /// more.
    fn submit(&mut self) -> bool {
        let mut start = 0;
        while start < self.input.len() && self.has_room() {
            let mut batch = RequestBatch::new(self.server.has_slow_turns, self.usual_hits);
            let mut rest = &self.input[start..];
            if !self.protocol.read_requests(&mut rest, &mut batch) {
                (rest, self.has_ended) = (&[], true);
            }
            start = self.input.len() - rest.len();
            if batch.pending_replies.is_empty() {
                break;
            }
            if batch.pending_replies.len() + self.under_way.len() > 1 {
                self.pipelined = Some(Instant::now());
            }
            self.server.metrics.requests.inc_by(batch.pending_replies.len() as u64);
            self.send(batch);
        }
        self.input.drain(..start);
        self.has_room()
    }

    fn send(&mut self, mut batch: RequestBatch) {
        batch.is_from_watcher = self.protocol.watches().awaits_stage_ends();
        batch.is_outdated = self.server.replica().is_some()
            && (self.was_overdue
                || self.under_way.front().is_some_and(|own| own.0.elapsed() > OVERDUE));
        let sent = (Instant::now(), batch.hits);
        let is_taken = self.server.submit(batch, self.client_channel.clone());
        self.under_way.extend(is_taken.then_some(sent));
    }

    /// Writes some of the replies that are next, if their answers have come.
    fn write_awaited(&mut self) -> Result<(), &'static str> {
        let Some(replies) = self.awaited.as_mut().filter(|replies| replies.are_ready()) else {
            return Ok(());
        };
        self.outbox.is_within_limit().then_some(()).ok_or(TOO_MUCH_UNSENT)?;
        let enough = self.outbox.bytes.len() + WRITE_BYTES;
        self.protocol.write_replies(&mut self.outbox.bytes, replies, enough);
        if let Some(replies) = self.awaited.take_if(|replies| replies.pending_replies.len() == 0)
            && let Some((read, _)) = self.under_way.pop_front()
        {
            let (metrics, seconds) = (&self.server.metrics, read.elapsed().as_secs_f64());
            self.was_overdue |= seconds > OVERDUE.as_secs_f64();
            if replies.answers.is_some() {
                metrics.query_seconds.observe(seconds);
                self.usual_hits = replies.largest_answer.max(self.usual_hits / 2);
            } else {
                metrics.update_seconds.observe(seconds);
                self.usual_hits = replies.largest_answer.max(self.usual_hits);
            }
        }
        Ok(())
    }

    fn deliver(&mut self, outgoing: Outgoing) -> Result<(), &'static str> {
        match outgoing {
            Outgoing::Replies(replies) => {
                self.awaited = Some(replies);
                return self.write_awaited();
            }
            Outgoing::Changes(changes) => {
                self.client_channel.backlog.changes.fetch_sub(changes.len(), Ordering::Relaxed);
                self.outbox.has_room_for_changes().then_some(()).ok_or(TOO_MANY_CHANGES)?;
                self.outbox.is_within_limit().then_some(()).ok_or(TOO_MUCH_UNSENT)?;
                changes
                    .iter()
                    .for_each(|change| self.protocol.write_change(&mut self.outbox.bytes, change));
            }
            Outgoing::WatchRefused { id, name, reason } => {
                if self.protocol.watches().has(&name, &id) {
                    let mut batch = RequestBatch::default();
                    self.protocol.watches().end(&name, &mut batch);
                    self.protocol.write_watch_error(&mut self.outbox.bytes, &name, &reason);
                    self.send(batch);
                }
            }
            Outgoing::Overflow => return Err(TOO_MANY_CHANGES),
            Outgoing::Close => (self.has_ended, self.input) = (true, Vec::new()),
        }
        Ok(())
    }
}
