//! How a neighbour is drawn on a map.

use std::fmt::Debug;

use nearflow_spatial::{Point, Space};
use serde::Serialize;

#[derive(Debug, PartialEq, Serialize)]
#[serde(tag = "type", content = "coordinates")]
pub(super) enum Geometry {
    Point([f64; 2]),
    LineString([[f64; 2]; 2]),
    MultiLineString([[[f64; 2]; 2]; 2]),
}

/// The line between two points. RFC 7946 has one that crosses the antimeridian cut there, or a map
/// would draw it the long way round.
fn line(from: Point, to: [f64; 2], space: Space) -> Geometry {
    let start = [from.x, from.y];
    if space != Space::Sphere || (to[0] - from.x).abs() <= 180.0 {
        return Geometry::LineString([start, to]);
    }
    let edge = 180_f64.copysign(from.x);
    let (before, after) = ((edge - from.x).abs(), (edge + to[0]).abs());
    let share = if before > 0.0 { before / (before + after) } else { 0.0 };
    let latitude = from.y + share * (to[1] - from.y);
    Geometry::MultiLineString([[start, [edge, latitude]], [[-edge, latitude], to]])
}

impl Geometry {
    /// A line from the query's centre, or a point for an object in a box.
    pub fn of_neighbor(centre: Option<Point>, at: [f64; 2], space: Space) -> Self {
        centre.map_or(Self::Point(at), |from| line(from, at, space))
    }

    /// Appends its well-known binary.
    pub fn put_wkb(&self, out: &mut Vec<u8>) {
        let (code, count, points): (u32, Option<u32>, &[[f64; 2]]) = match self {
            Self::Point(at) => (1, None, std::slice::from_ref(at)),
            Self::LineString(ends) => (2, Some(2), ends),
            Self::MultiLineString(_) => (5, Some(2), &[]),
        };
        // The first byte says little-endian.
        out.push(1);
        out.extend([code].into_iter().chain(count).flat_map(u32::to_le_bytes));
        out.extend(points.iter().flatten().flat_map(|value| value.to_le_bytes()));
        if let Self::MultiLineString(lines) = self {
            lines.iter().for_each(|&ends| Self::LineString(ends).put_wkb(out));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_at_the_antimeridian() {
        let cut = Geometry::MultiLineString([
            [[179.0, 0.0], [180.0, 1.0]],
            [[-180.0, 1.0], [-177.0, 4.0]],
        ]);
        assert_eq!(line(Point::new(179.0, 0.0), [-177.0, 4.0], Space::Sphere), cut);
    }
}
