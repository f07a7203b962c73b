//! Searching the cells that a round asks for, nearest first.

use super::index::CellIndex;
use crate::geometry::{Point, QueryMetric, Rect, Shape};
use crate::index::extended::ExtendedObject;
use crate::kernels::{Scratch, entry, number};
use crate::partition::{CellSet, Quad, Reach};
use crate::search::{Hit, HitSpan, Hits, Search, SearchScope, TopK};

/// One search, and the cells that it may read.
struct CellSearch<'a> {
    cells: &'a CellIndex,
    metric: QueryMetric,
    anchor: Point,
    /// Objects nearer than this were returned by an earlier round.
    least: f64,
    asked: CellSet,
    wanted: CellSet,
    best: &'a mut TopK,
    read: &'a mut u64,
}

impl CellIndex {
    pub(super) fn search_by_position(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        buffers: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let Scratch { sorter, best, cells_read, .. } = scratch;
        let key =
            |search: &Search| Quad { level: 0, at: self.grid.cell(search.shape.anchor()) }.number();
        for &entry in
            &*sorter.sort(searches.iter().enumerate().map(|(i, search)| entry(key(search), i)), 24)
        {
            let search = &searches[number(entry)];
            let ((metric, radius), anchor) =
                (QueryMetric::of(self.grid.space, search.shape), search.shape.anchor());
            let zone = |reach| CellSet::new(&self.grid, &metric, anchor, reach);
            let is_bucket = matches!(search.scope, SearchScope::Bucket { .. });
            best.reset(search.k, if is_bucket { f64::INFINITY } else { radius });
            let mut sweep = CellSearch {
                cells: self,
                metric,
                anchor,
                least: 0.0,
                asked: zone(Reach::Nothing),
                wanted: zone(Reach::Nothing),
                best,
                read: cells_read,
            };
            match search.scope {
                SearchScope::Cells(asked, wanted) => sweep.ring(zone(asked), zone(wanted)),
                SearchScope::Bucket { quad, least } => sweep.bucket(quad, least),
                SearchScope::All | SearchScope::Strip(_) => {
                    sweep.grow(matches!(search.shape, Shape::Circle { .. }))
                }
            }
            let out = &mut buffers[search.buffer as usize];
            let span = best.finish(&self.arena, search.wants_positions, out);
            let within = out.rows[span.clone()].partition_point(|hit| hit.distance <= radius);
            spans[number(entry)] = span.start..span.end.min(span.start + within + 1);
        }
    }
}

impl CellSearch<'_> {
    /// The search of Yu, Pu and Koudas: a square grows until it holds k, and then the circle
    /// through the k-th is read.
    fn grow(&mut self, is_circle: bool) {
        let grid = &self.cells.grid;
        let mut squares =
            (0..=grid.order).map(|step| (1_u16 << step) - 1).take_while(|_| is_circle);
        while let Some(cells) = squares.next().filter(|_| !self.best.is_full()) {
            self.ring(
                self.wanted,
                CellSet::new(grid, &self.metric, self.anchor, Reach::Square(cells)),
            );
        }
        self.ring(self.wanted, CellSet::within(grid, &self.metric, self.best.limit()));
    }

    fn ring(&mut self, asked: CellSet, wanted: CellSet) {
        (self.asked, self.wanted) = (asked, wanted);
        let mut quads = [None; 4];
        quads.iter_mut().zip(wanted.quads()).for_each(|(i, quad)| *i = Some(quad));
        self.nearest_first(quads);
        self.wide(|sweep, cell, min_dist| {
            sweep.wanted.meets(cell, min_dist) && !sweep.asked.covers(cell, min_dist)
        });
    }

    fn bucket(&mut self, quad: u32, least: f64) {
        let (quad, grid) = (Quad::numbered(quad), &self.cells.grid);
        (self.least, self.wanted) =
            (least, CellSet::new(grid, &self.metric, self.anchor, Reach::ALL));
        self.nearest_first([Some(quad), None, None, None]);
        self.wide(|_, cell, _| grid.bucket(cell.at) == quad);
    }

    fn nearest_first(&mut self, quads: [Option<Quad>; 4]) {
        let mut quads = quads.map(|quad| {
            (
                quad.map_or(f64::INFINITY, |quad| {
                    self.metric.min_dist(&self.cells.grid.rect(quad))
                }),
                quad,
            )
        });
        quads.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for (min_dist, quad) in quads {
            let Some(quad) =
                quad.filter(|_| min_dist <= self.metric.score_limit(self.best.limit()))
            else {
                continue;
            };
            if !self.wanted.meets(quad, min_dist) || self.asked.covers(quad, min_dist) {
                continue;
            }
            if quad.level == 0 {
                self.read(quad);
            } else if quad.level == 1 || self.cells.in_use.contains_key(&quad.number()) {
                self.nearest_first(quad.quarters().map(Some));
            }
        }
    }

    fn read(&mut self, cell: Quad) {
        let Some(contents) = self.cells.cells.get(&cell.number()) else { return };
        let mut score_limit = self.metric.score_limit(self.best.limit());
        *self.read += 1;
        for point in &contents.points {
            let score = self.metric.score(point.at);
            if score <= score_limit {
                self.offer(
                    Hit { id: point.id, distance: self.metric.distance_given(point.at, score) },
                    point.at,
                );
                score_limit = self.metric.score_limit(self.best.limit());
            }
        }
        contents.rects.iter().for_each(|rect| self.consider(rect, |_, own, _| own == cell));
    }

    fn wide(&mut self, is_asked: impl Fn(&Self, Quad, f64) -> bool) {
        self.cells.wide.iter().for_each(|rect| self.consider(rect, &is_asked));
    }

    /// A rectangle is in many cells, but counts only in that of its point nearest the query.
    fn consider(
        &mut self,
        &(object, far): &ExtendedObject,
        is_asked: impl Fn(&Self, Quad, f64) -> bool,
    ) {
        let nearest = Rect { min: object.at, max: far }.nearest(self.anchor);
        let distance = self.metric.distance(nearest);
        let cell = Quad { level: 0, at: self.cells.grid.cell(nearest) };
        if distance <= self.best.limit()
            && is_asked(self, cell, self.metric.min_dist(&self.cells.grid.rect(cell)))
        {
            self.offer(Hit { id: object.id, distance }, nearest);
        }
    }

    #[inline]
    fn offer(&mut self, hit: Hit, at: Point) {
        if hit.distance >= self.least {
            self.best.offer(hit, at, &self.cells.arena);
        }
    }
}
