//! Cells that hold a polygon: as well-known text or binary, or as a GeoJSON geometry.

use std::borrow::Cow;
use std::fmt;

use nearflow_model::{MAX_VERTICES, Polygon, parse_wkt, polygon_of};
use nearflow_spatial::{Point, Rings, read_wkb};
use serde::Deserialize;
use serde::de::{Deserializer, Error, IgnoredAny, SeqAccess, Visitor};
use serde_json::value::RawValue;

/// A polygon's parts, unchecked, and any code of its coordinate system.
type WrittenPolygon = (Vec<Rings>, Option<u32>);

/// `SRID=4326;` and what follows it.
fn split_srid(text: &str) -> (Option<u32>, &str) {
    let split = text.split_at_checked(5).filter(|(word, _)| word.eq_ignore_ascii_case("SRID="));
    let split = split.and_then(|(_, rest)| rest.split_once(';'));
    split.and_then(|(code, rest)| Some((Some(code.parse().ok()?), rest))).unwrap_or((None, text))
}

/// The bytes that hexadecimal digits stand for.
fn unhex(digits: &[u8]) -> impl Iterator<Item = Option<u8>> {
    let digit = |own: Option<&u8>| char::from(*own?).to_digit(16);
    let pairs = digits.strip_prefix(b"\\x").unwrap_or(digits).chunks(2);
    pairs.map(move |pair| Some((digit(pair.first())? << 4 | digit(pair.get(1))?) as u8))
}

fn is_binary_polygon(bytes: &[u8]) -> bool {
    let code = match *bytes {
        [0, a, b, c, d, ..] => u32::from_be_bytes([a, b, c, d]),
        [1, a, b, c, d, ..] => u32::from_le_bytes([a, b, c, d]),
        _ => return false,
    };
    matches!(code % (1 << 29), 3 | 6 | 1003 | 1006 | 2003 | 2006 | 3003 | 3006)
}

/// Whether a cell is meant as a polygon, though it may be a bad one.
pub(crate) fn is_polygon(cell: &[u8]) -> bool {
    let start =
        String::from_utf8_lossy(&cell[..cell.len().min(40)]).trim_start().to_ascii_uppercase();
    let body = split_srid(&start).1.trim_start_matches("MULTI").strip_prefix("POLYGON");
    let head = || unhex(cell).take(13).collect::<Option<Vec<u8>>>().filter(|head| head.len() == 13);
    body.is_some_and(|body| body.contains('(') || body.contains("EMPTY"))
        || start.starts_with('{') && memchr::memmem::find(cell, b"Polygon\"").is_some()
        || is_binary_polygon(cell)
        || head().is_some_and(|head| is_binary_polygon(&head))
}

/// A GeoJSON position, without its height.
struct Vertex(Point);

impl<'a> Deserialize<'a> for Vertex {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Vertex(Point::NOWHERE))
    }
}

impl<'a> Visitor<'a> for Vertex {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a vertex such as [13.4, 52.5]")
    }

    fn visit_seq<A: SeqAccess<'a>>(self, mut numbers: A) -> Result<Self, A::Error> {
        let mut next = || {
            numbers.next_element()?.ok_or_else(|| A::Error::custom("a vertex needs two numbers"))
        };
        let at = Point::new(next()?, next()?);
        while numbers.next_element::<IgnoredAny>()?.is_some() {}
        Ok(Self(at))
    }
}

fn geojson(text: &str) -> Result<Vec<Rings>, String> {
    #[derive(Deserialize)]
    struct GeoJsonGeometry<'a> {
        #[serde(borrow, rename = "type")]
        shape: Cow<'a, str>,
        coordinates: Option<&'a RawValue>,
    }
    // The place that serde_json gives is within the geometry, which would mislead.
    let bad = |fault: serde_json::Error| {
        format!(
            "bad GeoJSON: {:.200}",
            fault.to_string().split(" at line ").next().unwrap_or_default()
        )
    };
    let GeoJsonGeometry { shape, coordinates } = serde_json::from_str(text).map_err(bad)?;
    let parts: Vec<Vec<Vec<Vertex>>> = match (&*shape, coordinates.map_or("[]", RawValue::get)) {
        // A vertex has a bracket, and at worst a quarter of a ring's and of a part's.
        (_, all) if memchr::memchr_iter(b'[', all.as_bytes()).count() > 2 * MAX_VERTICES => {
            return Err(format!("a polygon may have at most {MAX_VERTICES} vertices"));
        }
        ("Polygon", rings) => vec![serde_json::from_str(rings).map_err(bad)?],
        ("MultiPolygon", parts) => serde_json::from_str(parts).map_err(bad)?,
        _ => {
            return Err(format!(
                "the geometry's type is {shape:.40?}, and not Polygon or MultiPolygon"
            ));
        }
    };
    let ring = |ring: Vec<Vertex>| ring.into_iter().map(|Vertex(at)| at).collect();
    Ok(parts.into_iter().map(|rings| rings.into_iter().map(ring).collect()).collect())
}

pub(crate) fn written_polygon(cell: &[u8]) -> Result<WrittenPolygon, String> {
    if let [0 | 1, ..] = cell {
        return Ok(read_wkb(cell)?);
    }
    let (srid, text) =
        split_srid(str::from_utf8(cell).map_err(|_| "a polygon's text must be UTF-8")?.trim());
    Ok(match text.as_bytes() {
        [b'{', ..] => (geojson(text)?, None),
        digits @ [b'0' | b'\\', ..] => {
            read_wkb(&unhex(digits).collect::<Option<Vec<u8>>>().ok_or("this is not hexadecimal")?)?
        }
        _ => (parse_wkt(text).map_err(|fault| fault.to_string())?, srid),
    })
}

/// From well-known text, well-known binary that may be in hexadecimal, or a GeoJSON geometry.
pub fn parse_polygon(written: &[u8]) -> Result<Polygon, String> {
    polygon_of(&written_polygon(written)?.0).map_err(|fault| fault.to_string())
}

#[cfg(test)]
mod tests {
    use nearflow_spatial::write_wkb;

    use super::*;

    #[test]
    fn every_spelling_gives_the_same_polygon() {
        let text = "SRID=4326;POLYGON((0 0,4 0,0 4.5,0 0))";
        let wkb = write_wkb(&written_polygon(text.as_bytes()).unwrap().0);
        let hex = String::from_iter(wkb.iter().map(|byte| format!("{byte:02X}")));
        let json =
            r#"{"coordinates": [[[0, 0, 7], [4, 0, 7], [0, 4.5], [0, 0]]], "type": "Polygon"}"#;
        for cell in [text.as_bytes(), &wkb, hex.as_bytes(), json.as_bytes()] {
            assert!(is_polygon(cell));
            assert_eq!(parse_polygon(cell).unwrap(), text[10..].parse().unwrap());
            assert!((0..cell.len()).all(|length| parse_polygon(&cell[..length]).is_err()));
        }
        assert!(
            ["Polygon Street", "0103000000", "POINT(1 2)", ""]
                .iter()
                .all(|cell| !is_polygon(cell.as_bytes()))
        );
    }
}
