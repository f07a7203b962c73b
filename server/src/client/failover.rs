//! What looks like one connection to the JSON port, and goes on at another replica when one fails.
//!
//! It sends again all that has no reply, in order. So an update may be applied twice, and the last state is the same.

use std::collections::VecDeque;
use std::io;
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_rustls::TlsConnector;

use super::socket::{ClientSocket, Halves, client_runtime, halves, open, unreachable};
use crate::error::Result;
use crate::net::tls_connector;

const PIPE_BYTES: usize = 256 << 10;
/// The most that waits for replies.
const WINDOW_BYTES: usize = 4 << 20;
const DIAL_TIMEOUT: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(100);
/// A replica that runs replies within five seconds.
const SILENCE: Duration = Duration::from_secs(7);
/// What a lost replica had taken may still take effect for this long, and must not follow what is sent again.
const LAPSE: Duration = Duration::from_secs(3);
/// How long it goes on trying without a reply.
const PATIENCE: Duration = Duration::from_secs(60);
const RETRY_END: &[u8] = b",\"retry\":true}\n";

fn is_update(line: &[u8]) -> bool {
    let op = line.strip_prefix(br#"{"op":""#).unwrap_or_default();
    ["set", "delete", "restore", "patch"].iter().any(|own| op.starts_with(own.as_bytes()))
}

struct FailoverRelay {
    addresses: Vec<String>,
    connector: Option<TlsConnector>,
    /// The request that each connection starts with.
    greeting: Vec<u8>,
    client: BufReader<DuplexStream>,
    /// The part of the next request that the client has written.
    partial: Vec<u8>,
    unanswered: VecDeque<Vec<u8>>,
    unanswered_bytes: usize,
    last_progress: Instant,
}

/// Fails at once if none of the `addresses` can be reached.
pub(super) fn connect_any(
    addresses: &[String],
    authorities: Option<&Path>,
    greeting: Vec<u8>,
) -> Result<ClientSocket> {
    let (connector, runtime) = (authorities.map(tls_connector).transpose()?, client_runtime()?);
    let mut first = Err(io::Error::other("there is no address"));
    for (number, address) in addresses.iter().enumerate() {
        first = first.or_else(|_| {
            Ok((number, runtime.block_on(open(address, connector.as_ref(), DIAL_TIMEOUT))?))
        });
    }
    let (number, first) =
        first.map_err(|cause| unreachable("the service", &addresses.join(" or "), &cause))?;
    let (own, other) = tokio::io::duplex(PIPE_BYTES);
    let relay = FailoverRelay {
        addresses: addresses.to_vec(),
        connector,
        greeting,
        client: BufReader::with_capacity(PIPE_BYTES, other),
        partial: Vec::new(),
        unanswered: VecDeque::new(),
        unanswered_bytes: 0,
        last_progress: Instant::now(),
    };
    runtime.spawn(relay.run(number, first));
    let (reader, writer) = halves(own);
    Ok(ClientSocket { reader, writer, runtime })
}

impl FailoverRelay {
    async fn run(mut self, mut number: usize, first: Halves) {
        let (mut connection, mut said) = (Ok(first), None);
        while self.unanswered.is_empty() || self.last_progress.elapsed() < PATIENCE {
            let next = (number + 1) % self.addresses.len();
            match connection {
                Ok(connection) => {
                    let Err(cause) = self.converse(connection).await else { return };
                    // The same failure is news again only after a reply.
                    let news = Some((cause.to_string(), self.last_progress));
                    if std::mem::replace(&mut said, news.clone()) != news {
                        tracing::warn!(
                            "{}: {cause}; going on at {}",
                            self.addresses[number],
                            self.addresses[next]
                        );
                    }
                    sleep(PAUSE).await;
                }
                Err(_) => tokio::select! {
                    () = sleep(PAUSE) => {}
                    read = self.client.read_until(b'\n', &mut self.partial), if self.unanswered.is_empty() => {
                        if !self.take_requests(read) { return }
                    }
                },
            }
            (number, connection) =
                (next, open(&self.addresses[next], self.connector.as_ref(), DIAL_TIMEOUT).await);
        }
    }

    /// Takes the request that has been `read`, and the whole ones behind it. False if the client has gone.
    fn take_requests(&mut self, read: io::Result<usize>) -> bool {
        if self.unanswered.is_empty() {
            self.last_progress = Instant::now();
        }
        let buffered = self.client.buffer();
        let whole = memchr::memrchr(b'\n', buffered).map_or(0, |end| end + 1);
        let lines = buffered[..whole].split_inclusive(|&byte| byte == b'\n').map(Vec::from);
        self.unanswered_bytes += self.partial.len() + whole;
        self.unanswered.extend([std::mem::take(&mut self.partial)].into_iter().chain(lines));
        self.client.consume(whole);
        read.is_ok_and(|bytes| bytes > 0)
    }

    /// Returns once the client has gone or is refused, or else with why this replica is given up.
    async fn converse(&mut self, (reader, mut writer): Halves) -> io::Result<()> {
        let (mut reader, mut reply) = (BufReader::with_capacity(PIPE_BYTES, reader), Vec::new());
        let (mut out, mut written, mut is_greeting) =
            (self.greeting.clone(), 0, !self.greeting.is_empty());
        // The requests on their way, and the queries among them.
        let (mut sent, mut queries, mut heard, mut is_flushed) = (0, 0, Instant::now(), true);
        let cause = loop {
            if written == out.len() {
                (written, heard) =
                    (0, if sent == 0 && !is_greeting { Instant::now() } else { heard });
                out.clear();
            }
            // A query that is sent again must not see the updates behind it.
            while let Some(line) = self
                .unanswered
                .get(sent)
                .filter(|line| written == 0 && (queries == 0 || !is_update(line)))
            {
                out.extend_from_slice(line);
                (sent, queries) = (sent + 1, queries + usize::from(!is_update(line)));
            }
            let send = async {
                match &out[written..] {
                    [] => writer.flush().await.map(|()| 0),
                    rest => writer.write(rest).await,
                }
            };
            let patience = if sent > 0 { heard + SILENCE } else { Instant::now() + PATIENCE };
            tokio::select! {
                biased;
                read = timeout_at(patience, reader.read_until(b'\n', &mut reply)) => {
                    match read {
                        Err(_) if sent == 0 => continue,
                        Err(_) => return Err(io::Error::other("it is silent")),
                        Ok(_) if !reply.ends_with(b"\n") => break io::Error::other("the connection is lost"),
                        Ok(_) if reply.ends_with(RETRY_END) => break io::Error::other("it asks for a retry"),
                        Ok(_) => heard = Instant::now(),
                    }
                    let is_refusal = reply.starts_with(br#"{"ok":false"#);
                    if !std::mem::take(&mut is_greeting) || is_refusal {
                        if self.client.write_all(&reply).await.is_err() || is_refusal || sent == 0 {
                            return Ok(());
                        }
                        let line = self.unanswered.pop_front().unwrap_or_default();
                        (sent, queries) = (sent - 1, queries - usize::from(!is_update(&line)));
                        (self.unanswered_bytes, self.last_progress) = (self.unanswered_bytes - line.len(), heard);
                    }
                    reply.clear();
                }
                bytes = send, if written < out.len() || !is_flushed => match bytes {
                    Ok(bytes) => (written, is_flushed) = (written + bytes, bytes == 0),
                    Err(cause) => break cause,
                },
                read = self.client.read_until(b'\n', &mut self.partial), if self.unanswered_bytes < WINDOW_BYTES => {
                    if !self.take_requests(read) {
                        return Ok(());
                    }
                }
            }
        };
        if sent > queries {
            // The replica may go on with the rest, until it has replied to all and closed.
            let drain = async {
                let (mut ignored, _) =
                    (vec![0; PIPE_BYTES], timeout(SILENCE, writer.shutdown()).await);
                while timeout(SILENCE, reader.read(&mut ignored))
                    .await
                    .is_ok_and(|read| read.is_ok_and(|bytes| bytes > 0))
                {}
            };
            drain.await;
            sleep(LAPSE).await;
        }
        Err(cause)
    }
}
