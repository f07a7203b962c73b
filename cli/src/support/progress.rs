//! The progress bar. It shows only on a terminal, and only once a run has proved long.

use std::io::IsTerminal;
use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use nearflow_workloads::read::ReadStatus;

use super::failure::on_early_stop;

const DELAY: Duration = Duration::from_millis(700);
const REFRESH: Duration = Duration::from_millis(100);

/// Clears the bar when dropped.
pub struct Progress(Option<(Sender<()>, JoinHandle<()>)>);

impl Progress {
    /// Follows `measure`, which gives the work done and all that there is.
    pub fn start(measure: impl Fn() -> (u64, u64) + Send + 'static) -> Self {
        if !std::io::stderr().is_terminal() {
            return Self(None);
        }
        let (stop, stopped) = channel();
        let draw = move || {
            let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  {elapsed}")
                .expect("the template is valid");
            let (bar, mut pause) = (ProgressBar::new(1).with_style(style), DELAY);
            let to_clear = bar.clone();
            on_early_stop(move |_| to_clear.finish_and_clear());
            while stopped.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
                let (done, all) = measure();
                bar.set_length(all);
                bar.set_position(done);
                pause = REFRESH;
            }
            bar.finish_and_clear();
        };
        Self(Some((stop, std::thread::spawn(draw))))
    }

    /// Follows the reading of files, unless the answers go to the same terminal.
    pub fn of_files(files: Vec<Arc<ReadStatus>>, prints_answers: bool) -> Self {
        let is_live = files.iter().any(|file| file.progress().1.is_none());
        if is_live || prints_answers && std::io::stdout().is_terminal() {
            return Self(None);
        }
        Self::start(move || {
            files
                .iter()
                .map(|file| file.progress())
                .fold((0, 0), |sum, (read, size)| (sum.0 + read, sum.1 + size.unwrap_or(0)))
        })
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.0.take() {
            drop(stop);
            let _ = thread.join();
        }
    }
}
