//! Looking ahead in the updates of all processes, for the next time at which anything happens.

use nearflow_model::EventTime;

use crate::error::Result;
use crate::feed::Replay;
use crate::signal::{ReplaySignal, Upcoming};

impl Replay {
    /// Sends the updates up to `now`, and says what comes after.
    pub(crate) fn upcoming(&mut self, now: EventTime) -> Result<Upcoming> {
        self.feed_until(now)?;
        self.peers.iter().for_each(|peers| peers.signal(&ReplaySignal::AskUpcoming(now)));
        let mut all = self.own_upcoming(now)?;
        for peers in
            self.peers.iter().flat_map(|peers| std::iter::repeat_n(peers, peers.processes() - 1))
        {
            if let ReplaySignal::Upcoming(theirs) = peers.next_signal()? {
                all = all.and(theirs);
            }
        }
        Ok(all)
    }

    pub(crate) fn own_upcoming(&mut self, now: EventTime) -> Result<Upcoming> {
        let next_expiry = self.expiries.as_ref().and_then(|expiries| expiries.next(now));
        // A live stream's horizon spares waiting for its next row, but not for its first.
        let next_row = match self
            .updates
            .horizon()
            .filter(|&horizon| horizon > now && now > EventTime::START && self.is_live)
        {
            Some(horizon) => Some(horizon),
            None => self.updates.peek()?,
        };
        Ok(Upcoming { next_row, next_expiry, style: self.time_style })
    }
}
