//! Polygons as callers build them.

use std::fmt::{self, Debug};
use std::str::FromStr;

use nearflow_spatial::{Point, Rect, Rings, Space, covering_box, read_wkb, write_wkb};
use wkt::Wkt;

use crate::polygon_error::{MAX_VERTICES, PolygonError, PolygonFault};

/// An area, in one or more parts that may have holes.
///
/// Edges are straight in the coordinates, and the boundary is inside. Rings may wind either way, and one that
/// crosses itself follows the even-odd rule. On the sphere, longitudes from 170 to 190 span the antimeridian.
///
/// ```
/// use nearflow::{Config, Engine, Polygon, Queries, Query, Space, Update, Updates};
///
/// let mut engine = Engine::start(Config::new(Space::Plane))?;
/// let mut updates = Updates::new(Space::Plane);
/// updates.push(Update::place("van", 2.0, 2.0))?; // On the edge.
/// updates.push(Update::place("bike", 3.0, 3.0))?;
/// updates.push(Update::place("car", 1.0, 0.5))?;
/// engine.update(updates)?;
///
/// let zone: Polygon = "POLYGON ((0 0, 4 0, 0 4, 0 0))".parse()?;
/// let mut queries = Queries::new(Space::Plane);
/// queries.push(Query::inside_polygon(&zone))?;
/// queries.push(Query::near(9.0, 9.0).k(1).within(&zone))?;
/// let answers = engine.ask(queries)?;
/// assert!(answers.iter().flat_map(|answer| answer.iter()).map(|near| near.id).eq(["car", "van", "van"]));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq)]
pub struct Polygon {
    pub(crate) wkb: Vec<u8>,
    bounds: Rect,
    /// The most that one edge spans in x.
    widest_edge: f64,
}

/// Each ring, with the numbers of its part and of itself.
fn numbered(parts: &[Rings]) -> impl Iterator<Item = ([u32; 2], &Vec<Point>)> {
    (1..)
        .zip(parts)
        .flat_map(|(part, rings)| (1..).zip(rings).map(move |(ring, own)| ([part, ring], own)))
}

fn check_vertices(parts: &[Rings], space: Space) -> Result<(), PolygonError> {
    for ([part, ring], vertices) in numbered(parts) {
        for (vertex, at) in (1..).zip(vertices) {
            let refusal = |fault| PolygonError {
                place: [part, ring, vertex],
                fault: PolygonFault::Position(fault),
            };
            Point::checked(space, at.x, at.y).map_err(refusal)?;
        }
    }
    Ok(())
}

/// Checks the rings of each part. It is no method, as those of [`Polygon`] would be promised to users.
pub fn polygon_of(parts: &[Rings]) -> Result<Polygon, PolygonError> {
    if numbered(parts).map(|(_, ring)| ring.len()).sum::<usize>() > MAX_VERTICES
        || parts.len() > MAX_VERTICES
    {
        return Err(PolygonFault::TooLarge.into());
    }
    check_vertices(parts, Space::Plane)?;
    for ([part, ring], vertices) in numbered(parts) {
        let fault = match vertices.len() {
            _ if vertices.first() != vertices.last() => PolygonFault::OpenRing,
            ..4 => PolygonFault::ShortRing,
            _ => continue,
        };
        return Err(PolygonError { place: [part, ring, 0], fault });
    }
    let edges = numbered(parts).flat_map(|(_, ring)| ring.windows(2));
    let widest_edge = edges
        .map(|ends| (ends[0].x - ends[1].x).abs())
        .reduce(f64::max)
        .ok_or(PolygonFault::Empty)?;
    Ok(Polygon {
        wkb: write_wkb(parts),
        bounds: Rect::around(parts.iter().flatten().flatten().copied()),
        widest_edge,
    })
}

/// Whether an edge spans more than 180° of longitude, and so may have been meant to go the other way.
pub fn goes_the_long_way(polygon: &Polygon, space: Space) -> bool {
    space == Space::Sphere && polygon.widest_edge > 180.0
}

/// What to tell the user of a polygon that [`goes_the_long_way`].
pub const ANTIMERIDIAN_ADVICE: &str = "an edge that spans more than 180° of longitude, and so does not cross the antimeridian; to cross it, write 190 for -170";

/// The parts of a `POLYGON` or a `MULTIPOLYGON`, unchecked.
pub fn parse_wkt(text: &str) -> Result<Vec<Rings>, PolygonError> {
    let text = text.trim();
    let starts_with =
        |word: &str| text.get(..word.len()).is_some_and(|own| own.eq_ignore_ascii_case(word));
    // The library would recurse into a collection, and it ignores what follows the geometry.
    let mut depth = 0;
    let end = text.bytes().position(|byte| {
        depth += i32::from(byte == b'(') - i32::from(byte == b')');
        byte == b')' && depth == 0
    });
    let parsed = match end {
        _ if !starts_with("POLYGON") && !starts_with("MULTIPOLYGON") => {
            Err("it starts with neither word")
        }
        Some(end) if end + 1 < text.len() => Err("something follows its end"),
        _ if text.bytes().filter(|&byte| byte == b',').count() >= MAX_VERTICES => {
            return Err(PolygonFault::TooLarge.into());
        }
        _ => Wkt::<f64>::from_str(text),
    };
    let rings = |part: &wkt::types::Polygon<f64>| {
        part.rings()
            .iter()
            .map(|ring| ring.coords().iter().map(|at| Point::new(at.x, at.y)).collect())
            .collect()
    };
    Ok(match parsed.map_err(PolygonFault::Text)? {
        Wkt::Polygon(part) => vec![rings(&part)],
        Wkt::MultiPolygon(all) => all.polygons().iter().map(rings).collect(),
        _ => Vec::new(),
    })
}

impl Polygon {
    /// From its parts. Each is an outer ring and any holes, and each ring ends with its first vertex.
    /// There may be 400,000 vertices in all.
    ///
    /// ```
    /// use nearflow::Polygon;
    ///
    /// let triangle = Polygon::new([[[(0.0, 0.0), (4.0, 0.0), (0.0, 4.0), (0.0, 0.0)]]])?;
    /// assert_eq!(triangle, "POLYGON ((0 0, 4 0, 0 4, 0 0))".parse()?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn new(
        parts: impl IntoIterator<Item = impl IntoIterator<Item = impl IntoIterator<Item = (f64, f64)>>>,
    ) -> Result<Self, PolygonError> {
        let parts = parts.into_iter().map(|rings| {
            rings
                .into_iter()
                .map(|ring| ring.into_iter().map(|(x, y)| Point::new(x, y)).collect())
                .collect()
        });
        polygon_of(&Vec::from_iter(parts))
    }
}

/// Refuses a vertex that the space does not have, and returns the box that a search must read.
pub fn checked_polygon(polygon: &Polygon, space: Space) -> Result<Rect, PolygonError> {
    if [polygon.bounds.min, polygon.bounds.max]
        .iter()
        .any(|at| Point::checked(space, at.x, at.y).is_err())
    {
        check_vertices(&read_wkb(&polygon.wkb).unwrap_or_default().0, space)?;
    }
    let Rect { min, max } = covering_box(polygon.bounds, space);
    // Adding zero turns -0 into 0, as in a checked position.
    let [min, max] = [min, max].map(|at| Point::new(at.x + 0.0, at.y + 0.0));
    Ok(Rect { min, max })
}

/// From well-known text.
impl FromStr for Polygon {
    type Err = PolygonError;

    fn from_str(text: &str) -> Result<Self, PolygonError> {
        polygon_of(&parse_wkt(text)?)
    }
}

impl Debug for Polygon {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Polygon").field("bounds", &self.bounds).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_has_its_place_and_its_cause() {
        let many = format!("POLYGON (({}0 0))", "0 0,".repeat(MAX_VERTICES));
        for (text, due) in [
            (
                "MULTIPOLYGON (((0 0,1 0,0 1,0 0)),((0 0,9 0,0 9,0 0),(1 1,2 1,1 2)))",
                "part 2, ring 2: the ring is not closed",
            ),
            ("POLYGON ((0 0,1 0,0 0))", "part 1, ring 1: a ring needs at least four"),
            ("POLYGON ((0 0,1 0,0 91,0 0))", "part 1, ring 1, vertex 3: a latitude must be"),
            ("POLYGON ((0 0,-181 0,0 1,0 0))", "vertex 2: a longitude must be"),
            ("POLYGON ((0 0,1e999 0,0 1,0 0))", "vertex 2: a coordinate must be a finite"),
            ("POLYGON ((0 0,1 0,0 1,0 0)), ((5 5,6 5,5 6,5 5))", "something follows its end"),
            ("GEOMETRYCOLLECTION (POINT (0 0))", "neither word"),
            ("POLYGON EMPTY", "is empty"),
            (&many, "at most 400000 vertices"),
        ] {
            let refusal = text
                .parse::<Polygon>()
                .and_then(|polygon| checked_polygon(&polygon, Space::Sphere))
                .unwrap_err();
            assert!(refusal.to_string().contains(due), "{refusal}");
        }
        assert_eq!(
            "polygon z ((0 0 5,1 0 5,0 1 5,0 0 5))".parse::<Polygon>(),
            "POLYGON((0 0,1 0,0 1,0 0))".parse()
        );
    }
}
