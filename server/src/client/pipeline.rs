//! A pipelining client of the JSON port.

use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};

use nearflow_workloads::write::json::put;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::runtime::Runtime;

use super::failover;
use super::json::{JsonReply, parse_reply};
use super::socket::{ClientSocket, REPLY_TIMEOUT};
use crate::error::{Result, ServiceError};

const FLUSH_BYTES: usize = 128 << 10;

/// The sending half. Each request has a tag of type `T`, which comes back with its reply.
pub struct ServiceClient<T> {
    runtime: std::sync::Arc<Runtime>,
    writer: Box<dyn AsyncWrite + Send + Unpin>,
    lines: Vec<u8>,
    tags: Vec<Option<T>>,
    sent: Sender<Vec<Option<T>>>,
    flushes: usize,
}

/// The receiving half.
pub struct ReplyReader<T> {
    runtime: std::sync::Arc<Runtime>,
    reader: BufReader<Box<dyn AsyncRead + Send + Unpin>>,
    address: String,
    sent: Receiver<Vec<Option<T>>>,
}

impl<T> ServiceClient<T> {
    /// Connects, over TLS if `authorities` names a PEM file, and returns both halves.
    pub fn connect(
        address: &str,
        authorities: Option<&Path>,
        secret: Option<String>,
    ) -> Result<(Self, ReplyReader<T>)> {
        Self::connect_any(&[address.to_owned()], authorities, secret)
    }

    /// The same. With several `addresses`, it goes on at the next when a replica fails.
    pub fn connect_any(
        addresses: &[String],
        authorities: Option<&Path>,
        secret: Option<String>,
    ) -> Result<(Self, ReplyReader<T>)> {
        let (mut lines, mut tags) = (Vec::new(), Vec::new());
        if let Some(secret) = secret {
            put(&mut lines, &serde_json::json!({"op": "auth", "secret": secret}));
            lines.push(b'\n');
        }
        let ClientSocket { reader, writer, runtime } = match addresses {
            [address] => ClientSocket::connect("the service", address, authorities)?,
            _ => failover::connect_any(addresses, authorities, std::mem::take(&mut lines))?,
        };
        tags.extend((!lines.is_empty()).then_some(None));
        let (runtime, (sender, sent)) = (std::sync::Arc::new(runtime), channel());
        let client =
            Self { runtime: runtime.clone(), writer, lines, tags, sent: sender, flushes: 0 };
        let reader = BufReader::with_capacity(FLUSH_BYTES, reader);
        Ok((client, ReplyReader { runtime, reader, address: addresses.join(" or "), sent }))
    }

    /// Adds the request that `write` appends.
    pub fn send(&mut self, tag: T, write: impl FnOnce(&mut Vec<u8>)) {
        write(&mut self.lines);
        self.lines.push(b'\n');
        self.tags.push(Some(tag));
        if self.lines.len() >= FLUSH_BYTES {
            self.flush();
        }
    }

    /// How many runs of requests it has sent.
    pub(super) fn flushes(&self) -> usize {
        self.flushes
    }

    /// Sends the requests that have gathered.
    pub fn flush(&mut self) {
        self.flushes += 1;
        let _ = self.sent.send(std::mem::take(&mut self.tags));
        // The receiving half reports a lost connection, with the service's reason if it gave one.
        let _ = self.runtime.block_on(async {
            self.writer.write_all(&self.lines).await.and(self.writer.flush().await)
        });
        self.lines.clear();
    }

    /// Sends the last requests, after which the receiving half ends with their replies.
    pub fn close(mut self) {
        self.flush();
    }
}

impl<T> ReplyReader<T> {
    /// Calls `hear` with every reply, and with `None` after each run of them, until the client is
    /// closed. A refusal or a lost connection is an error.
    pub fn each<E: From<ServiceError>>(
        mut self,
        mut hear: impl FnMut(Option<(T, JsonReply<'_>)>) -> Result<(), E>,
    ) -> Result<(), E> {
        while self.next_run(&mut hear)? {}
        Ok(())
    }

    /// [`each`](Self::each), for the requests of one flush. False once the client is closed.
    pub(super) fn next_run<E: From<ServiceError>>(
        &mut self,
        hear: &mut impl FnMut(Option<(T, JsonReply<'_>)>) -> Result<(), E>,
    ) -> Result<bool, E> {
        let (Ok(tags), mut line) = (self.sent.recv(), Vec::new()) else { return Ok(false) };
        self.runtime.block_on(async {
            for tag in tags {
                line.clear();
                let read = self.reader.read_until(b'\n', &mut line);
                let _ = tokio::time::timeout(REPLY_TIMEOUT, read).await;
                let reply = parse_reply(&line, &self.address)?;
                // The reply to `auth` has no tag.
                if let Some(tag) = tag {
                    hear(Some((tag, reply)))?;
                }
            }
            hear(None).map(|()| true)
        })
    }
}
