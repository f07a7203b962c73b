//! The least that any index must do in a standard tick: store the moves, and write the answers.

use std::hint::black_box;
use std::time::{Duration, Instant};

use nearflow_spatial::{Hit, InlineStr, Space};
use rayon::prelude::*;

use crate::WORKERS;
use crate::events::{Digest, Events, PLACEMENTS, STANDARD};
use crate::ours::{Snapshots, settings};
use crate::race::{Side, race};

/// Each thread's positions, by number, and its room for answers.
struct Floor(Vec<(Vec<[f64; 2]>, Vec<Hit>)>);

impl Side for Floor {
    fn name(&self) -> &'static str {
        "floor"
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        _: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let (tick, start) = (&events.ticks[number], Instant::now());
        let moves = tick.moves.par_chunks(tick.moves.len() / WORKERS);
        let shares = moves.zip(tick.points.par_chunks(tick.points.len() / WORKERS));
        self.0.par_iter_mut().zip(shares).for_each(|((positions, hits), (moves, points))| {
            moves.iter().for_each(|&(number, to)| positions[number as usize / WORKERS] = to);
            hits.clear();
            for &[distance, _] in points {
                hits.extend(std::iter::repeat_n(Hit { id: InlineStr::NONE, distance }, events.k));
            }
            black_box((positions, hits));
        });
        Some((start.elapsed(), Vec::new()))
    }
}

pub fn beside_nearflow() {
    let events = STANDARD.events(PLACEMENTS[0].1, Space::Plane);
    let share = (events.start[..events.start.len() / WORKERS].to_vec(), Vec::new());
    let sides: Vec<Box<dyn Side>> =
        vec![Box::new(Snapshots::new(settings(), &events)), Box::new(Floor(vec![share; WORKERS]))];
    let times = race(&events, sides, 2);
    let (ours, floor) = (times[0].1, times[1].1);
    println!(
        "{:<26} {floor:.2} ms, nearflow {ours:.2} ms: {:.1} times as long",
        "floor",
        ours / floor
    );
}
