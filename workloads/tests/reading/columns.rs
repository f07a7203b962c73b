//! Columns are judged by their values as well as their names.

use nearflow_spatial::Space;
use nearflow_workloads::read::ReadOptions;

use crate::reader::{EIGHT, TIMED_QUERY, columns, read_with, refused, rows, warned};

fn beside(updates: &str, queries: &str) -> String {
    read_with(updates, ReadOptions::default(), Some(queries)).unwrap().rows()
}

/// Three reports of two buses, under a key that is different on each row.
fn keyed(rival: &str, values: [&str; 3]) -> String {
    let row = |i: usize| format!("{},{},{},{i},0\n", 100 + i, values[i], EIGHT + i as i64);
    format!("id,{rival},time,lon,lat\n{}{}{}", row(0), row(1), row(2))
}

#[test]
fn a_row_key_gives_way_to_a_vehicles_id() {
    for rival in ["vehicle_id", "deviceId", "MMSI", "VehicleRef", "bus"] {
        assert_eq!(
            rows(keyed(rival, ["b7", "b9", "b7"])),
            "b7@0 0 0; b9@1 1 0; b7@2 2 0",
            "{rival}"
        );
    }
    let kept = "100@0 0 0; 101@1 1 0; 102@2 2 0";
    assert_eq!(rows(keyed("vehicle_id", ["b7", "b8", "b9"])), kept);
    assert_eq!(rows(keyed("route_id", ["1", "1", "1"])), kept);
    for (rival, values) in [
        ("callsign", ["A", "B", "A"]),
        ("vehicle", ["van", "car", "van"]),
        ("mmsi", ["1", "", "1"]),
    ] {
        assert_eq!(warned(keyed(rival, values), &format!("--columns id={rival}")), kept);
    }
    assert_eq!(read_with(keyed("mmsi", ["1"; 3]), columns("id=id"), None).unwrap().rows(), kept);
}

#[test]
fn a_row_key_is_told_by_the_whole_file() {
    let file = |id: fn(i64) -> i64, rival: fn(i64) -> i64| {
        let rows =
            (0..60_000).map(|row| format!("k{},v{},{},0,0\n", id(row), rival(row), EIGHT + row));
        format!("id,device_id,time,lon,lat\n{}", String::from_iter(rows))
    };
    // Each repeats only far past the sampled rows.
    assert!(rows(file(|row| row, |row| row % 50_000)).starts_with("v0@0"));
    assert!(rows(file(|row| row % 50_000, |row| row % 3)).starts_with("k0@0"));
}

#[test]
fn small_falling_numbers_are_not_taken_for_times() {
    for values in [["-1.5", "-14.4"], ["3", "-2"], ["21.5", "14.25"]] {
        let file = format!("id,Ts,lon,lat\na,{},1,0\na,{},2,0\n", values[0], values[1]);
        refused(file, "add --columns time=none");
    }
    let order = |header: &str, times: &[&str]| {
        let rows = times.iter().zip(0..).map(|(time, x)| format!("a,{time},{x},0\n"));
        let reading = read_with(
            format!("id,{header},lon,lat\n{}", String::from_iter(rows)),
            ReadOptions::default(),
            None,
        )
        .unwrap();
        (
            Vec::from_iter(reading.updates.rows.iter().map(|row| row.at.x)),
            reading.warnings.contains("time=none"),
        )
    };
    assert_eq!(order("time", &["-1.5", "-14.4"]), (vec![1.0, 0.0], false));
    assert_eq!(order("ts", &["-2", "-1"]), (vec![0.0, 1.0], false));
    assert_eq!(order("ts", &["9", "3", "5"]), (vec![1.0, 2.0, 0.0], false));
    assert_eq!(order("timestamp", &["-100000", "-100001"]), (vec![1.0, 0.0], false));
    assert_eq!(order("t", &["9.5", "3", "5"]), (vec![1.0, 2.0, 0.0], true));
}

#[test]
fn epoch_times_under_other_names() {
    let file = |name: &str, second: &str| {
        format!("id,{name},lon,lat\na,{EIGHT}000,1,0\n{second},{}000,2,0\n", EIGHT + 9)
    };
    for name in ["last_reported", "observed", "lastSeen", "received_at", "last_contact"] {
        assert_eq!(rows(file(name, "a")), "a@0 1 0; a@9 2 0", "{name}");
    }
    assert_eq!(warned(file("zeit", "a"), "--columns time=zeit"), "a 1 0; a 2 0");
    let error =
        read_with(file("zeit", "a"), ReadOptions::default(), Some(TIMED_QUERY)).unwrap_err();
    assert!(error.to_string().contains("add --columns time=zeit"), "{error}");
    // Each place is there once, so nothing shows that these are the reports' times.
    assert_eq!(beside(&file("created", "b"), TIMED_QUERY), "a 1 0; b 2 0");
    assert_eq!(rows(file("eta", "a")), "a 1 0; a 2 0");
    assert_eq!(rows("id,observed,lon,lat\na,3,1,0\n"), "a 1 0");
}

#[test]
fn numbers_that_are_plainly_dates() {
    let forms = [
        ("time", "20260504080000", "a@0 1 0"),
        ("time", "202605040801", "a@60 1 0"),
        ("time", "20260504080000500", "a@0.5 1 0"),
        ("time", "2026050409", "a@3600 1 0"),
        ("date", "20260504", "a@-28800 1 0"),
        ("time", "46146.3333333333", "a@0 1 0"),
        ("time", "\"46146,375\"", "a@3600 1 0"),
        ("date,time", "20260504,80001", "a@1 1 0"),
        ("date,time", "2026-05-04,080001", "a@1 1 0"),
        ("date,time", "2026-05-04,0801", "a@60 1 0"),
        ("date,time", "46146,0.375", "a@3600 1 0"),
        ("DATE,TIME", "260504,080001", "a@1 1 0"),
        ("date,time", "040526,080001.5", "a@1.5 1 0"),
    ];
    for (header, time, due) in forms {
        let file = format!("id,{header},lon,lat\na,{time},1,0\n");
        assert_eq!(beside(&file, TIMED_QUERY), due, "{time}");
        assert_eq!(beside(&file, &format!("time,lon,lat\n{EIGHT},0,0\n")), due, "{time}");
    }
    let file = |time: &str| format!("id,time,lon,lat\na,{time},1,0\n");
    warned(file("20260504080000"), "--time-format '%Y%m%d%H%M%S%.f'");
    warned(file("46146.5"), "--time-format 'spreadsheet'");
    let far = read_with(file("30000.5"), ReadOptions::default(), Some(TIMED_QUERY)).unwrap_err();
    assert!(far.to_string().contains("add --time-format 'spreadsheet'"), "{far}");
    let told =
        ReadOptions { time_format: Some("spreadsheet".to_owned()), ..ReadOptions::default() };
    assert_eq!(read_with(file("46146.5"), told, None).unwrap().rows(), "a@14400 1 0");
    for unclear in ["id,date,time,lon,lat\na,2026-05-04,28800,1,0\n", &file("2.02605E+13")] {
        let error = read_with(unclear, ReadOptions::default(), Some(TIMED_QUERY)).unwrap_err();
        assert!(error.to_string().contains("write them as dates"), "{error}");
    }
    // These do count from 1970.
    assert_eq!(
        beside(&file("46146.5"), "time,lon,lat\n1970-01-01T13:00:00,0,0\n"),
        format!("a@{} 1 0", 46146.5 - EIGHT as f64)
    );
    assert_eq!(
        beside(&file("2026050408"), "time,lon,lat\n2034-03-15T00:00:00,0,0\n"),
        format!("a@{} 1 0", 2026050408 - EIGHT)
    );
    assert_eq!(rows(file("30000")), format!("a@{} 1 0", 30000 - EIGHT));
}

#[test]
fn x_and_y_that_hold_degrees() {
    let space = |updates: &str, options: ReadOptions, queries: &str| {
        let reading =
            read_with(updates, options, Some(queries)).map_err(|error| error.to_string())?;
        Ok::<_, String>((reading.space, reading.warnings.contains("--columns lon=X,lat=Y")))
    };
    let (degrees, usual) = ("X,Y\n10.5,60.5\n", ReadOptions::default);
    assert_eq!(space(degrees, usual(), "lon,lat\n10,60\n"), Ok((Space::Sphere, false)));
    assert_eq!(space("lon,lat\n10,60\n", usual(), degrees), Ok((Space::Sphere, false)));
    assert_eq!(space(degrees, usual(), "X,Y\n10,60\n"), Ok((Space::Plane, true)));
    for (updates, queries) in
        [(degrees, "X,Y\n1,1\n"), (degrees, "X,Y\n10,600\n"), ("X,Y\n10,60\n", "X,Y\n11,61\n")]
    {
        assert_eq!(space(updates, usual(), queries), Ok((Space::Plane, false)));
    }
    assert_eq!(space(degrees, columns("x=X,y=Y"), "X,Y\n10,60\n"), Ok((Space::Plane, false)));
    assert!(
        space("X,Y\n500000,6000000\n", usual(), "lon,lat\n10,60\n")
            .unwrap_err()
            .contains("must agree")
    );
    assert!(
        space(degrees, columns("x=X,y=Y"), "lon,lat\n10,60\n").unwrap_err().contains("must agree")
    );
}

#[test]
fn every_spelling_of_one_place() {
    let forms = [
        "LATITUDE,N/S,LONGITUDE,E/W\n33.5,S,70.25,W",
        "lat,a,lon,b\n33.5,south,70.25,West",
        "lat,lon,lon_dir,lat_dir\n33.5,70.25,W,S",
        "GPSLatitude,GPSLongitude,GPSLatitudeRef,GPSLongitudeRef\n-33.5,70.25,S,W",
        "LATITUDE N/S,LONGITUDE E/W\n33.500000S,070.250000W",
        "lat,lon\nS 33°30',W 70°15'",
        "latitudeE7,longitudeE7\n-335000000,-702500000",
        "lat;lon\n\u{2212}33,5;\u{A0}\u{2212}70,25",
        "n,lat,lon,height\n1\0\0,33.5S,70.25W,5\0\0\n",
        "latE7,lonE7\n-33.5,-70.25",
        "lat_e6,lng_e6\n-33500000,-70250000",
        "lat_lon,n\n\"-33.5,-70.25\",1",
        "LngLat,n\n\"[-70.25, -33.5]\",1",
        "n;Position (lat, lon)\n1;-33,5 -70,25",
        "where,n\n33.5S 70.25W,1",
        "geom,n\n0101000020E610000000000000009051C00000000000C040C0,1",
        r#"{"location":{"type":"Point","coordinates":[-70.25,-33.5]}}"#,
    ];
    for form in forms {
        assert_eq!(rows(form), "1 -70.25 -33.5", "{form}");
    }
    assert_eq!(warned("lat,lon\n-335000000,-702500000", "times 10^7"), "1 -70.25 -33.5");
    assert_eq!(warned("lat,ns,lon,ew\n3330.000,S,07015.000,W", "NMEA"), "1 -70.25 -33.5");
    assert_eq!(rows("Position,n\n\"33.5,-118.25\",1"), "1 -118.25 33.5");
    // A heading is no hemisphere.
    assert_eq!(rows("lat,direction,lon\n33.5,S,70.25"), "1 70.25 33.5");
    assert_eq!(warned("lat,lon,a,b\n33.5,70.25,S,W", "--columns ew=b,ns=a"), "1 70.25 33.5");
    refused("lat,lon\n70.25W,33.5S", "swapped");
    refused("lat,ns,lon,ew\n-33.5,N,70.25,W", "other hemisphere");
    refused("lat,ns,lon,ew\n1,N,1,W\n2,,2,W", "must be N or S");
    refused("lat,lon\n52.5,13.5\n525000000,135000000", "line 3");
}

#[test]
fn a_time_of_day_goes_with_its_date() {
    let forms = [
        ("Lcl Date,Lcl Time", "2026-05-04,08:00:01"),
        ("Lcl Date,Lcl Time,UTCOfst", "2026-05-04,04:00:01,-04:00"),
        ("time,day", "8:00:01 AM,4 May 2026"),
        ("date,time", "46146,08:00:01"),
        ("date,hour", "2026-05-04,8.00027778"),
        ("date,Uhrzeit", "2026-05-04,08:00:01"),
        ("gps_time,n,gps_date", "08:00:01,1,2026-05-04 00:00:00"),
    ];
    for (header, time) in forms {
        assert_eq!(rows(format!("id,{header},lon,lat\na,{time},1,0\n")), "a@1 1 0", "{header}");
    }
    assert_eq!(rows("id,date,duration,lon,lat\na,2026-05-04,08:00:01,1,0\n"), "a@-28800 1 0");
    warned("id,date,lon,lat,start\na,2026-05-04,1,0,08:00:01\n", "--columns date=date,time=start");
    warned(
        "id,time,utc_offset,lon,lat\na,2026-05-04 08:00,+02:00,1,0\n",
        "--columns utc_offset=utc_offset",
    );
    warned("id,year,month,day,lon,lat\na,2026,5,4,1,0\n", "join them");
}

#[test]
fn rows_without_a_position() {
    for absent in ["NaN,NaN", "n/a,N/A", "nan,1", "#N/A,#N/A", "None,None"] {
        assert_eq!(warned(format!("id,lon,lat\na,{absent}\nb,1,2\n"), "1 row skipped"), "b 1 2");
    }
    let python = "{\"id\":\"a\",\"lon\":NaN,\"lat\":NaN}\n{\"id\":\"NaN\",\"lon\":1,\"lat\":2,\"speed\":NaN}";
    assert_eq!(warned(python, "1 row skipped"), "NaN 1 2");
    for (name, denial, assent) in [
        ("valid", "false", "true"),
        ("fix", "0", "1"),
        ("gps_status", "V", "A"),
        ("fixType", "1", "3"),
        ("Fix", "No Fix", "3D"),
        ("sats", "0", "7"),
    ] {
        let file =
            format!("id,lon,lat,{name}\na,0,0,{denial}\nb,0.0,0.0,{assent}\nc,0,1,{denial}\n");
        assert_eq!(warned(file, "1 row skipped"), "b 0 0; c 0 1", "{name}");
    }
    assert_eq!(rows("id,lon,lat,booked\na,0,0,false\n"), "a 0 0");
}

#[test]
fn a_row_far_ahead_in_a_file_is_named() {
    let file = |days: &[i64]| {
        let rows = days.iter().map(|day| format!("a,{},1,0\n", EIGHT + day * 86_400));
        format!("id,time,lon,lat\n{}", String::from_iter(rows))
    };
    warned(
        file(&[0, 3653, 0, 0, 1]),
        "1 row dated more than a day ahead of the others, the first at 2036-05-04",
    );
    // Weekly reports, and two days' work a month apart, are in order.
    rows(file(&[0, 7, 14, 21]));
    rows(file(&[0, 0, 0, 30, 30, 30]));
}

#[test]
fn titles_above_a_table_without_a_header() {
    let table = "39.5,116.25,0,492,2026-05-04,08:00:00\n39.75,116.5,0,492,2026-05-04,08:00:05\n";
    let titles = [
        "Track log\nWGS 84\nAltitude is in Feet\nReserved 3\n0,2,255,My Track,0,0,2,8421376\n0\n",
        "Track log,,,,,\nmade on Monday,,,,,\n",
        "Log 7 of 9 from unit 12\nline 2 of the title 1\nline 3 of the title 1\n",
    ];
    for title in titles {
        let reading =
            read_with(format!("{title}{table}"), columns("lat=1,lon=2,date=5,time=6"), None)
                .unwrap();
        assert_eq!(
            (&*reading.rows(), &*reading.warnings),
            ("1@0 116.25 39.5; 2@5 116.5 39.75", ""),
            "{title}"
        );
    }
    // A first row that lacks a cell is no title.
    let ragged = read_with("a,1,2\nb,3,4,van\nc,5,6,van\n", columns("id=1,x=2,y=3,kind=4"), None);
    assert!(ragged.map_or(true, |reading| reading.rows().starts_with("a 1 2")));
}
