//! Printing while the engine works: pages are formatted on the thread pool, and written in order.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread::JoinHandle;

use nearflow_model::Error;
use nearflow_workloads::parallel::map_ahead;
use nearflow_workloads::write::{OutputRows, PageWriter, Sink, Style};

use crate::error::{ReplayError, Result};

/// This many jobs may wait their turn before the replay must.
const JOBS_AHEAD: usize = 2;

/// Formats a piece of the output.
pub(crate) type Page = Box<dyn FnOnce() -> Vec<u8> + Send>;
pub(crate) type Pages = Box<dyn Iterator<Item = Page> + Send>;
/// Waits for a batch of answers, and cuts it into pages.
pub(crate) type Job = Box<dyn FnOnce() -> Result<Pages> + Send>;

/// A thread that writes the pages of jobs in the order given.
pub struct Printer {
    pub(crate) style: Style,
    jobs: SyncSender<Job>,
    thread: JoinHandle<Result<Sink>>,
}

impl Printer {
    /// Starts the output, of these `rows`. `on_failure` hears of a failure at once,
    /// which [`finish`](Self::finish) cannot while the replay waits for live input.
    pub fn start(sink: Sink, style: Style, rows: OutputRows, on_failure: fn(&ReplayError)) -> Self {
        let (jobs, queue) = sync_channel(JOBS_AHEAD);
        let own = style.clone();
        let thread =
            std::thread::spawn(move || write_jobs(sink, &own, rows, queue).inspect_err(on_failure));
        Self { style, jobs, thread }
    }

    /// Fails only if the printer has, and then [`finish`](Self::finish) gives the cause.
    pub(crate) fn print(&self, job: Job) -> Result<()> {
        self.jobs.send(job).map_err(|_| Error::Failed("the output has stopped".to_owned()).into())
    }

    /// Writes all that was given. The output is whole only once the sink is committed.
    pub fn finish(self) -> Result<Sink> {
        drop(self.jobs);
        self.thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn write_jobs(sink: Sink, style: &Style, rows: OutputRows, jobs: Receiver<Job>) -> Result<Sink> {
    let mut output = PageWriter::start(sink, style, rows)?;
    for job in jobs {
        let mut pages = job()?;
        // Passing a lone page between threads would take longer than formatting it.
        if pages.size_hint().1.is_some_and(|count| count <= 1) {
            pages.try_for_each(|page| output.put(&page()))?;
        } else {
            map_ahead(pages, |page| page()).try_for_each(|page| output.put(&page))?;
        }
    }
    Ok(output.finish()?)
}
