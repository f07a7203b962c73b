//! Cells that hold a whole point: well-known text and binary, and pairs of coordinates.

use nearflow_spatial::Axis;

use super::degrees::spelled_degrees;
use super::numbers::Decimal;
use super::text::decode;

/// A geometry's point.
#[derive(Clone, Copy)]
pub(crate) struct WrittenPoint {
    /// None if it is empty.
    pub at: Option<[f64; 2]>,
    pub srid: Option<u32>,
}

/// `POINT(x y)`, or well-known binary in hexadecimal, as PostGIS exports it.
pub(crate) fn geometry_point(cell: &[u8]) -> Option<WrittenPoint> {
    let text = std::str::from_utf8(cell).ok()?.trim();
    wkt_point(text).or_else(|| {
        let digits = Some(text.trim_start_matches("\\x")).filter(|digits| digits.len() <= 82)?;
        let byte = |at: usize| u8::from_str_radix(digits.get(at..at + 2)?, 16).ok();
        wkb_point(&(0..digits.len()).step_by(2).map(byte).collect::<Option<Vec<u8>>>()?).ok()
    })
}

fn wkt_point(mut text: &str) -> Option<WrittenPoint> {
    fn after<'a>(text: &'a str, word: &str) -> Option<&'a str> {
        let (head, rest) = text.split_at_checked(word.len())?;
        head.eq_ignore_ascii_case(word).then(|| rest.trim_start())
    }
    let mut srid = None;
    if let Some((code, rest)) = after(text, "SRID=").and_then(|rest| rest.split_once(';')) {
        (srid, text) = (Some(code.parse().ok()?), rest);
    }
    let body = after(text, "POINT")?.trim_start_matches(['Z', 'M', 'z', 'm', ' ']);
    if body.eq_ignore_ascii_case("EMPTY") {
        return Some(WrittenPoint { at: None, srid });
    }
    let mut numbers =
        body.strip_prefix('(')?.strip_suffix(')')?.split_ascii_whitespace().map(str::parse);
    let at = Some([numbers.next()?.ok()?, numbers.next()?.ok()?]);
    numbers.all(|number: Result<f64, _>| number.is_ok()).then_some(WrittenPoint { at, srid })
}

/// A point in ISO's well-known binary, or in PostGIS's extension of it.
pub(crate) fn wkb_point(bytes: &[u8]) -> Result<WrittenPoint, String> {
    const SHAPES: [&str; 6] = [
        "LineString",
        "Polygon",
        "MultiPoint",
        "MultiLineString",
        "MultiPolygon",
        "GeometryCollection",
    ];
    const HAS_SRID: u32 = 1 << 29;
    fn take<const N: usize>(
        rest: &mut &[u8],
        is_big_endian: bool,
    ) -> Result<[u8; N], &'static str> {
        let (&(mut bytes), after) = rest.split_first_chunk().ok_or("the geometry is cut short")?;
        *rest = after;
        if is_big_endian {
            bytes.reverse();
        }
        Ok(bytes)
    }
    let damaged = || "the geometry is not well-known binary".to_owned();
    let (is_big_endian, mut rest) = match bytes {
        [order @ (0 | 1), rest @ ..] => (*order == 0, rest),
        _ => return Err(damaged()),
    };
    let code = u32::from_le_bytes(take(&mut rest, is_big_endian)?);
    // Heights and measures are thousands in ISO's code, and the two top bits in PostGIS's.
    let (shape, iso) = (code % HAS_SRID % 1000, code % HAS_SRID / 1000);
    let extras = (iso.count_ones() + (code >> 30).count_ones()) as usize;
    match shape {
        1 if iso <= 3 => {}
        2..=7 => {
            let shape = SHAPES[shape as usize - 2];
            return Err(format!("the geometry's type is {shape}, and only a Point is a position"));
        }
        _ => return Err(damaged()),
    }
    let srid = (code & HAS_SRID != 0).then(|| take(&mut rest, is_big_endian)).transpose()?;
    let at =
        [take(&mut rest, is_big_endian)?, take(&mut rest, is_big_endian)?].map(f64::from_le_bytes);
    let at = Some(at).filter(|at| !at[0].is_nan() && !at[1].is_nan());
    (rest.len() == 8 * extras)
        .then(|| WrittenPoint { at, srid: srid.map(u32::from_le_bytes) })
        .ok_or_else(damaged)
}

/// Two coordinates, in the order of their cell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct CoordinatePair {
    pub values: [f64; 2],
    /// The axis of the first, if a letter says.
    pub first_axis: Option<Axis>,
}

/// `52.5,13.4`, `(52.5 13.4)`, `[13.4, 52.5, 30]`, `52,5; 13,4`, `33.45S 70.66W` and their like.
pub(crate) fn coordinate_pair(cell: &[u8]) -> Option<CoordinatePair> {
    let text = decode(Some(cell).filter(|cell| cell.len() <= 128)?);
    let text = text.trim().trim_start_matches("geo:");
    let inner = [('(', ')'), ('[', ']'), ('{', '}')]
        .into_iter()
        .find_map(|(open, close)| text.strip_prefix(open)?.strip_suffix(close));
    let (most_parts, text) = inner.map_or((2, text), |inner| (3, inner.trim()));
    let coordinate = |part: &str| {
        let part = part.trim().trim_matches('"');
        let plain = Decimal::Either.parse(part.as_bytes()).ok().filter(|_| !part.ends_with(','));
        plain.map(|value| (value, None)).or_else(|| spelled_degrees(part.as_bytes()))
    };
    let pair = |first: &str, second: &str| {
        let (first, second) = (coordinate(first)?, coordinate(second)?);
        let first_axis = match (first.1, second.1) {
            (Some(one), Some(other)) if one == other => return None,
            (None, Some(other)) => Some(if other == Axis::X { Axis::Y } else { Axis::X }),
            (axis, _) => axis,
        };
        Some(CoordinatePair { values: [first.0, second.0], first_axis })
    };
    let at_mark = |mark: &str| {
        let parts = Vec::from_iter(text.split(mark).filter(|part| mark != " " || !part.is_empty()));
        (2..=most_parts).contains(&parts.len()).then(|| pair(parts[0], parts[1]))?
    };
    // With spaces inside each coordinate, only the letters show where the first ends.
    let at_letter = || {
        let second = text.rfind(['E', 'W']).filter(|_| text.starts_with(['N', 'S']));
        let (first, second) = text.split_at(second.or_else(|| Some(text.find(['N', 'S'])? + 1))?);
        pair(first, second)
    };
    [";", ", ", " ", ","].into_iter().find_map(at_mark).or_else(at_letter)
}

/// The usual EPSG codes whose coordinates are longitude and latitude.
pub(crate) const GEOGRAPHIC_CODES: [u32; 4] = [4326, 4269, 4258, 4979];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pairs_in_every_spelling() {
        let plain = [
            "-33.5,70.25",
            "(-33.5, 70.25)",
            "[ -33.5,\n 70.25, 9 ]",
            "-33,5; 70,25",
            "-33,5 70,25",
            "geo:-33.5,70.25",
        ];
        let lettered = [
            "33.5S 70.25E",
            "33.5° S, 70.25° E",
            "S 33°30' E 70°15'",
            "33°30'00\"S 70°15'00\"E",
            "33 30 S 70 15 E",
        ];
        for (texts, first_axis) in [(&plain[..], None), (&lettered, Some(Axis::Y))] {
            for text in texts {
                let due = CoordinatePair { values: [-33.5, 70.25], first_axis };
                assert_eq!(coordinate_pair(text.as_bytes()), Some(due), "{text}");
            }
        }
        for text in ["", "1.5", "1.5,2.5,3.5", "1N 2S", "a,b", "12:30", "2020-06-30 12:00"] {
            assert_eq!(coordinate_pair(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn binary_points_in_both_byte_orders_and_dialects() {
        let forms = [
            ("0101000000000000000000F03F0000000000000040", None),
            ("00000000013FF00000000000004000000000000000", None),
            ("0101000020E6100000000000000000F03F0000000000000040", Some(4326)),
            ("01E9030000000000000000F03F00000000000000400000000000000840", None),
            ("0101000080000000000000F03F00000000000000400000000000000840", None),
        ];
        for (hex, srid) in forms {
            let point = geometry_point(hex.as_bytes()).unwrap();
            assert_eq!((point.at, point.srid), (Some([1.0, 2.0]), srid), "{hex}");
            assert!(geometry_point(&hex.as_bytes()[..hex.len() - 2]).is_none());
        }
        assert!(wkb_point(&[1, 3, 0, 0, 0]).err().unwrap().contains("Polygon"));
    }
}
