//! What the commands add to the reader: `inspect`, live leaps, joins within groups, and Parquet out.

use std::io::Write;

use crate::shell::{PATIENCE, Shell};

#[test]
fn inspect_shows_what_would_be_read() {
    let shell = Shell::new();
    let file = "Ferries\nid;mmsi;time;lat;lon;op\n1;7;2026-05-04 09:00;54,5;10;\n2;8;2026-05-04 08:00;55;9,25;\n3;7;2026-05-04 10:00;;;delete\n4;9;2026-05-04 10:00;NaN;NaN;\n";
    let outcome = shell.file("u", file).start("inspect u").wait();
    outcome.assert(0, &["1 row skipped"]);
    let due = "\
format   text separated by ';', with a header on line 2
roles    id=mmsi, time=time, op=op, lon=lon, lat=lat
space    sphere (lon, lat)
rows     3, of which 1 delete
objects  2
time     2026-05-04T08:00:00Z to 2026-05-04T10:00:00Z
bounds   lon 9.25 to 10.0, lat 54.5 to 55.0

id  time                  lon   lat   op
8   2026-05-04T08:00:00Z  9.25  55.0
7   2026-05-04T09:00:00Z  10.0  54.5
7   2026-05-04T10:00:00Z              delete
";
    assert_eq!(outcome.out, due);
    // A hint may be added to a call that has the option already.
    assert!(shell.output("inspect u --columns id=none --columns id=id").contains("objects  3"));
}

#[test]
fn a_live_leap_counts_only_once_it_is_confirmed() {
    let shell = Shell::new();
    shell.file("q", "time,x,y,k\n2026-05-04T08:02,0,0,1\n2026-05-05T08:00,0,0,1\n");
    let mut run = shell.start("run --updates - --queries q");
    let (lines, mut input) = (run.lines(), run.0.stdin.take().unwrap());
    let mut send = |rows: &str| writeln!(input, "{rows}").unwrap();
    let next = || lines.recv_timeout(PATIENCE).unwrap();
    send(
        "id,time,x,y\na,2026-05-04T08:00,1,0\nb,2036-05-04T08:00,0,0\na,2026-05-04T08:01,2,0\na,2026-05-04T08:03,3,0",
    );
    assert_eq!([next(), next()][1], "2026-05-04T08:02,1,1,a,2.0");
    send("a,2026-05-09T08:00,4,0\na,2026-05-09T08:01,5,0\na,2026-05-09T08:02,6,0");
    assert_eq!(next(), "2026-05-05T08:00,2,1,a,3.0");
    drop(input);
    let outcome = run.ended();
    outcome.assert(0, &["1 row dated more than a day ahead of the others, the first at 2036"]);
    assert!(!outcome.err.contains("late"), "{}", outcome.err);
}

#[test]
fn documents_on_standard_input_are_answered_as_they_come() {
    let shell = Shell::new();
    let mut run =
        shell.file("q", "time,lon,lat\n1777881601,0,0\n").start("run --updates - --queries q");
    let (lines, mut input) = (run.lines(), run.0.stdin.take().unwrap());
    write!(input, r#"{{"now":1777881599,"aircraft":[]}}"#).unwrap();
    for (now, lon) in [(1_777_881_600, 0), (1_777_881_602, 1)] {
        write!(input, r#"{{"aircraft":[{{"hex":"a","lon":{lon},"lat":0}}],"now":{now}}}"#).unwrap();
    }
    assert_eq!([(); 2].map(|()| lines.recv_timeout(PATIENCE).unwrap())[1], "1777881601,1,1,a,0.0");
}

#[test]
fn watch_goes_on_past_a_live_row_from_the_future() {
    let (shell, watch) = (Shell::new(), "watch --all -k 1 --every 60 --updates");
    let rows = "id,time,x,y\na,0,0,0\nb,0,5,0\nc,999999999,1,0\nd,60,2,0\nd,120,9,0\n";
    let mut live = shell.start(&format!("{watch} -"));
    live.0.stdin.as_mut().unwrap().write_all(rows.as_bytes()).unwrap();
    let due = shell.file("u", rows).output(&format!("{watch} u"));
    assert!(due.contains("120,a,enter,b"), "{due}");
    assert_eq!(live.wait().out, due);
}

#[test]
fn a_live_query_that_leaps_is_answered_without_waiting_for_more() {
    let shell = Shell::new();
    let mut run = shell
        .file("u", "id,time,x,y\na,0,1,0\na,500000,2,0\n")
        .start("run --updates u --queries -");
    let (lines, mut input) = (run.lines(), run.0.stdin.take().unwrap());
    writeln!(input, "time,x,y\n1,0,0").unwrap();
    assert_eq!([(); 2].map(|()| lines.recv_timeout(PATIENCE).unwrap())[1], "1,1,1,a,1.0");
    writeln!(input, "600000,0,0").unwrap();
    assert_eq!(lines.recv_timeout(PATIENCE).unwrap(), "600000,2,1,a,2.0");
}

#[test]
fn joins_within_a_radius_and_within_kinds_match_brute_force() {
    let shell = Shell::new();
    // Every object starts as a van, and a third end without a kind.
    let objects = Vec::from_iter((0..60_u32).map(|n| {
        (
            format!("o{n:02}"),
            f64::from(n * n % 97),
            ["", "van", "a kind with a long name"][n as usize % 3],
        )
    }));
    let rows = |kind: Option<&str>| {
        String::from_iter(
            objects.iter().map(|(id, x, own)| format!("{id},{x},0,{}\n", kind.unwrap_or(own))),
        )
    };
    shell.file("u", format!("id,x,y,kind\n{}{}", rows(Some("van")), rows(None)));
    shell.file("q", format!("id,x,y,kind\n{}", rows(None)));
    let cases = [
        ("--radius 30", 30.0, usize::MAX),
        ("--same-kind", 1e9, 10),
        ("--same-kind --radius 9 -k 2", 9.0, 2),
    ];
    for (files, (options, radius, k)) in
        ["u", "q u"].into_iter().flat_map(|files| cases.map(|case| (files, case)))
    {
        let mut due = Vec::new();
        for (id, x, kind) in &objects {
            // A row of queries that has a kind asks for it in any case.
            let is_by_kind = options.contains("same") || files == "q u" && !kind.is_empty();
            let others = objects.iter().filter(|other| {
                (files != "u" || other.0 != *id) && (!is_by_kind || other.2 == *kind)
            });
            let mut distances = Vec::from_iter(
                others.map(|other| (other.1 - x).abs()).filter(|&distance| distance <= radius),
            );
            distances.sort_by(f64::total_cmp);
            due.extend(distances.iter().take(k).map(|distance| format!("{id} {distance:?}")));
        }
        let out = shell.output(&format!("join {files} {options}"));
        let found = out
            .lines()
            .skip(1)
            .map(|line| Vec::from_iter(line.split(',')))
            .map(|cells| format!("{} {}", cells[1], cells[4]));
        assert_eq!(Vec::from_iter(found), due, "{files} {options}");
    }
    shell.start("join u").wait().assert(0, &["--same-kind"]);
    shell.refuses("join u --radius -1", &["not negative"]);
    shell
        .file("v", "x,y\n0,0\n")
        .refuses("join v u --same-kind", &["v: ", "--query-columns kind=COLUMN"]);
}

#[test]
fn parquet_output_has_the_rows_of_the_csv() {
    use parquet::file::reader::{FileReader, SerializedFileReader};
    use parquet::record::Field;

    let shell = Shell::new();
    shell.file("u", "id,time,lon,lat\n=a,1,179,0\nb,2,-177,4\nb,3,170,4\n");
    shell.file(
        "q",
        "id,time,lon,lat,min_lon,min_lat,max_lon,max_lat\nq,2,179,0,,,,\nbox,,,,178,-1,180,1\n",
    );
    let cell = |(_, field): (&String, &Field)| match field {
        Field::Str(text) => text.clone(),
        Field::Double(number) => format!("{number:?}"),
        Field::Long(number) => number.to_string(),
        Field::Bytes(wkb) => format!("type {} in {} bytes", wkb.data()[1], wkb.len()),
        _ => String::new(),
    };
    let written = |command: &str, name: &str| {
        shell.output(&format!("{command} -o {name}"));
        let file =
            SerializedFileReader::new(std::fs::File::open(shell.path(name)).unwrap()).unwrap();
        let header = Vec::from_iter(
            file.metadata()
                .file_metadata()
                .schema_descr()
                .columns()
                .iter()
                .map(|leaf| leaf.name().to_owned()),
        );
        let rows =
            file.into_iter().map(|row| Vec::from_iter(row.unwrap().get_column_iter().map(cell)));
        String::from_iter([header].into_iter().chain(rows).map(|cells| cells.join(",") + "\n"))
    };
    let run = "run --updates u --queries q";
    for command in [run, "join u", "join u --radius 1", "watch --updates u --all --every 1"] {
        assert_eq!(written(command, "o.parquet"), shell.output(&format!("{command} --raw-ids")));
    }
    let geometries = written(run, "o.geoparquet");
    let last_cells =
        Vec::from_iter(geometries.lines().map(|line| line.rsplit(',').next().unwrap()));
    assert_eq!(
        last_cells,
        ["geometry", "type 2 in 41 bytes", "type 5 in 91 bytes", "type 1 in 21 bytes"]
    );
    // The points of a box are positions again.
    shell
        .file("q", "min_lon,min_lat,max_lon,max_lat\n178,-1,180,1\n")
        .output(&format!("{run} -o o.geoparquet"));
    assert!(shell.output("inspect o.geoparquet").contains("lon 179.0 to 179.0, lat 0.0 to 0.0"));
}

#[test]
fn a_cluster_is_told_how_to_read_dates_that_are_numbers() {
    let shell = Shell::new();
    shell
        .file("u", "id,time,x,y\na,20260504080000,1,0\n")
        .file("q", "time,x,y\n2026-05-04T09:00,0,0\n")
        .hosts(2);
    let run = "run --updates u --queries q";
    shell.refuses(
        &format!("{run} --hostfile hosts -p 0"),
        &["--time-format '%Y%m%d%H%M%S%.f' on every process"],
    );
    assert!(shell.output(&format!("{run} --time-format %Y%m%d%H%M%S%.f")).ends_with(",a,1.0\n"));
}
