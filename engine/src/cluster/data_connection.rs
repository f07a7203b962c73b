//! A data connection that reports its loss to the engine, where timely would panic.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;

use timely::communication::allocator::zero_copy::stream::Stream;

use super::peers::Peers;
use super::stream::PeerStream;

/// timely ends a stream with a header of six 64-bit zeros.
const END_OF_STREAM: usize = 48;

pub(super) struct DataConnection {
    stream: PeerStream,
    peer: usize,
    peers: Peers,
    /// How many zeros end what has been read.
    zeros: usize,
}

impl DataConnection {
    pub fn new(stream: PeerStream, peer: usize, peers: Peers) -> Self {
        Self { stream, peer, peers, zeros: 0 }
    }

    fn guard<T>(&mut self, mut call: impl FnMut(&mut PeerStream) -> io::Result<T>) -> T {
        loop {
            match call(&mut self.stream) {
                Ok(value) => return value,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(_) => self.peers.lose(self.peer),
            }
        }
    }
}

impl Read for DataConnection {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.guard(|stream| stream.read(buffer));
        let zeros = buffer[..length]
            .iter()
            .rev()
            .take(END_OF_STREAM)
            .take_while(|&&byte| byte == 0)
            .count();
        self.zeros = if zeros == length { self.zeros + zeros } else { zeros };
        if length == 0 {
            if self.zeros < END_OF_STREAM {
                self.peers.lose(self.peer);
            }
            self.peers.await_goodbye(self.peer);
        }
        Ok(length)
    }
}

impl Write for DataConnection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(self.guard(|stream| stream.write(bytes)))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for DataConnection {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(Self::new(self.stream.try_clone()?, self.peer, self.peers.clone()))
    }

    fn set_nonblocking(&self, nonblocking: bool) -> io::Result<()> {
        self.stream.socket.set_nonblocking(nonblocking)
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        // A peer that has gone is noticed by the reading side.
        let _ = self.stream.socket.shutdown(how);
        Ok(())
    }
}
