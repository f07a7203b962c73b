//! The first words on a connection between two processes.
//!
//! Each side sends a hello with a fresh nonce, and then an HMAC-SHA-256, under the secret, of its
//! role and both hellos. The secret itself is never sent, and a recorded proof is of no use later.

use std::fmt::Debug;
use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use hmac::{Hmac, KeyInit, Mac};
use nearflow_spatial::Space;
use serde::{Deserialize, Serialize};
use sha2::Sha256;

use super::members::Cluster;
use super::stream::PeerStream;

const MAGIC: &[u8; 8] = b"nearflow";
const TLS_HANDSHAKE: &[u8] = &[0x16, 3];
/// A stranger can hold a connection for this long at most.
pub(super) const TIME_LIMIT: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Hello {
    pub process: usize,
    /// Whether the connection is for heartbeats and signals, and not for data.
    pub control: bool,
    terms: Vec<(String, String)>,
    sphere: Option<bool>,
    nonce: [u8; 16],
}

/// Why a connection was not accepted.
#[derive(Debug)]
pub(super) enum Refusal {
    /// The other end is not a nearflow process, or went away.
    Stranger,
    /// It is one, but does not know the secret.
    Secret,
    /// It does not agree about TLS, for this reason.
    Tls(String),
}

impl From<io::Error> for Refusal {
    fn from(cause: io::Error) -> Self {
        cause
            .downcast::<rustls::Error>()
            .map_or(Self::Stranger, |cause| Self::Tls(cause.to_string()))
    }
}

impl Hello {
    pub fn new(
        process: usize,
        terms: impl Iterator<Item = (&'static str, String)>,
        space: Option<Space>,
    ) -> Self {
        let terms = terms.map(|(name, value)| (name.to_owned(), value)).collect();
        let sphere = space.map(|space| space == Space::Sphere);
        Self { process, control: false, terms, sphere, nonce: [0; 16] }
    }

    pub fn on_channel(self, control: bool) -> Self {
        Self { control, ..self }
    }

    pub fn space(&self) -> Option<Space> {
        self.sphere.map(|sphere| if sphere { Space::Sphere } else { Space::Plane })
    }

    /// The first thing that `theirs` has otherwise.
    pub fn difference(&self, theirs: &Self) -> Option<String> {
        let differs = |name: &str, own: &str, other: &str| {
            (own != other).then(|| format!("its {name} is {other}, but here it is {own}"))
        };
        let in_terms = self.terms.iter().find_map(|(name, own)| {
            let other = theirs.terms.iter().find(|term| term.0 == *name);
            differs(name, own, other.map_or("unset", |term| &term.1))
        });
        in_terms
            .or_else(|| differs("space", &self.space()?.to_string(), &theirs.space()?.to_string()))
    }

    /// Exchanges hellos and proofs with the `host` that was dialled, or else with a caller. Returns
    /// the other side's hello.
    pub fn exchange(
        mut self,
        socket: TcpStream,
        cluster: &Cluster,
        host: Option<&str>,
        time_limit: Duration,
    ) -> Result<(Self, PeerStream), Refusal> {
        let (secret, dialled) = (&cluster.secret, host.is_some());
        let deadline = Instant::now() + time_limit;
        socket.set_nodelay(true)?;
        socket.set_write_timeout(Some(time_limit))?;

        let session = cluster.tls.as_ref().map(|tls| tls.session(host)).transpose()?;
        let mut stream = PeerStream::open(socket, session, deadline)?;
        let socket = &mut stream;
        getrandom::fill(&mut self.nonce).map_err(|_| Refusal::Stranger)?;
        let own = serde_json::to_vec(&self).map_err(io::Error::from)?;
        let frame = [MAGIC, &(own.len() as u16).to_le_bytes()[..], &own].concat();
        // The side that was dialled says nothing until it has heard a hello.
        if dialled {
            socket.write_all(&frame)?;
        }
        let head = read(socket, MAGIC.len() + 2, deadline)?;
        if head.starts_with(TLS_HANDSHAKE) {
            return Err(Refusal::Tls(
                "it wants TLS, and this process has no --cluster-cert".to_owned(),
            ));
        }
        let Some(&[low, high]) = head.strip_prefix(MAGIC) else { return Err(Refusal::Stranger) };
        let theirs = read(socket, u16::from_le_bytes([low, high]).into(), deadline)?;
        let hello: Self = serde_json::from_slice(&theirs).map_err(io::Error::from)?;
        if !dialled {
            socket.write_all(&frame)?;
        }
        let proof = |by_dialler: bool, first: &[u8], second: &[u8]| {
            let mac =
                Hmac::<Sha256>::new_from_slice(secret).expect("HMAC takes a key of any length");
            mac.chain_update([u8::from(by_dialler)]).chain_update(first).chain_update(second)
        };
        let own_proof = proof(dialled, &own, &theirs).finalize().into_bytes();
        if dialled {
            socket.write_all(&own_proof)?;
        }
        let proved = proof(!dialled, &theirs, &own).verify_slice(&read(socket, 32, deadline)?);
        if !dialled {
            // A stranger gets no proof, which it could use to guess the secret at leisure.
            socket.write_all(if proved.is_ok() { &own_proof } else { &[0; 32] })?;
        }
        proved.map_err(|_| Refusal::Secret)?;
        stream.socket.set_read_timeout(None)?;
        stream.socket.set_write_timeout(None)?;
        Ok((hello, stream))
    }
}

impl Cluster {
    /// Shakes hands on one connection, with the address that was `dialled` or else with a caller, within its
    /// `patience`. If the other end has another secret, TLS or terms, the error is of the kind `PermissionDenied`.
    pub fn greet(
        &self,
        socket: TcpStream,
        dialled: Option<&str>,
        space: Space,
    ) -> io::Result<PeerStream> {
        let own = Hello::new(self.process, self.terms.iter().cloned(), Some(space));
        let difference = match own.clone().exchange(socket, self, dialled, self.patience) {
            Ok((theirs, stream)) => match own.difference(&theirs) {
                None => return Ok(stream),
                Some(difference) => difference,
            },
            Err(Refusal::Stranger) => return Err(io::Error::other("it has not shaken hands")),
            Err(Refusal::Secret) => "it has another secret".to_owned(),
            Err(Refusal::Tls(reason)) => format!("TLS has failed: {reason}"),
        };
        Err(io::Error::new(io::ErrorKind::PermissionDenied, difference))
    }
}

fn read(stream: &mut PeerStream, length: usize, deadline: Instant) -> io::Result<Vec<u8>> {
    let (mut bytes, mut filled) = (vec![0; length], 0);
    while filled < length {
        // A zero timeout is an error, which is what a missed deadline should be.
        stream.socket.set_read_timeout(Some(deadline.saturating_duration_since(Instant::now())))?;
        match stream.read(&mut bytes[filled..])? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            more => filled += more,
        }
    }
    Ok(bytes)
}
