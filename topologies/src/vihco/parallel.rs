//! `vihco-parallel`: a first radius from the density, and then growing circles, each of which asks
//! only its new cells.

use std::f64::consts::PI;

use nearflow_model::QueryRow;
use nearflow_operators::{QueryState, ReplyTo, Visit};
use nearflow_spatial::{QueryMetric, Reach, SearchScope};

use super::overlay::VihcoPlan;

/// The radius doubles each round, where the paper adds a fixed step. After this many it has no
/// limit, so a query that is far from all objects, or wants more than exist, ends.
const MOST_DOUBLINGS: u64 = 6;

impl VihcoPlan {
    pub(super) fn first_circle(&self, query: &QueryRow, visits: &mut Vec<Visit>) {
        let (grid, k) = (&self.ring.grid, f64::from(query.k));
        // Where the sample found nothing, a bucket is taken to hold about k.
        let bucket = grid.bucket(grid.cell(query.at));
        let density =
            self.density.get(&bucket).copied().unwrap_or(k / f64::from(1 << (2 * bucket.level)));
        let cells = ((k + 2.0 * k.sqrt()) / (PI * density)).sqrt() as f32;
        let (metric, radius) = QueryMetric::of(grid.space, query.shape());
        let wanted = Reach::Circle(cells.min(Reach::holding(radius, grid, &metric).pack()));
        self.ask(query, [Reach::Nothing, wanted], ReplyTo::RADIUS, visits);
    }

    pub(super) fn next_circle(&self, state: &QueryState, visits: &mut Vec<Visit>) {
        let (SearchScope::Cells(_, mut asked), grid) = (state.scope, &self.ring.grid) else {
            return;
        };
        // It is not enough that the cells so far hold k: those must lie within the circle.
        let (metric, needed) = state.circle(grid.space);
        let enough = Reach::holding(needed, grid, &metric).pack();
        // A wider circle may still touch no new cell, and then no one need be asked.
        while visits.is_empty() && asked.radius(grid, &metric) < needed && asked.pack() < enough {
            let is_last =
                state.best.rows.len() == state.query.k as usize || state.rounds > MOST_DOUBLINGS;
            let wanted = Reach::Circle(if is_last {
                enough
            } else {
                enough.min((2.0 * asked.pack()).max(1e-3))
            });
            self.ask(
                &state.query,
                [asked, wanted],
                if wanted.pack() == enough { ReplyTo::MERGE } else { ReplyTo::RADIUS },
                visits,
            );
            asked = wanted;
        }
    }
}
