//! Seeded workloads. The same settings give the same events.

mod crowd;
mod meters;
mod population;
mod rectangles;
mod road_files;
mod roads;
mod scenario;
mod traffic;

pub use crowd::{Crowd, Placement};
pub use meters::METER_KINDS;
pub use population::Random;
pub use rectangles::Rectangles;
pub use roads::RoadMap;
pub use scenario::{Scenario, TickCounts};
pub use traffic::{Spread, Traffic};
