//! The fences in a view, and the latest events, as the map draws them.

use std::f64::consts::TAU;

use nearflow_model::{FenceDefinition, QueryRow, Selector, change_word};
use nearflow_spatial::{Point, QueryMetric, Rect, Rings, Shape, Space, read_wkb};
use nearflow_workloads::write::rfc3339;
use serde_json::{Value, json};

use crate::state::ServerState;

const MOST_FENCES: usize = 500;
/// No more fences are added once a frame has this many vertices, or has read ten times as many.
const MOST_VERTICES: usize = 50_000;
/// A vertex is left out if it is nearer to the one before than this share of the view.
const FINEST: f64 = 1.0 / 1500.0;
const CIRCLE_EDGES: u32 = 48;
const MOST_EVENTS: u64 = 8;

fn parts_of(part: &QueryRow, fence: &FenceDefinition, space: Space) -> Vec<Rings> {
    match (Selector::read(fence.arena.bytes(&part.selector)).polygon, part.shape()) {
        ([], Shape::Box(Rect { min, mut max })) => {
            max.x += if min.x > max.x { 360.0 } else { 0.0 };
            vec![vec![vec![min, Point::new(max.x, min.y), max, Point::new(min.x, max.y)]]]
        }
        ([], Shape::Circle { centre, radius }) => {
            let units = QueryMetric::around(space, centre).units();
            let vertex = |number: u32| {
                let (sin, cos) = (TAU * f64::from(number) / f64::from(CIRCLE_EDGES)).sin_cos();
                Rect::whole(space).nearest(Point::new(
                    centre.x + cos * radius / units.x,
                    centre.y + sin * radius / units.y,
                ))
            };
            vec![vec![(0..CIRCLE_EDGES).map(vertex).collect()]]
        }
        (wkb, _) => read_wkb(wkb).unwrap_or_default().0,
    }
}

/// Each has its id, its count, and the rings of each part.
pub(super) fn fences_in(view: Rect, server: &ServerState) -> Vec<Value> {
    let (least, mut read, mut drawn, mut fences) =
        (FINEST * (view.max.x - view.min.x), 0, 0, Vec::new());
    for entry in server.fences.list("", view, MOST_FENCES) {
        let mut parts = Vec::from_iter(
            entry
                .definition
                .parts
                .iter()
                .flat_map(|part| parts_of(part, &entry.definition, server.space)),
        );
        for ring in parts.iter_mut().flatten() {
            read += ring.len();
            ring.dedup_by(|at, before| {
                (at.x - before.x).abs().max((at.y - before.y).abs()) < least
            });
            drawn += ring.len();
        }
        let ring = |ring: &Vec<Point>| Value::from_iter(ring.iter().map(|at| json!([at.x, at.y])));
        let parts =
            Value::from_iter(parts.iter().map(|rings| Value::from_iter(rings.iter().map(ring))));
        fences.push(json!({"id": entry.id, "count": entry.count, "parts": parts}));
        if drawn > MOST_VERTICES || read > 10 * MOST_VERTICES {
            break;
        }
    }
    fences
}

/// The newest first.
pub(super) fn latest_events(server: &ServerState) -> Vec<Value> {
    let after = server.events.last().saturating_sub(MOST_EVENTS).max(server.events.dropped());
    let events =
        server.events.read(after).unwrap_or_default().into_iter().rev().take(MOST_EVENTS as usize);
    events
        .map(|own| {
            json!([rfc3339(own.time()), own.fence, change_word(own.kind().has_entered()), own.id])
        })
        .collect()
}
