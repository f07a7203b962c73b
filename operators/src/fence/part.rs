//! One part of a fence: a polygon, a circle or a box, with any filter.

use std::rc::Rc;

use nearflow_model::{Condition, FieldRecord};
use nearflow_spatial::{HOLDS_CELL, Point, PolygonPart, QueryMetric, Rect, RoughRing, Space};

/// It holds the objects that pass all its tests.
pub(super) struct FencePart {
    pub fence: u32,
    pub polygon: Option<PolygonPart>,
    /// A box, or a circle with its radius.
    pub area: Option<Box<(QueryMetric, f64)>>,
    pub condition: Option<Rc<Condition>>,
}

impl FencePart {
    /// Whether its polygon is its only test.
    #[inline(always)]
    pub fn is_alone(&self) -> bool {
        self.area.is_none() && self.condition.is_none()
    }

    #[inline(always)]
    pub fn holds<'r>(&self, at: Point, record: impl FnOnce() -> FieldRecord<'r>) -> bool {
        let is_inside = self.polygon.as_ref().is_none_or(|polygon| polygon.holds(at));
        // Mostly that is all, and then its outcome needs no branch.
        if self.is_alone() {
            return is_inside;
        }
        is_inside
            && self.area.as_deref().is_none_or(|(metric, radius)| metric.distance(at) <= *radius)
            && self.condition.as_ref().is_none_or(|condition| condition.passes(record()))
    }

    /// Rectangles that between them have every position that it holds.
    pub fn covers(&self, space: Space) -> Vec<Rect> {
        let whole = Rect::whole(space);
        match (&self.polygon, self.area.as_deref()) {
            (Some(polygon), _) => polygon.covers().collect(),
            (_, Some(&(QueryMetric::Box(Rect { min, max }), _))) if min.x > max.x => {
                vec![
                    Rect { min, max: Point::new(whole.max.x, max.y) },
                    Rect { min: Point::new(whole.min.x, min.y), max },
                ]
            }
            (_, area) => Vec::from_iter(
                area.map(|(metric, radius)| metric.cover(*radius).intersection(whole)),
            ),
        }
    }

    /// Its polygon and what to list where that holds a cell, if nothing else needs testing there.
    pub fn whole_polygon(&self, number: u32) -> Option<(&PolygonPart, u32)> {
        let polygon = self.polygon.as_ref().filter(|polygon| !polygon.wraps())?;
        Some((polygon, if self.is_alone() { self.fence | HOLDS_CELL } else { number }))
    }
}

/// One cache line, which settles most tests of a part that is only a small polygon.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct RoughPart {
    /// [`NO_ITEM`](nearflow_spatial::NO_ITEM) once that is gone.
    pub fence: u32,
    pub ring: RoughRing,
}
