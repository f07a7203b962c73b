//! How evenly 16 workers hold a crowd that drifts.

use nearflow_engine::{Controller, EngineSettings};
use nearflow_model::{Queries, Update, Updates};
use nearflow_spatial::Space;
use nearflow_workloads::generate::Placement;

use crate::events::STANDARD;
use crate::ours::settings;

/// The fastest that the workloads let an object move.
const DRIFT: f64 = 0.001;
const TICKS: u32 = 100;

pub fn drift() {
    let scenario = STANDARD.scenario(Placement::Skewed, Space::Plane);
    let ids: Vec<String> = (0..STANDARD.objects).map(|object| format!("v{object}")).collect();
    let mut engine = Controller::start(EngineSettings { workers: 16, ..settings() }).unwrap();
    let mut ratios = Vec::new();
    for tick in 0..=TICKS {
        let mut updates = Updates::new(Space::Plane);
        for (object, id) in (0..).zip(&ids) {
            let at = scenario.position(object);
            let is_crowd = (at.x - 0.5).hypot(at.y - 0.5) < 0.08;
            updates
                .push(Update::place(
                    id,
                    at.x + if is_crowd { DRIFT * f64::from(tick) } else { 0.0 },
                    at.y,
                ))
                .unwrap();
        }
        engine.update(updates).unwrap();
        engine.ask(Queries::new(Space::Plane)).unwrap();
        let loads: Vec<u64> = engine.counters().iter().map(|worker| worker.objects.get()).collect();
        assert_eq!(loads.iter().sum::<u64>(), u64::from(STANDARD.objects));
        ratios.push(*loads.iter().max().unwrap() as f64 * 16.0 / f64::from(STANDARD.objects));
    }
    let (worst, handovers) =
        (ratios.iter().copied().fold(0.0, f64::max), engine.counters()[0].handovers.get());
    let mean = ratios.iter().sum::<f64>() / ratios.len() as f64;
    println!(
        "{:<26} the fullest holds {mean:.2} times the mean on average, {worst:.2} at worst; {handovers} hand-overs in {TICKS} ticks",
        "balance, 16 workers"
    );
}
