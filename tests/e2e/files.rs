//! Each form of file gives the same answers as its clean twin, or a message that says what to add.

use std::io::Write;

use crate::shell::Shell;

const RUN: &str = "run --queries q --updates u";
const CLEAN: &str = "id,time,lon,lat\nÆrø,2020-06-30T12:00:00,10.5,54.875\n007,2020-06-30T12:00:00,10.25,54.5\nÆrø,2020-06-30T13:00:00,11.5,54.75\n";
const QUERIES: &str = "id,time,lon,lat\nearly,2020-06-30T11:59:59Z,10,55\nq,2020-06-30T12:00:00Z,10,55\nr,2020-06-30T13:00:00Z,10,55\n";
/// The rows of [`CLEAN`]: id, hour, longitude and latitude.
const ROWS: [(&str, u32, f64, f64); 3] =
    [("Ærø", 12, 10.5, 54.875), ("007", 12, 10.25, 54.5), ("Ærø", 13, 11.5, 54.75)];

/// The rows by a template, in which `{t}` is the ISO time and `{s}` the time in seconds.
fn rows(template: &str, between: &str) -> String {
    let row = |(id, hour, x, y): (&str, u32, f64, f64)| {
        let text = template
            .replace("{id}", id)
            .replace("{t}", "2020-06-30T{h}:00:00")
            .replace("{h}", &hour.to_string());
        let text = text
            .replace("{s}", &(1_593_475_200 + 3600 * hour).to_string())
            .replace("{h+2}", &(hour + 2).to_string());
        text.replace("{x}", &x.to_string()).replace("{y}", &y.to_string())
    };
    ROWS.map(row).join(between)
}

fn csv(header: &str, template: &str) -> String {
    format!("{header}\n{}\n", rows(template, "\n"))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[track_caller]
fn twins<T: AsRef<[u8]>>(forms: impl IntoIterator<Item = (T, &'static str)>) {
    let shell = Shell::new();
    let due = shell.file("u", CLEAN).file("q", QUERIES).output(RUN);
    assert_eq!(due.lines().count(), 5);
    for (content, options) in forms {
        let outcome = shell.file("u", &content).start(&format!("{RUN} {options}")).wait();
        assert_eq!(
            outcome.out,
            due,
            "{}\n{}",
            String::from_utf8_lossy(content.as_ref()),
            outcome.err
        );
    }
}

#[test]
fn dialects() {
    let body = CLEAN.split_once('\n').unwrap().1;
    let plain = [
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', " , "),
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t").replace('.', ","),
        csv(
            "\"id\",\"time\",\"lon\",\"lat\",\"a \"\"note\"\"\"",
            "\"{id}\",\"{t}\",\"{x}\",\"{y}\",\"two,\nlines\"",
        )
        .replace('.', ","),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n,,,\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.trim_end().to_owned(),
        format!("Ferry \"log\", June\n\n# columns: id, time, lon, lat\n{CLEAN}# the end\n"),
        format!("List of ferries\n{CLEAN}"),
        format!("Ferry log,,,\n{CLEAN}{CLEAN}"),
        format!("sep=;\n{}", CLEAN.replace(',', ";")),
        format!("# {CLEAN}"),
        format!("# {}", CLEAN.replace(',', " ")),
        format!(" ID , Time,LON ,Lat\n{body}"),
    ];
    twins(plain.map(|text| (text, "")));
    let numbered = "--columns id=1,time=2,lon=3,lat=4";
    twins([
        (body.to_owned(), numbered),
        (body.replace(',', " "), numbered),
        (format!("# a title\n{body}"), numbered),
        (format!("a,b,c,d\n{body}"), numbered),
    ]);
    twins([(
        format!("Schiff,Zeit,Länge,Breite\n{body}"),
        "--columns id=schiff,time=Zeit,lon=Länge,lat=4",
    )]);
}

#[test]
fn encodings() {
    let utf16 = |mark: &str, order: fn(u16) -> [u8; 2]| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let (first, second) = CLEAN.as_bytes().split_at(30);
    let forms = [
        format!("\u{FEFF}{CLEAN}").into_bytes(),
        utf16("\u{FEFF}", u16::to_le_bytes),
        utf16("\u{FEFF}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
        gzip(&utf16("\u{FEFF}", u16::to_le_bytes)),
        [gzip(first), gzip(second)].concat(),
    ];
    twins(forms.map(|bytes| (bytes, "")));
}

#[test]
fn json() {
    let object = r#"{"id":"{id}","time":"{t}","lon":{x},"lat":{y}}"#;
    let feature = r#"{"type":"Feature","id":"{id}","geometry":{"type":"Point","coordinates":[{x},{y},9]},"properties":{"time":{s}000,"id":1,"lat":0}}"#;
    let forms = [
        rows(object, "\n"),
        rows(object, "\r\n\r\n").replace('Æ', "\\u00c6"),
        format!("[{}]", rows(object, ",")),
        format!("[\n{}\n]\n", rows(object, ",\n").replace(",\"", ",\n  \"")),
        rows(
            r#"{"vehicle":{"id":"{id}"},"timestamp":{s},"position":{"latitude":"{y}","longitude":"{x}"},"tags":["}"]}"#,
            "\n",
        ),
        format!(
            r#"{{"type":"FeatureCollection","features":[{}],"bbox":[0,0,1,1]}}"#,
            rows(feature, ",")
        ),
        format!(r#"{{"features": [ {} ], "type": "FeatureCollection"}}"#, rows(feature, ",\n")),
        rows(feature, "\n"),
        rows(&format!("\u{1E}{feature}\n"), ""),
        // `op` first appears far beyond the first records.
        format!(
            "{}\n{}\n{{\"id\":\"gone\",\"time\":1,\"op\":\"delete\"}}",
            rows(object, "\n"),
            ["{\"id\":\"gone\",\"time\":0,\"lon\":10,\"lat\":55}"; 20_000].join("\n")
        ),
    ];
    twins(
        forms
            .iter()
            .flat_map(|text| [(text.clone().into_bytes(), ""), (gzip(text.as_bytes()), "")]),
    );
}

#[test]
fn column_names() {
    let headers = [
        "MMSI,BaseDateTime,LON,LAT,ETA,IMO",
        "icao24,time,longitude,latitude,lastposupdate,callsign",
        "vehicle_id,timestamp,stop_lon,stop_lat,trip_id,route_id",
        "TAXIID,DATETIME,LNG,LAT,x_speed,y_speed",
        "individual-local-identifier,timestamp,location-long,location-lat,event-id,tag-local-identifier",
        "Vehicle No,GPS Time (UTC),Longitude (deg),latitude_deg,OBJECTID,lat_error",
        "stop_id,recorded_at,decimalLongitude,decimalLatitude,,stop_code",
    ];
    twins(headers.map(|header| (csv(header, "{id},{t},{x},{y},1,2"), "")));
    twins([
        (csv("id,time,geom", "{id},{t},POINT({x} {y})"), ""),
        (csv("id;time;where", "{id};{t};\"SRID=4326;Point Z ({x} {y} 3)\""), ""),
        (csv("id,Date,Time,lon,lat", "{id},30.06.2020,{h}:00:00,{x},{y}"), ""),
    ]);
}

#[test]
fn times() {
    let forms = [
        ("2020-06-30 {h}:00:00.000", ""),
        ("2020-06-30T{h+2}:00:00+02", ""),
        ("30/06/2020 {h}:00", ""),
        ("06/30/2020 {h}:00", ""),
        ("{s}000000", ""),
        ("{s}000", "--time-unit ms"),
        ("200630-{h}", "--time-format %y%m%d-%H"),
        ("2020-06-30 {h+2}:00", "--time-zone +02:00"),
    ];
    twins(forms.map(|(time, options)| {
        (csv("id,time,lon,lat", &format!("{{id}},{time},{{x}},{{y}}")), options)
    }));
}

#[test]
fn one_late_row_settles_the_order_of_day_and_month() {
    let shell = Shell::new();
    let doubtful = format!(
        "id,time,x,y\n{}a,01/02/2020,1,0\na,02/01/2020,2,0\n",
        "b,01/01/2020,9,0\n".repeat(50_000)
    );
    shell
        .file("q", "x,y,k\n0,0,1\n")
        .file("u", &doubtful)
        .refuses(&format!("{RUN} --skip-bad"), &["--time-format", "01/02/2020"]);
    assert!(
        shell.file("u", format!("{doubtful}b,13/02/2020,9,0\n")).output(RUN).ends_with(",a,1.0\n")
    );
    assert!(
        shell.file("u", format!("{doubtful}b,02/13/2020,9,0\n")).output(RUN).ends_with(",a,2.0\n")
    );
    shell
        .file("u", format!("{doubtful}b,02/13/2020,9,0\nb,13/02/2020,9,0\n"))
        .refuses(RUN, &["other way round"]);
}

#[test]
fn several_files_are_one_stream() {
    let shell = Shell::new();
    shell.file("q", "time,x,y\n5,0,0\n").file("u", "id,time,x,y\na,1,1,0\nb,5,2,0\na,9,3,0\n");
    shell.file(
        "v",
        "{\"id\":\"b\",\"time\":5,\"x\":4,\"y\":0}\n{\"id\":\"a\",\"time\":0,\"x\":5,\"y\":0}",
    );
    assert!(shell.output(&format!("{RUN} v")).ends_with("5,1,1,a,1.0\n5,1,2,b,4.0\n"));
    shell.file("u", "x,y\n1,0\n2,0\n").file("v", "x,y\n3,0\n");
    assert!(
        shell
            .output(&format!("{RUN} --updates v"))
            .ends_with("1,1,1.0\n5,1,2,2,2.0\n5,1,3,3,3.0\n")
    );
}

#[test]
fn doubt_gets_a_message_that_says_what_to_add() {
    let shell = Shell::new();
    shell.file("q", "of\na\n");
    let cases: [(&[u8], &[&str]); 13] = [
        (
            b"id,pickup_lon,pickup_lat,dropoff_lon,dropoff_lat\na,1,1,2,2\n",
            &["dropoff_lon", "--columns lon=pickup_lon"],
        ),
        (b"trip_id,time,lon,lat\n1,1,1,1\n", &["--columns id=trip_id", "id=none"]),
        (b"id,when,lon,lat\na,2020-01-01,1,1\n", &["--columns time=when"]),
        (b"id,x,y,lon,lat\na,1,1,1,1\n", &["lon=lon,lat=lat (or x=x,y=y)"]),
        (b"id,x_speed,y_speed\na,1,1\n", &["x_speed", "--columns"]),
        (b"id;Laenge;Breite\na;1,5;1,5\n", &["\"Laenge\"", "--columns"]),
        (b"a,1,13.4,52.5\n", &["no header", "--columns"]),
        (b"id,x,y\na,\"1,234\",1.5\n", &["thousands"]),
        (b"", &["empty"]),
        (b"PK\x03\x04....", &["zip archive"]),
        (b"[{\"id\":\"a\",\"x\":1,\"y\":1},{\"id\"", &["cut short"]),
        (
            br#"{"type":"Feature","geometry":{"type":"LineString","coordinates":[[0,0],[1,1]]}}"#,
            &["LineString"],
        ),
        (&gzip(CLEAN.as_bytes())[..50], &["u: "]),
    ];
    for (content, parts) in cases {
        shell.file("u", content).refuses(RUN, parts);
    }
}

#[test]
fn input_past_a_limit_is_refused() {
    let shell = Shell::new();
    shell.file("q", "x,y\n0,0\n");
    shell
        .file("u", format!("id,x,y\na,0,0\n{}", "b".repeat(17 << 20)))
        .refuses(RUN, &["line 3", "16 MiB"]);
    shell
        .file("u", format!("{{\"x\":0,\"y\":0}}\n{{\"x\":{}\n", "[".repeat(100_000)))
        .refuses(RUN, &["line 2", "limit of 64"]);
    shell
        .file("u", "x,y\n0,0\n")
        .file("q", "x,y,k\n0,0,1000000001\n")
        .refuses(RUN, &["1000000000"]);
    assert_eq!(
        shell
            .output(&format!("run --updates u --queries u -k {}", nearflow::MAX_K))
            .lines()
            .count(),
        2
    );
}

#[test]
fn a_long_file_that_only_starts_in_order_gives_the_same_answers_to_a_file_as_to_a_stream() {
    // Each is over 5 MB, which is more than is scanned before its order is presumed.
    let long = |prefix: &str, last_rows: &str| {
        let row = |n: usize| {
            let (minute, second, note) = (n / 60, n % 60, "x".repeat(2000));
            format!("{prefix}{},2020-06-01T12:{minute:02}:{second:02},{n},1,{note}\n", n % 50)
        };
        format!("id,time,x,y,note\n{}{last_rows}", String::from_iter((0..2600).map(row)))
    };
    let last_query = "z,2020-06-20T00:00:00,0,1,\n";
    let day_first = "a,02/06/2020 00:00:00,0,1,\nb,13/06/2020 00:00:00,1,1,\n";
    let shell = Shell::new();
    for (updates, queries, options, restarts) in [
        ("", last_query, "", 0),
        ("early,2020-06-01T11:00:00,3,1,\n", last_query, "", 1),
        // No query waits for these rows.
        ("a,2020-07-01T00:00:00,0,1,\nearly,2020-06-01T11:00:00,3,1,\n", "", "", 1),
        ("", "z,2020-06-01T12:00:30,0,1,\n", "", 1),
        (day_first, last_query, "", 1),
        ("a,02/06/2020 00:00:00,0,1,\n", last_query, "--skip-bad", 1),
        ("a,13/06/2020 00:00:00,0,1,\nb,06/14/2020 00:00:00,1,1,\n", last_query, "", 1),
    ] {
        shell.file("u", long("v", updates)).file("q", long("q", queries)).file("out", "");
        let due = shell.start(&format!("{RUN} -k 2 {options}")).wait();
        let outcome = shell.start(&format!("{RUN} -k 2 {options} -o out")).wait();
        let (notes, others): (Vec<_>, Vec<_>) =
            outcome.err.lines().partition(|line| line.ends_with("the run starts again"));
        assert_eq!((outcome.status, notes.len()), (due.status, restarts), "{updates}{queries}");
        assert_eq!(others, Vec::from_iter(due.err.lines()));
        assert!(shell.read("out") == if due.status == Some(0) { &due.out } else { "" });
        assert_eq!(std::fs::read_dir(shell.path("")).unwrap().count(), 3);
    }
}
