//! `vihco-sequential`: the requester works through a priority queue of bucket rectangles and map
//! objects, and asks one worker at a time.
//!
//! A responder returns its bucket's objects up to the distance of the queue's next element. The
//! distance of the object after those is the *map object*, by which the requester comes back to it.
//! The queue is not stored, as a batch has many queries: each round finds its first two elements.

use nearflow_model::QueryRow;
use nearflow_operators::{QueryState, ReplyTo, Visit};
use nearflow_spatial::SearchScope;

use super::overlay::VihcoPlan;

/// After this many rounds, the rest is asked for at once. A large k could take thousands.
const MOST_ROUNDS: u64 = 32;

/// Takes a query to its requester, which has this snapshot's buckets.
pub(super) fn arrive(query: &QueryRow, requester: usize) -> Visit {
    Visit {
        scope: SearchScope::Bucket { quad: u32::MAX, least: 0.0 },
        ..Visit::new(requester, query, ReplyTo::RADIUS)
    }
}

impl VihcoPlan {
    pub(super) fn next_in_queue(&self, state: &mut QueryState, visits: &mut Vec<Visit>) {
        if let Some(last) = state.opened.last_mut() {
            last.1 = state.map_object.unwrap_or(f64::INFINITY);
        }
        let (metric, needed) = state.circle(self.ring.grid.space);
        // The two nearest buckets that are not yet open, and then the map objects.
        let mut nearest = [(f64::INFINITY, 0); 2];
        for (i, bucket) in state.buckets.iter().enumerate() {
            let min_dist = metric.min_dist(&bucket.bounds);
            if min_dist < nearest[1].0 && state.opened.iter().all(|open| open.0 != i) {
                nearest = if min_dist < nearest[0].0 {
                    [(min_dist, i), nearest[0]]
                } else {
                    [nearest[0], (min_dist, i)]
                };
            }
        }
        let unopened = nearest
            .into_iter()
            .filter(|(min_dist, _)| min_dist.is_finite())
            .map(|(min_dist, i)| (metric.floor(min_dist), i, 0.0));
        let maps = state
            .opened
            .iter()
            .filter(|open| open.1.is_finite())
            .map(|&(i, distance)| (distance, i, distance));
        let mut queue: Vec<(f64, usize, f64)> =
            maps.chain(unopened).filter(|element| element.0 <= needed).collect();
        queue.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some(&(_, i, least)) = queue.first() else { return };
        if state.rounds >= MOST_ROUNDS {
            return self.ask_all(&state.query, &metric, needed, visits);
        }
        state.opened.retain(|open| open.0 != i);
        state.opened.push((i, least));
        let (bucket, radius) = (state.buckets[i], Some(queue.get(1).map_or(needed, |next| next.0)));
        let visit = Visit::new(bucket.worker as usize, &state.query, ReplyTo::RADIUS);
        visits.push(Visit {
            scope: SearchScope::Bucket { quad: bucket.quad, least },
            radius,
            ..visit
        });
    }
}
