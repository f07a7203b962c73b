//! A pipelining client of Redis, or of the Redis port.

use std::io;
use std::path::PathBuf;

use redis_protocol::resp2::decode::decode;
use redis_protocol::resp2::types::OwnedFrame;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::socket::{ClientSocket, REPLY_TIMEOUT};
use crate::error::{Result, ServiceError};
use crate::resp::RespWriter;

const READ_BYTES: usize = 256 << 10;
const MOST_REPLY_BYTES: usize = 64 << 20;

/// Where a server of the Redis protocol is, and how to get in.
pub struct RedisEndpoint {
    /// Its host and port.
    pub address: String,
    /// The PEM certificates to trust, if it wants TLS.
    pub authorities: Option<PathBuf>,
    /// The user, unless it is the default one.
    pub user: Option<String>,
    /// The password, if it wants one.
    pub password: Option<String>,
}

pub(super) struct RedisClient {
    /// What errors call the server.
    pub name: String,
    socket: ClientSocket,
    unsent: Vec<u8>,
    awaited: usize,
    unread: Vec<u8>,
}

impl RedisClient {
    pub fn connect(what: &str, endpoint: &RedisEndpoint) -> Result<Self> {
        let RedisEndpoint { address, authorities, user, password } = endpoint;
        let socket = ClientSocket::connect(what, address, authorities.as_deref())?;
        let name = format!("{what} at {address}");
        let mut client = Self { name, socket, unsent: Vec::new(), awaited: 0, unread: Vec::new() };
        if let Some(password) = password {
            let words = ["AUTH"].into_iter().chain(user.as_deref()).chain([&**password]);
            client.call(&Vec::from_iter(words.map(str::as_bytes)))?;
        }
        Ok(client)
    }

    /// Adds a command to those that [`replies`](Self::replies) sends.
    pub fn send(&mut self, words: &[&[u8]]) {
        let mut out = RespWriter { out: &mut self.unsent, is_resp3: false };
        out.header(b'*', words.len());
        words.iter().for_each(|word| out.bulk(word));
        self.awaited += 1;
    }

    pub fn unsent_bytes(&self) -> usize {
        self.unsent.len()
    }

    /// Sends the commands, and returns their replies. One that is an error makes this one.
    pub fn replies(&mut self) -> Result<Vec<OwnedFrame>> {
        let Self { socket: ClientSocket { reader, writer, runtime }, unsent, unread, name, .. } =
            self;
        let (awaited, mut replies) = (std::mem::take(&mut self.awaited), Vec::new());
        let exchange = async {
            writer.write_all(&std::mem::take(unsent)).await?;
            writer.flush().await?;
            while replies.len() < awaited {
                if let Some((reply, length)) = decode(unread).map_err(|_| not_redis())? {
                    unread.drain(..length);
                    replies.push(reply);
                    continue;
                }
                unread.reserve(READ_BYTES);
                if unread.len() > MOST_REPLY_BYTES || reader.read_buf(unread).await? == 0 {
                    return Err(not_redis());
                }
            }
            Ok(())
        };
        let ended =
            runtime.block_on(async { tokio::time::timeout(REPLY_TIMEOUT, exchange).await? });
        if let Some(OwnedFrame::Error(error)) =
            replies.iter().find(|reply| matches!(reply, OwnedFrame::Error(_)))
        {
            return Err(ServiceError::Refused(format!("{name} refused a command: {error:.200?}")));
        }
        ended.map(|()| replies).map_err(|cause| ServiceError::Failed(format!("{name}: {cause}")))
    }

    /// The reply to one command, when no other waits.
    pub fn call(&mut self, words: &[&[u8]]) -> Result<OwnedFrame> {
        self.send(words);
        Ok(self.replies()?.remove(0))
    }

    /// The error for a reply of the wrong form.
    pub fn misread(&self) -> ServiceError {
        ServiceError::Failed(format!("{}: {}", self.name, not_redis()))
    }
}

fn not_redis() -> io::Error {
    io::Error::other("it has gone, wants TLS, or does not answer as Redis does")
}
