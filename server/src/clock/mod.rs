//! A service's two clocks. Expiry runs on the steady one. The time of day only dates updates.

mod steady;
mod wall;

pub(crate) use steady::SteadyClock;
pub(crate) use wall::{LEAST_CLOCK_STEP_NS, StepDetector, WallClock};
