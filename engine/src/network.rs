//! What the workers need of a cluster, so that an engine without one compiles none of it.

use std::any::Any;
use std::sync::Arc;

use nearflow_model::FirstFailure;
use timely::communication::AllocatorBuilder;

use crate::monitor::SharedMetrics;

/// timely's channels for each worker, and what must live as long as the workers.
pub type Allocators = (Vec<AllocatorBuilder>, Box<dyn Any + Send>);

/// This process's connections to the others of its cluster.
pub trait Network: Send {
    /// Where the loss of a peer is raised. Raising any other failure there tells the peers.
    fn first_failure(&self) -> Arc<FirstFailure>;

    /// Hands the data connections to timely, for this many workers. The bytes that are sent are
    /// counted in `metrics`, if there are any.
    fn allocators(
        &mut self,
        workers: usize,
        metrics: Option<Arc<SharedMetrics>>,
    ) -> Result<Allocators, String>;

    /// Tells the peers that this process has finished, and waits for `close` to flush the data
    /// connections, unless a peer fails first.
    fn leave(&self, close: Box<dyn FnOnce() + Send>);
}
