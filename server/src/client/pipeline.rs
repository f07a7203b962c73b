//! A pipelining client of the JSON port.

use std::path::Path;
use std::sync::mpsc::{Receiver, Sender, channel};

use nearflow_workloads::write::json::put;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::runtime::Runtime;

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
        let ClientSocket { reader, writer, runtime } =
            ClientSocket::connect("the service", address, authorities)?;
        let runtime = std::sync::Arc::new(runtime);
        let (sender, sent) = channel();
        let mut client = Self {
            runtime: runtime.clone(),
            writer,
            lines: Vec::new(),
            tags: Vec::new(),
            sent: sender,
            flushes: 0,
        };
        if let Some(secret) = secret {
            put(&mut client.lines, &serde_json::json!({"op": "auth", "secret": secret}));
            client.lines.push(b'\n');
            client.tags.push(None);
        }
        Ok((
            client,
            ReplyReader {
                runtime,
                reader: BufReader::with_capacity(FLUSH_BYTES, reader),
                address: address.to_owned(),
                sent,
            },
        ))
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
