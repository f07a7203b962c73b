//! The signals that stop a service.

use std::io;
use std::time::Duration;

/// How long clients get to take their last replies when the service stops.
pub const DRAIN: Duration = Duration::from_secs(10);

/// Resolves on SIGTERM or on an interrupt.
pub fn shutdown_signal() -> io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut term, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        Ok(async move {
            tokio::select! { _ = term.recv() => {}, _ = interrupt.recv() => {} }
        })
    }
    #[cfg(not(unix))]
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
