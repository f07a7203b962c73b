//! Degrees that are not a plain number: with a hemisphere, with minutes, or in another unit.

use nearflow_spatial::Axis;

use super::numbers::Decimal;
use super::text::decode;

/// What a column's numbers count.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum CoordinateUnit {
    #[default]
    Plain,
    /// This many make a degree.
    Fraction(f64),
    /// NMEA's `ddmm.mmmm`.
    DegreesAndMinutes,
}

impl CoordinateUnit {
    /// None if the number cannot be in this unit.
    pub fn convert(self, number: f64) -> Option<f64> {
        match self {
            Self::Plain => Some(number),
            Self::Fraction(per_degree) => Some(number / per_degree),
            Self::DegreesAndMinutes => {
                let minutes = number % 100.0;
                (minutes.abs() < 60.0).then(|| (number / 100.0).trunc() + minutes / 60.0)
            }
        }
    }
}

/// The axis of `N` or `west`, and whether its degrees are negative.
pub(crate) fn hemisphere(cell: &[u8]) -> Option<(Axis, bool)> {
    let all = [
        ("north", Axis::Y, false),
        ("south", Axis::Y, true),
        ("east", Axis::X, false),
        ("west", Axis::X, true),
    ];
    let is = |word: &str| {
        [&word[..1], word]
            .iter()
            .any(|form| cell.trim_ascii().eq_ignore_ascii_case(form.as_bytes()))
    };
    all.into_iter().find(|one| is(one.0)).map(|(_, axis, is_negative)| (axis, is_negative))
}

/// Signed degrees. None if the number has a minus sign, but the hemisphere is positive.
pub(crate) fn in_hemisphere(degrees: f64, is_negative: bool) -> Option<f64> {
    if is_negative { Some(-degrees.abs()) } else { Some(degrees).filter(|&degrees| degrees >= 0.0) }
}

/// `33.45S`, `W 70.66`, `33°27'00"S` or `13.4°`, and the axis of its letter.
pub(crate) fn spelled_degrees(cell: &[u8]) -> Option<(f64, Option<Axis>)> {
    let text = decode(Some(cell).filter(|cell| cell.len() <= 64)?);
    let text = text.trim();
    let before = text.split_at(text.len() - text.trim_start_matches(char::is_alphabetic).len());
    let after = text.split_at(text.trim_end_matches(|c: char| c.is_ascii_alphabetic()).len());
    let (side, number) = match (before.0, after.1) {
        ("", "") if text.contains(['°', 'º']) => (None, text),
        ("", word) => (Some(hemisphere(word.as_bytes())?), after.0),
        (word, _) => (Some(hemisphere(word.as_bytes())?), before.1),
    };
    let (is_negative, number) =
        number.trim().strip_prefix('-').map_or((false, number), |rest| (true, rest));
    let parts =
        Vec::from_iter(number.split(|c| "°º'′’\"″”: ".contains(c)).filter(|part| !part.is_empty()));
    let mut size = (1..=3).contains(&parts.len()).then_some(0.0)?;
    for (i, (part, per_degree)) in parts.iter().zip([1.0, 60.0, 3600.0]).enumerate() {
        let is_last = i + 1 == parts.len();
        let is_allowed = |byte: u8| byte.is_ascii_digit() || is_last && b".,".contains(&byte);
        let value =
            Decimal::Either.parse(part.as_bytes()).ok().filter(|_| part.bytes().all(is_allowed))?;
        size += Some(value).filter(|&value| i == 0 || value <= 60.0)? / per_degree;
    }
    let degrees = if is_negative { -size } else { size };
    match side {
        Some((axis, is_negative)) => Some((in_hemisphere(degrees, is_negative)?, Some(axis))),
        None => Some((degrees, None)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn letters_and_minutes() {
        for text in [
            "33.51S",
            "s33.51",
            "33,51 S",
            "33.51° South",
            "-33.51S",
            "S 33°30.6'",
            "33°30'36\"S",
            "33:30:36 S",
        ] {
            let (degrees, axis) = spelled_degrees(text.as_bytes()).expect(text);
            assert!((degrees + 33.51).abs() < 1e-12 && axis == Some(Axis::Y), "{text}");
        }
        assert_eq!(spelled_degrees("-0°30'".as_bytes()), Some((-0.5, None)));
        for text in
            ["S", "-33.5N", "N33.5S", "33°75'S", "33.5°30'S", "12:30", "33 30", "33.5m", "1e5N"]
        {
            assert_eq!(spelled_degrees(text.as_bytes()), None, "{text}");
        }
        assert_eq!(CoordinateUnit::DegreesAndMinutes.convert(3330.0), Some(33.5));
        assert_eq!(CoordinateUnit::DegreesAndMinutes.convert(3375.0), None);
    }
}
