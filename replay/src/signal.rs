//! How the first process leads the others through their files, outside the dataflow.

use nearflow_model::EventTime;
use nearflow_workloads::read::TimeStyle;
use serde::{Deserialize, Serialize};

/// An instruction from the first process, or another's reply.
#[derive(Serialize, Deserialize)]
pub(crate) enum ReplaySignal {
    /// Send your updates up to this time, as one stage.
    Until(EventTime),
    /// Say how far into your updates one epoch can go.
    AskEpochEnd,
    /// The reply to that: all the sender's updates before this time fit.
    EpochEnd(EventTime),
    /// Send your updates as one epoch, whose versions from one on are at these times.
    Versions(Vec<EventTime>),
    /// Say what is ahead of you after this time.
    AskUpcoming(EventTime),
    /// The reply to that.
    Upcoming(Upcoming),
    /// For fences: say where your next reports lie.
    AskReports,
    /// The reply to that.
    Reports(ReportsAhead),
    /// Send those that fit, given where those of all processes lie.
    SendReports(ReportsAhead),
    /// No more will be asked.
    Done,
}

/// The next reports of one process, or of all.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct ReportsAhead {
    /// The time of the first, or [`EventTime::END`].
    pub next: EventTime,
    /// Those before this time fit one epoch.
    pub end: EventTime,
    pub style: Option<TimeStyle>,
}

/// What lies ahead in the updates of one process, or of all.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Upcoming {
    /// The time of the next update. On a live stream, no update will be earlier.
    pub next_row: Option<EventTime>,
    /// The first time at which an object may have expired.
    pub next_expiry: Option<EventTime>,
    /// How the updates write their times.
    pub style: Option<TimeStyle>,
}

impl Upcoming {
    /// What lies ahead in both.
    pub(crate) fn and(self, other: Self) -> Self {
        let earlier = |a: Option<EventTime>, b| a.into_iter().chain(b).min();
        Self {
            next_row: earlier(self.next_row, other.next_row),
            next_expiry: earlier(self.next_expiry, other.next_expiry),
            style: self.style.or(other.style),
        }
    }
}
