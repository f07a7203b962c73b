//! Searches inside a polygon. An index gives candidates, with any kind or filter applied, and the polygon tests them.
//!
//! For the nearest k, the candidates are at first just the nearest k. Near the polygon's edge or outside it, too few
//! pass. Then the search reads boxes that grow from the polygon's nearest side. An index whose searches have scopes
//! cannot be asked for those, so it is asked for ever more of its nearest.

use std::convert::Infallible;
use std::rc::Rc;

use nearflow_model::Selector;
use nearflow_spatial::{
    Hit, HitSpan, Hits, LocalIndex, Point, PreparedPolygon, QueryMetric, RadixSorter, Rect,
    Scratch, Search, SearchScope, Shape, Space, UNLIMITED,
};

use super::delta_records::EntryFilter;
use super::deltas::{Deltas, search_both};
use super::field_index::FieldIndex;
use super::filtered::{BlockFilter, FilterPlan};
use super::group_search::add_details;
use super::index_set::IndexSet;
use super::reply_buffers::{ReplyBuffers, SearchResults};
use super::request_groups::RequestGroup;
use crate::context::Context;

/// The first box reaches at least this share of the way across the polygon.
const LEAST_STEP: f64 = 1.0 / 65_536.0;

/// The searches of one selector.
struct PolygonSearch<'a> {
    polygon: PreparedPolygon,
    space: Space,
    selector: &'a [u8],
    filter: Option<FilterPlan<'a>>,
    family: &'a mut IndexSet,
    deltas: &'a mut Deltas,
    epoch: u64,
    scratch: &'a mut Scratch,
    candidates: [Hits; 1],
    /// The distance and the row of each candidate that has passed.
    passed: Vec<(f64, usize)>,
}

/// Answers a group that has a polygon.
pub(super) fn search_within(
    context: &Context,
    group: &RequestGroup<'_>,
    family: &mut IndexSet,
    (deltas, epoch): (&mut Deltas, u64),
    scratch: &mut Scratch,
    buffers: &mut ReplyBuffers<'_>,
) {
    let (Selector { kind, filter, polygon, details }, space) =
        (Selector::read(group.selector), context.space);
    if kind.is_empty() {
        family.whole(scratch);
    }
    let own = || RequestGroup {
        selector: group.selector,
        requests: group.requests.clone(),
        ..RequestGroup::default()
    };
    let mut within = PolygonSearch {
        polygon: PreparedPolygon::new(polygon, space),
        filter: (!filter.is_empty()).then(|| FilterPlan::new(own(), family)),
        selector: group.selector,
        candidates: Default::default(),
        passed: Vec::new(),
        space,
        family,
        deltas,
        epoch,
        scratch,
    };
    let Ok(()) = buffers.fill::<Infallible>(group, |searches, (hits, spans)| {
        for (search, span) in searches.iter().zip(&mut *spans) {
            within.run(search, context.plan.is_plain());
            *span = within.finish(search, &mut hits[search.buffer as usize]);
        }
        if group.has_details {
            let records = within.deltas.delta_for(epoch, &[]).map(|delta| delta.1);
            add_details(within.family, records, &[details], searches, (hits, spans));
        }
        Ok(())
    });
}

impl PolygonSearch<'_> {
    /// Leaves a search's hits first among those that have `passed`.
    fn run(&mut self, search: &Search, takes_boxes: bool) {
        let Shape::Circle { centre, radius } = search.shape else {
            self.read(Search { k: UNLIMITED, ..*search });
            return;
        };
        let (mut k, mut step) = (search.k, f64::INFINITY);
        while k < UNLIMITED || !takes_boxes {
            let span = self.read(Search { k, ..*search });
            if self.passed.len() >= search.k as usize
                || span.len() < k as usize && !self.may_hide_next(search, &span)
            {
                return;
            }
            if takes_boxes {
                step = self.candidates[0].rows[span.end - 1].distance
                    - self.candidates[0].rows[span.start].distance;
                break;
            }
            if span.len() < k as usize {
                // Its reply must end with the bucket's first object beyond the radius that is inside too.
                self.read(Search {
                    k: UNLIMITED,
                    shape: Shape::Circle { centre, radius: f64::INFINITY },
                    ..*search
                });
                return self
                    .passed
                    .truncate(self.passed.partition_point(|own| own.0 <= radius) + 1);
            }
            k = k.saturating_mul(4);
        }
        self.read_boxes(search, (QueryMetric::around(self.space, centre), radius), step);
    }

    /// Whether the search is of a bucket, and the one candidate beyond its radius has not passed.
    fn may_hide_next(&self, search: &Search, span: &HitSpan) -> bool {
        let (SearchScope::Bucket { .. }, Shape::Circle { radius, .. }) =
            (search.scope, search.shape)
        else {
            return false;
        };
        self.candidates[0].rows[span.clone()].last().is_some_and(|last| last.distance > radius)
            && self.passed.last().is_none_or(|last| last.0 <= radius)
    }

    fn read_boxes(&mut self, search: &Search, (metric, radius): (QueryMetric, f64), step: f64) {
        let cover @ Rect { min, max } = self.polygon.cover;
        let crosses = min.x > max.x;
        let band = Rect { min: Point::new(-180.0, min.y), max: Point::new(180.0, max.y) };
        let bounds = if crosses { band } else { cover };
        let nearest = metric.floor(metric.min_dist(&bounds));
        let across = (bounds.max.x - bounds.min.x + max.y - min.y) * metric.units().y;
        let mut step =
            Some(step.max(LEAST_STEP * across)).filter(|&step| step > 0.0).unwrap_or(f64::INFINITY);
        loop {
            let reach = radius.min(nearest + step);
            let window = bounds.intersection(metric.cover(reach));
            let is_whole = window == bounds;
            self.passed.clear();
            if !window.is_empty() {
                self.read(Search {
                    shape: Shape::Box(if is_whole { cover } else { window }),
                    k: UNLIMITED,
                    ..*search
                });
            }
            self.passed.retain_mut(|(distance, row)| {
                *distance = metric.distance(self.candidates[0].positions[*row]);
                *distance <= if is_whole { radius } else { reach }
            });
            if is_whole || reach == radius || self.passed.len() >= search.k as usize {
                // They are in the order of their ids, which a stable sort keeps among ties.
                return self.passed.sort_by(|a, b| a.0.total_cmp(&b.0));
            }
            step *= 2.0;
        }
    }

    /// Replaces the candidates, tests them, and returns their rows.
    fn read(&mut self, search: Search) -> HitSpan {
        let span = self.search(&[Search { buffer: 0, wants_positions: true, ..search }]);
        let ([hits], mut values) = (&self.candidates, Vec::new());
        let is_inside = |&row: &usize| {
            let rectangle = |fields: &FieldIndex| {
                fields.rectangle((hits.rows[row].id, &hits.arena), &mut values)
            };
            match self.family.fields.as_ref().and_then(rectangle) {
                Some(rect) => self.polygon.touches(&rect),
                None => self.polygon.holds(hits.positions[row]),
            }
        };
        self.passed.clear();
        self.passed
            .extend(span.clone().filter(is_inside).map(|row| (hits.rows[row].distance, row)));
        span
    }

    /// Runs one search with the kind and the filter, and without the polygon.
    fn search(&mut self, searches: &[Search; 1]) -> HitSpan {
        let Self { family, scratch, filter: plan, .. } = self;
        let kind = if plan.is_some() { &[] } else { Selector::read(self.selector).kind };
        let masked = plan.as_ref().filter(|plan| plan.is_masked());
        let selection = plan
            .as_ref()
            .filter(|_| masked.is_none())
            .map(|plan| family.selection(self.selector, &plan.predicate, scratch));
        let index: Option<&dyn LocalIndex> =
            selection.as_ref().map(Rc::as_ref).or_else(|| family.index_for(kind));
        let main =
            |searches: &[Search], scratch: &mut Scratch, (hits, spans): SearchResults<'_>| {
                let Some((plan, fields)) = masked.zip(family.fields.as_ref()) else {
                    return index
                        .into_iter()
                        .for_each(|index| index.search(searches, scratch, hits, spans));
                };
                let (index, mut sorter) = (fields.values(&*family.all), RadixSorter::default());
                let order = index.order(&[searches[0].shape.anchor()], &mut sorter);
                let filter = BlockFilter::new(&fields.table, std::slice::from_ref(plan));
                index.search_where(&filter, order, searches, scratch, (hits, spans));
            };
        let (delta, records) = self.deltas.delta_for(self.epoch, kind).unzip();
        let filter = records
            .zip(plan.as_ref())
            .map(|(records, plan)| EntryFilter::new(records, [&plan.condition].into_iter()));
        let delta = delta.map(|delta| (delta, filter.as_ref().map(|filter| filter as _)));
        let mut span = 0..0;
        self.candidates[0].clear();
        let results = (&mut self.candidates[..], std::slice::from_mut(&mut span));
        search_both((index.map_or(0, LocalIndex::len), main), delta, searches, scratch, results);
        // A masked search that has given up is run again, in a selection.
        if masked.is_some_and(|plan| !plan.is_masked()) { self.search(searches) } else { span }
    }

    fn finish(&self, search: &Search, out: &mut Hits) -> HitSpan {
        let ([hits], start) = (&self.candidates, out.rows.len());
        for &(distance, row) in self.passed.iter().take(search.k as usize) {
            let position = search.wants_positions.then(|| hits.positions[row]);
            out.push(Hit { distance, ..hits.rows[row] }, position, &hits.arena);
        }
        start..out.rows.len()
    }
}
