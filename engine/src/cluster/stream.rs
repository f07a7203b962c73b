//! A connection to a peer, which one thread can read while another writes, with or without TLS.

use std::fmt::Debug;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, Connection, ServerConfig, ServerConnection};

const READ_BYTES: usize = 64 << 10;

/// How a process proves itself to its peers, and checks them.
#[derive(Clone, Debug)]
pub struct ClusterTls {
    /// For the connections that it dials.
    pub client: Arc<ClientConfig>,
    /// For those that it accepts.
    pub server: Arc<ServerConfig>,
}

impl ClusterTls {
    /// A session with the process at `host`, if that is dialled, or else with a caller.
    pub(super) fn session(&self, host: Option<&str>) -> io::Result<Connection> {
        let session = match host.and_then(|host| host.rsplit_once(':')) {
            Some((name, _)) => {
                let name = ServerName::try_from(name.trim_matches(['[', ']']).to_owned());
                ClientConnection::new(Arc::clone(&self.client), name.map_err(io::Error::other)?)
                    .map(Connection::from)
            }
            None => ServerConnection::new(Arc::clone(&self.server)).map(Connection::from),
        };
        session.map_err(io::Error::other)
    }
}

/// At most one clone may read, and one write.
pub struct PeerStream {
    pub(super) socket: TcpStream,
    tls: Option<Arc<TlsState>>,
}

struct TlsState {
    /// Never held while waiting for the socket, so that neither direction holds up the other.
    session: Mutex<Connection>,
    inbound: Mutex<BufReader<TcpStream>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl TlsState {
    /// Waits for bytes, and takes them in. False at the end of the stream.
    fn receive(&self) -> io::Result<bool> {
        let mut inbound = lock(&self.inbound);
        let mut bytes = inbound.fill_buf()?;
        let mut session = lock(&self.session);
        let taken = session.read_tls(&mut bytes)?;
        inbound.consume(taken);
        session
            .process_new_packets()
            .map_err(|cause| io::Error::new(ErrorKind::InvalidData, cause))?;
        Ok(taken > 0)
    }

    /// Sends what the session has ready.
    fn send(&self, mut socket: &TcpStream) -> io::Result<()> {
        let (mut session, mut bytes) = (lock(&self.session), Vec::new());
        while session.wants_write() {
            session.write_tls(&mut bytes)?;
        }
        drop(session);
        socket.write_all(&bytes)
    }
}

impl PeerStream {
    /// With a `session`, does its handshake first.
    pub(super) fn open(
        socket: TcpStream,
        session: Option<Connection>,
        deadline: Instant,
    ) -> io::Result<Self> {
        let Some(session) = session else { return Ok(Self { socket, tls: None }) };
        let inbound = Mutex::new(BufReader::with_capacity(READ_BYTES, socket.try_clone()?));
        let tls = TlsState { session: Mutex::new(session), inbound };
        tls.send(&socket)?;
        while lock(&tls.session).is_handshaking() {
            // A zero timeout is an error, which is what a missed deadline should be.
            socket.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
            // After an error, what is sent tells the other side why.
            let (received, sent) = (tls.receive(), tls.send(&socket));
            received?.then_some(sent).ok_or(ErrorKind::UnexpectedEof)??;
        }
        Ok(Self { socket, tls: Some(Arc::new(tls)) })
    }

    /// Has a read or a write fail once the other end has been silent for this long.
    pub fn set_timeout(&self, timeout: Duration) -> io::Result<()> {
        self.socket.set_read_timeout(Some(timeout))?;
        self.socket.set_write_timeout(Some(timeout))
    }

    pub(super) fn try_clone(&self) -> io::Result<Self> {
        Ok(Self { socket: self.socket.try_clone()?, tls: self.tls.clone() })
    }
}

impl Read for PeerStream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(tls) = &self.tls else { return self.socket.read(buffer) };
        loop {
            let read = lock(&tls.session).reader().read(buffer);
            match read {
                Err(cause) if cause.kind() == ErrorKind::WouldBlock => _ = tls.receive()?,
                // Both kinds of connection have last words of their own, which show a cut.
                Err(cause) if cause.kind() == ErrorKind::UnexpectedEof => return Ok(0),
                read => return read,
            }
        }
    }
}

impl Write for PeerStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(tls) = &self.tls else { return self.socket.write(bytes) };
        let taken = lock(&tls.session).writer().write(bytes)?;
        tls.send(&self.socket).map(|()| taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
