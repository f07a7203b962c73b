//! `vihco-sequential`: the requester works through a priority queue of bucket rectangles and map
//! objects, and asks one worker at a time.
//!
//! A responder returns its bucket's objects up to the distance of the queue's next element. The
//! distance of the object after those is the *map object*, by which the requester comes back to it.
//! The queue is not stored, as a batch has many queries: each round finds its first two elements.

use nearflow_operators::{QueryState, ReplyTo, Visit};
use nearflow_spatial::SearchScope;
use nearflow_workloads::QueryRow;

use super::Vihco;

/// After this many rounds, the rest is asked for at once. A large k could take thousands.
const MOST_ROUNDS: u64 = 32;

/// Takes a query to its requester, which has this snapshot's buckets.
pub(super) fn arrive(question: &QueryRow, requester: usize) -> Visit {
    Visit {
        scope: SearchScope::Bucket { quad: u32::MAX, least: 0.0 },
        ..Visit::new(requester, question, ReplyTo::TO_RADIUS)
    }
}

impl Vihco {
    pub(super) fn next_in_queue(&self, inquiry: &mut QueryState, visits: &mut Vec<Visit>) {
        if let Some(last) = inquiry.opened.last_mut() {
            last.1 = inquiry.map_object.unwrap_or(f64::INFINITY);
        }
        let (gauge, needed) = inquiry.circle(self.ring.frame.space);
        // The two nearest buckets that are not yet open, and then the map objects.
        let mut nearest = [(f64::INFINITY, 0); 2];
        for (place, bucket) in inquiry.buckets.iter().enumerate() {
            let gap = gauge.gap(&bucket.bounds);
            if gap < nearest[1].0 && inquiry.opened.iter().all(|open| open.0 != place) {
                nearest = if gap < nearest[0].0 {
                    [(gap, place), nearest[0]]
                } else {
                    [nearest[0], (gap, place)]
                };
            }
        }
        let unopened = nearest
            .into_iter()
            .filter(|(gap, _)| gap.is_finite())
            .map(|(gap, place)| (gauge.floor(gap), place, 0.0));
        let maps = inquiry
            .opened
            .iter()
            .filter(|open| open.1.is_finite())
            .map(|&(place, distance)| (distance, place, distance));
        let mut queue: Vec<(f64, usize, f64)> =
            maps.chain(unopened).filter(|element| element.0 <= needed).collect();
        queue.sort_by(|a, b| a.0.total_cmp(&b.0));
        let Some(&(_, place, least)) = queue.first() else { return };
        if inquiry.rounds >= MOST_ROUNDS {
            return self.ask_all(&inquiry.question, &gauge, needed, visits);
        }
        inquiry.opened.retain(|open| open.0 != place);
        inquiry.opened.push((place, least));
        let (bucket, radius) =
            (inquiry.buckets[place], Some(queue.get(1).map_or(needed, |next| next.0)));
        let visit = Visit::new(bucket.worker as usize, &inquiry.question, ReplyTo::TO_RADIUS);
        visits.push(Visit {
            scope: SearchScope::Bucket { quad: bucket.quad, least },
            radius,
            ..visit
        });
    }
}
