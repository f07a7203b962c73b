//! `grid`: the baseline Grid of the DKNN paper. Cells are dealt out among the workers. A square
//! around the query grows round by round until it holds k objects, and a last round reads the rest
//! of the circle through the k-th.

use std::rc::Rc;

use nearflow_model::QueryRow;
use nearflow_operators::{
    ClusterLoad, Directory, Home, NewDirectory, Plan, QueryState, ReplyTo, Visit,
};
use nearflow_spatial::{
    CellIndex, CellSet, Grid, GridCell, LocalIndex, Object, Quad, QueryMetric, Reach, SearchScope,
    Shape, StringArena, UNLIMITED, WeightedSample,
};

/// A ring of more cells than this has some of every worker's.
const MOST_LISTED: usize = 1024;

#[derive(Clone)]
pub(crate) struct GridPlan {
    pub grid: Grid,
    pub workers: usize,
}

impl GridPlan {
    /// Dealing out single cells spreads a crowd over all workers.
    fn owner(&self, [x, y]: GridCell) -> usize {
        (x as usize + y as usize * (self.workers.isqrt() | 1)) % self.workers
    }

    /// Asks the workers that have cells in `wanted` but not in `asked`.
    fn ask(
        &self,
        query: &QueryRow,
        [asked, wanted]: [Reach; 2],
        reply: ReplyTo,
        visits: &mut Vec<Visit>,
    ) {
        let (metric, _) = QueryMetric::of(self.grid.space, query.shape());
        let [before, now] =
            [asked, wanted].map(|reach| CellSet::new(&self.grid, &metric, query.at, reach));
        let [from, to] = now.corners;
        let cells = (from[1]..=to[1])
            .flat_map(|y| (from[0]..=to[0]).map(move |x| Quad { level: 0, at: [x, y] }));
        let visit = |worker| Visit {
            scope: SearchScope::Cells(asked, wanted),
            ..Visit::new(worker, query, reply)
        };
        for (listed, cell) in cells.enumerate() {
            if listed == MOST_LISTED {
                visits.clear();
                return visits.extend((0..self.workers).map(visit));
            }
            let worker = self.owner(cell.at);
            if !before.covers(cell, 0.0)
                && visits.iter().all(|visit| visit.worker != worker)
                && now.meets(cell, metric.min_dist(&self.grid.rect(cell)))
            {
                visits.push(visit(worker));
            }
        }
    }
}

impl Plan for GridPlan {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(CellIndex::new(self.grid))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }
}

impl Directory for GridPlan {
    fn homes(&self, objects: &[Object], _: &StringArena, homes: &mut Vec<Home>) {
        homes.extend(Home::each(objects, 0, |object| self.owner(self.grid.cell(object.at))));
    }

    fn grid(&self) -> Option<Grid> {
        Some(self.grid)
    }

    fn first(&self, query: &QueryRow, _: usize, visits: &mut Vec<Visit>) -> usize {
        let (metric, radius) = QueryMetric::of(self.grid.space, query.shape());
        if query.k == UNLIMITED || matches!(query.shape(), Shape::Box(_)) {
            self.ask(
                query,
                [Reach::Nothing, Reach::holding(radius, &self.grid, &metric)],
                ReplyTo::MERGE,
                visits,
            );
        } else {
            self.ask(query, [Reach::Nothing, Reach::Square(0)], ReplyTo::RADIUS, visits);
        }
        self.owner(self.grid.cell(query.at))
    }

    fn next(&self, state: &mut QueryState, _: usize, visits: &mut Vec<Visit>) {
        let (SearchScope::Cells(_, asked @ Reach::Square(cells)), query) =
            (state.scope, &state.query)
        else {
            return;
        };
        let (metric, radius) = state.circle(self.grid.space);
        // The paper adds one cell a round. Doubling keeps the rounds few for a query far from all.
        let wider = Reach::Square((2 * cells).max(1));
        let circle = CellSet::within(&self.grid, &metric, radius).corners;
        if state.best.rows.len() == query.k as usize
            || CellSet::new(&self.grid, &metric, query.at, wider).spans(circle)
        {
            self.ask(
                query,
                [asked, Reach::holding(radius, &self.grid, &metric)],
                ReplyTo::MERGE,
                visits,
            );
        } else {
            self.ask(query, [asked, wider], ReplyTo::RADIUS, visits);
        }
    }

    fn revise(&self, loads: &ClusterLoad) -> Option<NewDirectory> {
        let grid = WeightedSample::new(self.grid.space, &loads.family(0)).grid;
        self.grid.is_outgrown_by(&grid).then(|| NewDirectory {
            directory: Rc::new(Self { grid, ..*self }),
            moves_objects: true,
        })
    }
}
