//! What the monitoring dataflow consumes.

use std::time::Duration;

use differential_dataflow::logging::DifferentialEvent;
use timely::logging::TimelyEvent;

#[derive(Clone)]
pub(super) enum MonitorEvent {
    Timely(Duration, TimelyEvent),
    Differential(Vec<(Duration, DifferentialEvent)>),
    /// A batch of this many queries took this long.
    Answered(u64, Duration),
    /// Time to report, with the age of the oldest timestamp that is not complete.
    Due(Duration),
}
