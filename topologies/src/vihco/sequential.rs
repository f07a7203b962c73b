//! `vihco-sequential`: the requester works through a priority queue of bucket rectangles and map
//! objects, and asks one worker at a time.
//!
//! A responder returns its bucket's objects up to the distance of the queue's next element. The
//! distance of the object after those is the *map object*, by which the requester comes back to it.
//! The queue is not stored, as a batch has many queries: each round finds its first two elements, among
//! the buckets that the circle through the k-th candidate touches.

use nearflow_model::QueryRow;
use nearflow_operators::{QueryState, ReplyTo, Visit};
use nearflow_spatial::{HistogramBucket, Quad, QueryMetric, SearchScope};

use super::overlay::VihcoPlan;

/// After this many rounds, the rest is asked for at once. A large k could take thousands.
const MOST_ROUNDS: u64 = 32;

impl VihcoPlan {
    /// Takes a query to its requester, which has this snapshot's buckets. The queue would start with
    /// the bucket that the query lies in, so that is searched on the way.
    pub(super) fn arrive(&self, query: &QueryRow, requester: usize) -> Visit {
        let quad = self.ring.grid.bucket(self.ring.grid.cell(query.at)).number();
        Visit {
            scope: SearchScope::Bucket { quad, least: 0.0 },
            ..Visit::new(requester, query, ReplyTo::RADIUS)
        }
    }

    /// The numbers of the `buckets` that may hold something within `distance`.
    fn buckets_within(
        &self,
        buckets: &[HistogramBucket],
        metric: &QueryMetric,
        distance: f64,
    ) -> impl Iterator<Item = usize> {
        let grid = &self.ring.grid;
        let [low, high] = grid.cells(&metric.cover(distance)).map(|cell| grid.bucket(cell));
        (low.at[0]..=high.at[0]).flat_map(move |column| {
            let [first, last] =
                [low, high].map(|end| Quad { at: [column, end.at[1]], ..end }.number());
            buckets.partition_point(|bucket| bucket.quad < first)
                ..buckets.partition_point(|bucket| bucket.quad <= last)
        })
    }

    pub(super) fn next_in_queue(
        &self,
        state: &mut QueryState,
        here: usize,
        visits: &mut Vec<Visit>,
    ) {
        if let (1, SearchScope::Bucket { quad, .. }) = (state.rounds, state.scope) {
            let own = state
                .buckets
                .binary_search_by_key(&(quad, here as u32), |bucket| (bucket.quad, bucket.worker));
            state.opened.extend(own.map(|own| (own, 0.0)));
        }
        if let Some(last) = state.opened.last_mut() {
            last.1 = state.map_object.unwrap_or(f64::INFINITY);
        }
        let (metric, needed) = state.circle(self.ring.grid.space);
        // The two nearest buckets that are not yet open, and then the map objects.
        let mut nearest = [(f64::INFINITY, 0); 2];
        for i in self.buckets_within(&state.buckets, &metric, needed) {
            let min_dist = metric.min_dist(&state.buckets[i].bounds);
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
