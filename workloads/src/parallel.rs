//! Spreading a sequence of jobs over the cores, without changing its order.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, sync_channel};

/// Maps `jobs` on the thread pool, a few ahead of the caller.
///
/// Jobs are drawn on a thread of their own, so a result is never held up by a source that blocks.
pub fn map_ahead<J: Send + 'static, R: Send + 'static>(
    jobs: impl Iterator<Item = J> + Send + 'static,
    work: impl Fn(J) -> R + Send + Sync + 'static,
) -> impl Iterator<Item = R> + Send {
    let (queue, results) = sync_channel::<Receiver<R>>(2 * rayon::current_num_threads());
    let work = Arc::new(work);
    std::thread::spawn(move || {
        for job in jobs {
            let (done, result) = sync_channel(1);
            if queue.send(result).is_err() {
                return;
            }
            let work = Arc::clone(&work);
            rayon::spawn(move || drop(done.send(work(job))));
        }
    });
    results.into_iter().map(|result| result.recv().expect("rayon runs every job or aborts"))
}
