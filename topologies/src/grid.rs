//! `grid`: the baseline Grid of the DKNN paper. Cells are dealt out among the workers. A square
//! around the query grows round by round until it holds k objects, and a last round reads the rest
//! of the circle through the k-th.

use std::rc::Rc;

use nearflow_operators::{Census, Directory, Home, Inquiry, Plan, Reply, Revised, Visit};
use nearflow_spatial::{
    Cell, Cells, Frame, Gauge, LocalIndex, Object, Quad, Reach, Scope, Shape, Text, UNLIMITED, Zone,
};
use nearflow_workloads::Question;

use crate::sample::Sample;

/// A ring of more cells than this has some of every worker's.
const MOST_LISTED: usize = 1024;

#[derive(Clone)]
pub(crate) struct Grid {
    pub frame: Frame,
    pub workers: usize,
}

impl Grid {
    /// Dealing out single cells spreads a crowd over all workers.
    fn owner(&self, [x, y]: Cell) -> usize {
        (x as usize + y as usize * (self.workers.isqrt() | 1)) % self.workers
    }

    /// Asks the workers that have cells in `wanted` but not in `asked`.
    fn ask(
        &self,
        question: &Question,
        [asked, wanted]: [Reach; 2],
        reply: Reply,
        visits: &mut Vec<Visit>,
    ) {
        let (gauge, _) = Gauge::of(self.frame.space, question.shape());
        let [before, now] =
            [asked, wanted].map(|reach| Zone::new(&self.frame, &gauge, question.at, reach));
        let [from, to] = now.corners;
        let cells = (from[1]..=to[1])
            .flat_map(|y| (from[0]..=to[0]).map(move |x| Quad { level: 0, at: [x, y] }));
        let visit = |worker| Visit {
            scope: Scope::Ring(asked, wanted),
            ..Visit::new(worker, question, reply)
        };
        for (listed, cell) in cells.enumerate() {
            if listed == MOST_LISTED {
                visits.clear();
                return visits.extend((0..self.workers).map(visit));
            }
            let worker = self.owner(cell.at);
            if !before.covers(cell, 0.0)
                && visits.iter().all(|visit| visit.worker != worker)
                && now.meets(cell, gauge.gap(&self.frame.rect(cell)))
            {
                visits.push(visit(worker));
            }
        }
    }
}

impl Plan for Grid {
    fn index(&self, _: usize) -> Box<dyn LocalIndex> {
        Box::new(Cells::new(self.frame))
    }

    fn directory(&self) -> Rc<dyn Directory> {
        Rc::new(self.clone())
    }
}

impl Directory for Grid {
    fn homes(&self, objects: &[Object], _: &Text, homes: &mut Vec<Home>) {
        homes.extend(Home::each(objects, 0, |object| self.owner(self.frame.cell(object.at))));
    }

    fn frame(&self) -> Option<Frame> {
        Some(self.frame)
    }

    fn first(&self, question: &Question, _: usize, visits: &mut Vec<Visit>) -> usize {
        let (gauge, radius) = Gauge::of(self.frame.space, question.shape());
        if question.k == UNLIMITED || matches!(question.shape(), Shape::Box(_)) {
            self.ask(
                question,
                [Reach::Nothing, Reach::holding(radius, &self.frame, &gauge)],
                Reply::TO_MERGE,
                visits,
            );
        } else {
            self.ask(question, [Reach::Nothing, Reach::Square(0)], Reply::TO_RADIUS, visits);
        }
        self.owner(self.frame.cell(question.at))
    }

    fn next(&self, inquiry: &mut Inquiry, _: usize, visits: &mut Vec<Visit>) {
        let (Scope::Ring(_, asked @ Reach::Square(cells)), question) =
            (inquiry.scope, &inquiry.question)
        else {
            return;
        };
        let (gauge, radius) = inquiry.circle(self.frame.space);
        // The paper adds one cell a round. Doubling keeps the rounds few for a query far from all.
        let wider = Reach::Square((2 * cells).max(1));
        let circle = Zone::within(&self.frame, &gauge, radius).corners;
        if inquiry.best.rows.len() == question.k as usize
            || Zone::new(&self.frame, &gauge, question.at, wider).spans(circle)
        {
            self.ask(
                question,
                [asked, Reach::holding(radius, &self.frame, &gauge)],
                Reply::TO_MERGE,
                visits,
            );
        } else {
            self.ask(question, [asked, wider], Reply::TO_RADIUS, visits);
        }
    }

    fn revise(&self, census: &Census) -> Option<Revised> {
        let frame = Sample::new(self.frame.space, &census.shelf(0)).frame;
        self.frame
            .is_outgrown_by(&frame)
            .then(|| Revised { directory: Rc::new(Self { frame, ..*self }), moves_objects: true })
    }
}
