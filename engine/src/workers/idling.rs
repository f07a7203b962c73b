//! What a worker does when it has nothing to do.
//!
//! Workers wait for each other several times in an epoch, and waking a parked thread costs more
//! than most of those waits. So a worker first polls for a moment. It yields its core between
//! polls, in case the thread that it waits for is queued there. But on a busy machine a yield gives
//! the core away for long, and then the worker goes back to parking at once.

use std::time::{Duration, Instant};

use timely::worker::Worker;

use crate::idle_hook::run_idle_hook;

/// How long a worker polls after its last work. It is about the cost of parking and waking.
const POLL: Duration = Duration::from_micros(60);
/// A yield that lasts longer than this shows that the machine is busy.
const SLOW_YIELD: Duration = Duration::from_micros(200);
/// Polling then stops for a time, which grows while the machine stays busy.
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct Idling {
    last_work: Instant,
    polls_from: Instant,
    pause: Duration,
}

impl Idling {
    pub fn new() -> Self {
        Self { last_work: Instant::now(), polls_from: Instant::now(), pause: SHORTEST_PAUSE }
    }

    /// Runs the operators that have work. If there are none, it waits a little, or until woken.
    pub fn step(&mut self, worker: &mut Worker, may_poll: bool) {
        let now = Instant::now();
        if !may_poll || now < self.polls_from || now > self.last_work + POLL {
            run_idle_hook();
            worker.step_or_park(None);
            self.last_work = Instant::now();
            return;
        }
        worker.step();
        // The activations that a step has served stay listed until the next.
        if worker.activations().borrow().empty_for() == Some(Duration::ZERO) {
            self.last_work = Instant::now();
            return;
        }
        std::thread::yield_now();
        if now.elapsed() > SLOW_YIELD {
            let is_still_busy = now < self.polls_from + 4 * SHORTEST_PAUSE;
            self.pause =
                if is_still_busy { LONGEST_PAUSE.min(4 * self.pause) } else { SHORTEST_PAUSE };
            self.polls_from = now + self.pause;
        }
    }
}
