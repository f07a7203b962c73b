//! The latest events, which each listener reads at its own pace.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;

use super::event::{EventFrame, FenceEvent};

/// The most that are read at once, which is how long new ones can be held up.
const EVENTS_A_READ: usize = 1000;
/// An event comes a moment after its update is acknowledged, and later still to a process other than the first.
const LONGEST_LAG: Duration = Duration::from_secs(3);

#[derive(Default)]
struct EventWindow {
    /// The number of the last event that is no longer kept.
    dropped: u64,
    events: VecDeque<FenceEvent>,
}

pub(crate) struct KeptEvents {
    window: Mutex<EventWindow>,
    last: watch::Sender<u64>,
    pub most: usize,
}

impl KeptEvents {
    pub fn new(most: usize) -> Self {
        Self { window: Mutex::default(), last: watch::Sender::new(0), most }
    }

    fn window(&self) -> MutexGuard<'_, EventWindow> {
        self.window.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The number of the last event.
    pub fn last(&self) -> u64 {
        *self.last.borrow()
    }

    /// The number of the last event that is no longer kept.
    pub fn dropped(&self) -> u64 {
        self.window().dropped
    }

    /// Takes the next events. They must be on disk, if they ever will be.
    pub fn publish(&self, frame: EventFrame) {
        let mut window = self.window();
        if window.events.is_empty() {
            window.dropped = frame.after;
        }
        for event in frame.changes.into_iter().filter(|own| own.kind().is_event()) {
            if window.events.len() == self.most {
                window.events.pop_front();
                window.dropped += 1;
            }
            window.events.push_back(event);
        }
        self.last.send_replace(window.dropped + window.events.len() as u64);
    }

    /// Some of those after a number. None if the next of them is no longer kept.
    pub fn read(&self, after: u64) -> Option<Vec<FenceEvent>> {
        let window = self.window();
        let start = (after.checked_sub(window.dropped)? as usize).min(window.events.len());
        Some(window.events.range(start..).take(EVENTS_A_READ).cloned().collect())
    }

    /// Waits until there is an event after this number.
    pub async fn wait_after(&self, after: u64) {
        let _ = self.last.subscribe().wait_for(|&last| last > after).await;
    }

    /// Whether a listener that starts after this number must first [`catch_up`](Self::catch_up).
    pub fn may_lag(&self, after: u64) -> bool {
        after > self.last()
    }

    /// Gives the event with this number some time to come.
    pub async fn catch_up(&self, number: u64) {
        if self.may_lag(number) {
            let _ = tokio::time::timeout(LONGEST_LAG, self.wait_after(number - 1)).await;
        }
    }

    /// Refuses a listener that would miss events if it started after this number.
    pub fn check_start(&self, after: u64) -> Result<(), String> {
        match (self.dropped(), self.last()) {
            (dropped, _) if after < dropped => Err(format!(
                "event {} is no longer kept; the oldest is {} (--keep-events)",
                after + 1,
                dropped + 1
            )),
            (_, last) if after > last => Err(format!(
                "there is no event {after} yet, as the last is {last}; without --data, the numbers start again at each start"
            )),
            _ => Ok(()),
        }
    }
}
