//! `Nearest::fence`, against brute force at every timestamp.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nearflow::timely::dataflow::operators::Input;
use nearflow::{Config, Fences, Nearest, Space, Updates, timely};

use super::model::Town;

/// A fence with a member or its count, when, and the diff.
type Diffs = Vec<((String, String), u64, isize)>;

#[test]
fn members_and_counts_are_right_at_every_timestamp() {
    for seed in 0..6 {
        let (mut town, mut config) = (Town::new(seed, 80), Config::new(Space::Plane));
        if seed % 2 == 1 {
            (town.ttl, config) = (Some(4), config.ttl(Duration::from_secs(4)));
        }
        let (mut script, mut due) = (Vec::new(), Vec::new());
        for step in 0..60 {
            let (mut updates, mut fences) = (Updates::new(Space::Plane), Fences::new(Space::Plane));
            town.now += 1;
            (0..1 + step % 5 * 15)
                .for_each(|_| town.report().with_update(|update| updates.push(update)).unwrap());
            for number in 0..[6, 0, 1][step % 3] {
                let (id, area) = (town.fence_id(), Some(town.area()).filter(|_| number != 4));
                match &area {
                    Some(area) => area.with_query(None, |query| fences.define(&id, query)),
                    None => fences.remove(&id),
                }
                .unwrap();
                town.define(&id, Vec::from_iter(area));
            }
            let mut all = BTreeMap::new();
            for fence in town.fences.keys() {
                let members = town.members(fence);
                let count = (!members.is_empty()).then(|| members.len().to_string());
                all.extend(members.into_iter().chain(count).map(|own| ((fence.clone(), own), 1)));
            }
            script.push((updates, fences));
            due.push(all);
        }
        let diffs = Arc::new(Mutex::new(Diffs::new()));
        let heard = Arc::clone(&diffs);
        timely::execute(timely::Config::process(1 + seed as usize % 3), move |worker| {
            let heard = Arc::clone(&heard);
            let (mut update_input, mut fence_input) = worker.dataflow::<u64, _, _>(|scope| {
                let ((update_input, updates), (fence_input, fences)) =
                    (scope.new_input(), scope.new_input());
                let fenced = updates.fence(fences, &config).unwrap();
                let counts = fenced.counts.map(|(fence, count)| (fence, count.to_string()));
                fenced
                    .members
                    .concat(counts)
                    .inspect(move |diff| heard.lock().unwrap().push(diff.clone()));
                (update_input, fence_input)
            });
            for (time, (updates, fences)) in (0..).zip(script.clone()) {
                update_input.advance_to(time);
                fence_input.advance_to(time);
                if time as usize % worker.peers() == worker.index() {
                    update_input.send(updates);
                }
                if worker.index() == 0 {
                    fence_input.send(fences);
                }
            }
        })
        .unwrap();
        let (diffs, mut held) = (diffs.lock().unwrap(), BTreeMap::new());
        for (time, due) in (0..).zip(due) {
            diffs
                .iter()
                .filter(|diff| diff.1 == time)
                .for_each(|diff| *held.entry(diff.0.clone()).or_insert(0) += diff.2);
            held.retain(|_, count| *count != 0);
            assert_eq!(held, due, "seed {seed}, time {time}");
        }
    }
}
