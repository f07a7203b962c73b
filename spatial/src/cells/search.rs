//! Searching the cells that a round asks for, nearest first.

use super::index::{CellIndex, ExtendedObject};
use crate::best::TopK;
use crate::gauge::QueryMetric;
use crate::geometry::{Point, Rect, Shape};
use crate::grid::{CellSet, Quad, Reach};
use crate::hits::{Hit, HitSpan, Hits};
use crate::local::{Scratch, Search, SearchScope};
use crate::radix::{entry, number};

/// One search, and the cells that it may read.
struct CellSearch<'a> {
    cells: &'a CellIndex,
    gauge: QueryMetric,
    anchor: Point,
    /// Objects nearer than this were returned by an earlier round.
    least: f64,
    asked: CellSet,
    wanted: CellSet,
    best: &'a mut TopK,
    read: &'a mut u64,
}

impl CellIndex {
    pub(super) fn search_by_place(
        &self,
        searches: &[Search],
        scratch: &mut Scratch,
        trays: &mut [Hits],
        spans: &mut [HitSpan],
    ) {
        let Scratch { sorter, best, cells_read, .. } = scratch;
        let key = |search: &Search| {
            Quad { level: 0, at: self.frame.cell(search.shape.anchor()) }.number()
        };
        for &entry in &*sorter
            .sort(searches.iter().enumerate().map(|(place, search)| entry(key(search), place)), 24)
        {
            let search = &searches[number(entry)];
            let ((gauge, radius), anchor) =
                (QueryMetric::of(self.frame.space, search.shape), search.shape.anchor());
            let zone = |reach| CellSet::new(&self.frame, &gauge, anchor, reach);
            let is_bucket = matches!(search.scope, SearchScope::Bucket { .. });
            best.reset(search.k, if is_bucket { f64::INFINITY } else { radius });
            let mut sweep = CellSearch {
                cells: self,
                gauge,
                anchor,
                least: 0.0,
                asked: zone(Reach::Nothing),
                wanted: zone(Reach::Nothing),
                best,
                read: cells_read,
            };
            match search.scope {
                SearchScope::Ring(asked, wanted) => sweep.ring(zone(asked), zone(wanted)),
                SearchScope::Bucket { quad, least } => sweep.bucket(quad, least),
                SearchScope::All | SearchScope::Part(_) => {
                    sweep.grow(matches!(search.shape, Shape::Circle { .. }))
                }
            }
            let out = &mut trays[search.tray as usize];
            let span = best.finish(&self.text, search.places, out);
            let within = out.rows[span.clone()].partition_point(|hit| hit.distance <= radius);
            spans[number(entry)] = span.start..span.end.min(span.start + within + 1);
        }
    }
}

impl CellSearch<'_> {
    /// The search of Yu, Pu and Koudas: a square grows until it holds k, and then the circle
    /// through the k-th is read.
    fn grow(&mut self, is_circle: bool) {
        let frame = &self.cells.frame;
        let mut squares =
            (0..=frame.order).map(|step| (1_u16 << step) - 1).take_while(|_| is_circle);
        while let Some(cells) = squares.next().filter(|_| !self.best.is_full()) {
            self.ring(
                self.wanted,
                CellSet::new(frame, &self.gauge, self.anchor, Reach::Square(cells)),
            );
        }
        self.ring(self.wanted, CellSet::within(frame, &self.gauge, self.best.limit()));
    }

    fn ring(&mut self, asked: CellSet, wanted: CellSet) {
        (self.asked, self.wanted) = (asked, wanted);
        let mut quads = [None; 4];
        quads.iter_mut().zip(wanted.quads()).for_each(|(place, quad)| *place = Some(quad));
        self.nearest_first(quads);
        self.wide(|sweep, cell, gap| {
            sweep.wanted.meets(cell, gap) && !sweep.asked.covers(cell, gap)
        });
    }

    fn bucket(&mut self, quad: u32, least: f64) {
        if quad != u32::MAX {
            let (quad, frame) = (Quad::numbered(quad), &self.cells.frame);
            (self.least, self.wanted) =
                (least, CellSet::new(frame, &self.gauge, self.anchor, Reach::ALL));
            self.nearest_first([Some(quad), None, None, None]);
            self.wide(|_, cell, _| frame.bucket(cell.at) == quad);
        }
    }

    fn nearest_first(&mut self, quads: [Option<Quad>; 4]) {
        let mut quads = quads.map(|quad| {
            (quad.map_or(f64::INFINITY, |quad| self.gauge.gap(&self.cells.frame.rect(quad))), quad)
        });
        quads.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        for (gap, quad) in quads {
            let Some(quad) = quad.filter(|_| gap <= self.gauge.reach(self.best.limit())) else {
                continue;
            };
            if !self.wanted.meets(quad, gap) || self.asked.covers(quad, gap) {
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
        let mut reach = self.gauge.reach(self.best.limit());
        *self.read += 1;
        for point in &contents.points {
            let score = self.gauge.score(point.at);
            if score <= reach {
                self.offer(
                    Hit { name: point.name, distance: self.gauge.distance_given(point.at, score) },
                    point.at,
                );
                reach = self.gauge.reach(self.best.limit());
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
        let distance = self.gauge.distance(nearest);
        let cell = Quad { level: 0, at: self.cells.frame.cell(nearest) };
        if distance <= self.best.limit()
            && is_asked(self, cell, self.gauge.gap(&self.cells.frame.rect(cell)))
        {
            self.offer(Hit { name: object.name, distance }, nearest);
        }
    }

    #[inline]
    fn offer(&mut self, hit: Hit, at: Point) {
        if hit.distance >= self.least {
            self.best.offer(hit, at, &self.cells.text);
        }
    }
}
