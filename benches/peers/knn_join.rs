//! The library's `knn_join`: what a change to 1% of a side costs, against the first join.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};

use nearflow::differential_dataflow::input::{Input, InputSession};
use nearflow::timely::worker::Worker;
use nearflow::{KnnJoin, Position, Space, timely};

use crate::events::{PLACEMENTS, STANDARD};
use crate::{WORKERS, median_ms};

/// Changes of each side after one first join.
const CHANGES: usize = 20;

/// The diffs of one timestamp, for the left side and for the right.
type Step = [Vec<((u32, Position), isize)>; 2];

/// The time of each step, from the first diff in to the last diff out, and the diffs out.
fn run(worker: &mut Worker, steps: &[Step], barrier: &Barrier) -> Vec<(Duration, usize)> {
    let count = Rc::new(Cell::new(0));
    let (mut inputs, probe): ([InputSession<u64, _, _>; 2], _) = worker.dataflow(|scope| {
        let (left, right, count) =
            (scope.new_collection(), scope.new_collection(), Rc::clone(&count));
        let pairs = left.1.knn_join(right.1, STANDARD.k, Space::Plane).unwrap().neighbors;
        let counted = pairs.inspect_batch(move |_, diffs| count.set(count.get() + diffs.len()));
        ([left.0, right.0], counted.probe().0)
    });
    let step = |(next, step): (u64, &Step)| {
        barrier.wait();
        let start = Instant::now();
        for (input, diffs) in inputs.iter_mut().zip(step) {
            let own = diffs.iter().skip(worker.index()).step_by(WORKERS);
            own.for_each(|&(record, diff)| input.update(record, diff));
            input.advance_to(next);
            input.flush();
        }
        worker.step_or_park_while(None, || probe.less_than(&next));
        (start.elapsed(), count.take())
    };
    (1..).zip(steps).map(step).collect()
}

pub fn changes_against_first() {
    for (name, placement) in PLACEMENTS {
        let mut scenario = STANDARD.scenario(placement, Space::Plane);
        let mut draw = || {
            let at = scenario.query();
            Position::new(at.x, at.y)
        };
        let mut sides =
            [(); 2].map(|()| Vec::from_iter((0..STANDARD.objects).map(|key| (key, draw()))));
        let mut steps =
            vec![sides.each_ref().map(|side| Vec::from_iter(side.iter().map(|&one| (one, 1))))];
        // A record that changes is drawn afresh, so it loses all its pairs and gains as many.
        for change in 0..2 * CHANGES {
            let mut step = Step::default();
            for record in sides[change % 2].iter_mut().skip(change).step_by(100) {
                let old = std::mem::replace(record, (record.0, draw()));
                step[change % 2].extend([(old, -1), (*record, 1)]);
            }
            steps.push(step);
        }
        let (steps, mut times) = (Arc::new(steps), [const { Vec::new() }; 3]);
        for _ in 0..5 {
            let (steps, barrier) = (Arc::clone(&steps), Barrier::new(WORKERS));
            let config = timely::Config::process(WORKERS);
            let workers = timely::execute(config, move |worker| run(worker, &steps, &barrier));
            let results = Vec::from_iter(workers.unwrap().join().into_iter().map(Result::unwrap));
            let pairs: usize = results.iter().map(|steps| steps[0].1).sum();
            assert_eq!(pairs, STANDARD.objects as usize * STANDARD.k);
            for (step, &(time, _)) in results[0].iter().enumerate() {
                times[if step == 0 { 0 } else { 2 - step % 2 }].push(time);
            }
        }
        let longest = times[1..].iter().flatten().max().unwrap().as_secs_f64() * 1e3;
        let [first, left, right] = times.map(median_ms);
        println!(
            "{:<26} first {first:.0} ms; 1% of the left {left:.1} ms ({:.3}), of the right {right:.1} ms ({:.3}); the longest {longest:.0} ms",
            format!("knn_join, {name}"),
            left / first,
            right / first
        );
    }
}
