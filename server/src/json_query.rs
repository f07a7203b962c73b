//! A query as the keys of a request.

use nearflow_model::{Details, QueryRow, Selector};
use nearflow_spatial::{Point, Shape, Space, StringArena, UNLIMITED, axis_names};
use nearflow_workloads::write::json::{self, text};
use serde_json::{Map, Value, json};

/// Its long strings are in `arena`.
pub(crate) fn query_keys(
    query: &QueryRow,
    arena: &StringArena,
    space: Space,
) -> Map<String, Value> {
    let Selector { kind, filter, polygon, details } = Selector::read(arena.bytes(&query.selector));
    let [x, y] = axis_names(space);
    let point = |prefix: &str, at: Point| {
        [(format!("{prefix}{x}"), json!(at.x)), (format!("{prefix}{y}"), json!(at.y))]
    };
    let mut keys = Map::new();
    keys.extend(text(kind).map(|kind| ("kind".to_owned(), json!(kind))));
    keys.extend(text(filter).map(|filter| ("where".to_owned(), json!(filter))));
    keys.extend((!polygon.is_empty()).then(|| ("within".to_owned(), json::polygon(polygon))));
    keys.extend((details != Details::NONE).then(|| ("with".to_owned(), details.words().collect())));
    keys.extend((query.k != UNLIMITED).then(|| ("k".to_owned(), json!(query.k))));
    match query.shape() {
        Shape::Box(_) if !polygon.is_empty() => {}
        Shape::Box(rect) => {
            keys.extend([point("min_", rect.min), point("max_", rect.max)].concat())
        }
        Shape::Circle { centre, radius } => {
            let of = [("of".to_owned(), json!(arena.str(&query.of)))];
            keys.extend(if centre.exists() { point("", centre).to_vec() } else { of.to_vec() });
            keys.extend(
                (radius.is_finite() || query.k == UNLIMITED)
                    .then(|| ("radius".to_owned(), json!(radius.min(f64::MAX)))),
            );
        }
    }
    keys
}
