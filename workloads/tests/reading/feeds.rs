//! GPX and GTFS-realtime.

use crate::nested::DUE;
use crate::reader::{EIGHT, refused, rows, warned};

pub const GPX: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!-- a > b -->
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<metadata><name>not an id</name><time>2020-01-01T00:00:00Z</time></metadata>
<trk><name>a</name><link href="x"><text>no</text></link><trkseg>
  <trkpt lon="1" lat="2"><ele>9</ele><time>2026-05-04T08:00:00Z</time><name>no</name>
    <extensions><time>never</time></extensions></trkpt>
</trkseg></trk>
<trk><name><![CDATA[b]]></name><trkseg/><trkseg><trkpt lat='4' lon='3'><time>
  2026-05-04T10:00:05+02:00</time></trkpt></trkseg></trk>
</gpx>"#;

#[test]
fn gpx() {
    assert_eq!(rows(GPX), DUE);
    let utf16: Vec<u8> = format!("\u{FEFF}{}", GPX.replace("UTF-8", "UTF-16"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    assert_eq!(rows(utf16), DUE);
    let latin = GPX.replace("UTF-8", "ISO-8859-1").replace(">a<", ">Æ&amp;&#xF8;<");
    assert_eq!(rows(Vec::from_iter(latin.chars().map(|c| c as u8))), DUE.replace('a', "Æ&ø"));
    let places = r#"<gpx><wpt lon="1" lat="2"><name>Bridge</name></wpt><wpt lon="3" lat="4"><name>Bridge</name></wpt>
        <rte><name>r</name><rtept lon="5" lat="6"/></rte><trk><trkseg><trkpt lon="7" lat="8"/></trkseg></trk></gpx>"#;
    assert_eq!(warned(places, "without a time"), "Bridge 1 2; Bridge #2 3 4; in 5 6; in #2 7 8");
    refused(GPX.replace("lat='4'", "lat='400'"), "line 9");
    refused(&GPX[..GPX.len() - 6], "cut short");
    refused(format!("<gpx>{}", "<a>".repeat(100)), "limit of 64");
    refused(format!("<gpx><a b='{}'/></gpx>", "c".repeat(17 << 20)), "16 MiB");
}

/// A field of a protobuf message that holds other fields, or text.
fn field(number: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    assert!(content.len() < 128);
    [&[number << 3 | 2, content.len() as u8], &content[..]].concat()
}

fn time(number: u8, seconds: i64) -> Vec<u8> {
    let digits = (0..5).map(|i| (seconds >> (7 * i)) as u8 & 0x7F | if i < 4 { 0x80 } else { 0 });
    [number << 3].into_iter().chain(digits).collect()
}

fn header(seconds: i64) -> Vec<u8> {
    field(1, &[&field(1, &[b"2.0"]), &time(3, seconds)])
}

fn trip_update() -> Vec<u8> {
    field(2, &[&field(1, &[b"t"]), &field(3, &[&field(1, &[])])])
}

/// Two feeds end to end. The second vehicle has neither an id nor a time of its own.
pub fn protobuf() -> Vec<u8> {
    let position =
        |lon: f32, lat: f32| field(2, &[&[0x0D], &lat.to_le_bytes(), &[0x15], &lon.to_le_bytes()]);
    let first = field(4, &[&position(1.0, 2.0), &time(5, EIGHT), &field(8, &[&field(1, &[b"a"])])]);
    let entity = |id: &[u8], vehicle: &[u8]| field(2, &[&field(1, &[id]), vehicle]);
    [
        header(EIGHT + 1),
        entity(b"e1", &first),
        trip_update(),
        header(EIGHT + 5),
        entity(b"b", &field(4, &[&position(3.0, 4.0)])),
    ]
    .concat()
}

#[test]
fn gtfs_realtime() {
    let feed = protobuf();
    assert_eq!(rows(&feed), DUE);
    assert_eq!(rows(header(EIGHT)), "");
    refused(&feed[..feed.len() - 1], "cut short");
    refused([header(EIGHT), trip_update()].concat(), "no vehicle positions");
    refused([&header(EIGHT)[..], b"\x12\xFF\xFF\xFF\xFF\x0F"].concat(), "16 MiB");
}
