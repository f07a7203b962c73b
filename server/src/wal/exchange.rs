//! How the data folders of a cluster's processes talk to each other.

use std::io;

use serde::Serialize;
use serde::de::DeserializeOwned;

/// All processes call [`swap`](Self::swap) equally often, and for the same purposes.
pub(crate) trait ShareExchange: Send + Sync {
    /// Sends each process its share, and returns what each has sent here. A process that has failed
    /// gives `None`, and then all get `None`.
    fn swap(&self, shares: Option<Vec<Vec<u8>>>) -> io::Result<Option<Vec<Vec<u8>>>>;
}

/// That of a process without peers.
pub(crate) struct NoPeers;

impl ShareExchange for NoPeers {
    fn swap(&self, shares: Option<Vec<Vec<u8>>>) -> io::Result<Option<Vec<Vec<u8>>>> {
        Ok(shares)
    }
}

/// Swaps `shares`, unless this process or another has failed to make its own.
pub(super) fn swap_or_fail(
    exchange: &dyn ShareExchange,
    shares: io::Result<Vec<Vec<u8>>>,
) -> io::Result<Vec<Vec<u8>>> {
    match shares {
        Ok(shares) => exchange
            .swap(Some(shares))?
            .ok_or_else(|| io::Error::other("another process cannot use its data folder")),
        Err(cause) => {
            let _ = exchange.swap(None);
            Err(cause)
        }
    }
}

/// Every process's value, in their order.
pub(super) fn gather<T: Serialize + DeserializeOwned>(
    exchange: &dyn ShareExchange,
    processes: usize,
    own: io::Result<T>,
) -> io::Result<Vec<T>> {
    let shares = own.and_then(|own| Ok(vec![serde_json::to_vec(&own)?; processes]));
    swap_or_fail(exchange, shares)?.iter().map(|bytes| Ok(serde_json::from_slice(bytes)?)).collect()
}
