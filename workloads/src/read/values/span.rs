//! Lengths of time, as the command line gives them.

use std::time::Duration;

use super::times::scaled;

/// Reads `90`, `90s`, `250ms`, `5m`, `2h` or `1d`.
pub fn parse_span(text: &str) -> Result<Duration, String> {
    const SECOND: i128 = 1_000_000_000;
    let units = [
        ("ms", SECOND / 1000),
        ("us", 1000),
        ("ns", 1),
        ("s", SECOND),
        ("m", 60 * SECOND),
        ("h", 3600 * SECOND),
        ("d", 86_400 * SECOND),
        ("", SECOND),
    ];
    let nanoseconds = units.iter().find_map(|&(suffix, unit)| {
        scaled(text.trim().strip_suffix(suffix)?.as_bytes(), 9)?
            .checked_mul(unit)
            .map(|span| span / SECOND)
    });
    let span = nanoseconds.and_then(|span| u64::try_from(span).ok()).map(Duration::from_nanos);
    span.ok_or_else(|| {
        "a span is a number of seconds, or is like 250ms, 90s, 5m, 2h or 1d, up to 500 years"
            .to_owned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans() {
        for (text, milliseconds) in [
            ("90", 90_000),
            ("0", 0),
            ("250ms", 250),
            ("1.5m", 90_000),
            ("2h", 7_200_000),
            ("1d", 86_400_000),
        ] {
            assert_eq!(parse_span(text), Ok(Duration::from_millis(milliseconds)));
        }
        assert!(["", "-1", "5x", "m", "1e30d", "nan"].iter().all(|text| parse_span(text).is_err()));
    }
}
