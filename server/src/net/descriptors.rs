//! Sharing the process's file descriptors, so that clients can starve neither the data folder nor
//! the health checks.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Connections past a limit that each port accepts only to tell them so.
pub(super) const SPARE: usize = 16;
const PORTS: usize = 3;
/// For the data folder, backups, the history and the runtime.
const FOR_FILES: usize = 48;
const FOR_EACH_PEER: usize = 4;
/// The HTTP port has so many that no other can take.
const FOR_HTTP: usize = 16;

/// The descriptors that a port may use, in the order in which it takes them.
pub struct DescriptorPools(Vec<Arc<Semaphore>>);

impl DescriptorPools {
    /// Those of the JSON, Redis and HTTP ports, if each is to have `connections` clients.
    pub fn for_ports(connections: usize, peers: usize) -> [Self; PORTS] {
        let kept = PORTS * SPARE + FOR_FILES + FOR_EACH_PEER * peers + FOR_HTTP;
        let wanted = kept + PORTS * connections;
        let allowed = raise_limit(wanted);
        let shared = allowed.saturating_sub(kept).max(1);
        if allowed < wanted {
            tracing::warn!(
                "the limit of {allowed} open files leaves room for {shared} clients on all ports together; --max-connections needs {wanted} (ulimit -n, or LimitNOFILE)"
            );
        }
        let [shared, http] = [shared, FOR_HTTP].map(|count| Arc::new(Semaphore::new(count)));
        [vec![Arc::clone(&shared)], vec![Arc::clone(&shared)], vec![http, shared]].map(Self)
    }

    pub(super) fn take(&self) -> Option<OwnedSemaphorePermit> {
        self.0.iter().find_map(|pool| Arc::clone(pool).try_acquire_owned().ok())
    }
}

/// Raises the process's soft limit, and returns how many of the `wanted` descriptors it now has.
#[cfg(unix)]
fn raise_limit(wanted: usize) -> usize {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let capped = |limit: Option<u64>| limit.unwrap_or(u64::MAX).min(wanted as u64);
    let limit = getrlimit(Resource::Nofile);
    if capped(limit.current) < capped(limit.maximum) {
        let _ =
            setrlimit(Resource::Nofile, Rlimit { current: Some(capped(limit.maximum)), ..limit });
    }
    capped(getrlimit(Resource::Nofile).current) as usize
}

#[cfg(not(unix))]
fn raise_limit(wanted: usize) -> usize {
    wanted
}
