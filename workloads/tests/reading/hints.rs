//! A hint, once followed, gives the right rows. A file that is not understood gets none.

use crate::reader::{columns, read_with, refused};

/// The rows once the message's hint is followed.
#[track_caller]
fn following(file: &str) -> String {
    let message = refused(file, "; add --columns ");
    let hint = message.split("--columns ").nth(1).unwrap().split(' ').next().unwrap();
    read_with(file, columns(hint), None).unwrap_or_else(|error| panic!("{message}: {error}")).rows()
}

#[test]
fn one_hint_settles_every_role() {
    let cases = [
        ("NAME,lon,lat\nMain,1,0\nMain,2,0\n", "1 1 0; 2 2 0"),
        ("NAME,code,lon,lat\nMain,m1,1,0\nMain,m2,2,0\n", "m1 1 0; m2 2 0"),
        ("label,serial,lon,lat\n,s1,1,0\nx,s2,2,0\n", "s1 1 0; s2 2 0"),
        (
            "record_no,callsign,time,lon,lat\n1,A,1777881600,1,0\n2,A,1777881601,2,0\n",
            "A@0 1 0; A@1 2 0",
        ),
        ("line_ref,fleet_ref,time,lon,lat\n1,A,1777881600,1,0\n", "A@0 1 0"),
        ("BuoyID,Ts,lon,lat\nA,-1,1,0\nA,-2,2,0\n", "A 1 0; A 2 0"),
        ("id,when,at,lon,lat\na,2026-05-04,08:00:01,1,0\n", "a@1 1 0"),
        (
            "Schiff;Zeit;Länge;Breite\nA;2026-05-04 08:00;1,5;2,5\nA;2026-05-04 08:01;2,5;3,5\n",
            "A@0 1.5 2.5; A@60 2.5 3.5",
        ),
        ("Callsign,Timestamp,Position\nA,1777881600,\"52.5,13.25\"\n", "A@0 13.25 52.5"),
        ("id,u,v\na,33.5125,-118.2525\n", "a -118.2525 33.5125"),
        ("id,lat,lon\na,52500000,13250000\n", "a 13.25 52.5"),
        ("id,from,to\na,POINT(500000 6000000),POINT(1 1)\n", "a 500000 6000000"),
        ("id,time_kind,lon,lat\na,fast,1,0\n", "a 1 0"),
        ("2026-05-04T08:00:00,33.5125,-118.2525\n", "1@0 -118.2525 33.5125"),
    ];
    for (file, due) in cases {
        assert_eq!(following(file), due, "{file}");
    }
    let fit = following("id,position_lat,position_long\na,536870912,1073741824\n");
    assert!(fit.starts_with("a 90.0000000000") && fit.contains(" 45.0000000000"), "{fit}");
}

#[test]
fn a_hint_keeps_what_the_user_has_given() {
    let error =
        read_with("name,East m,v\na,1,2\n", columns("x=East m,y=v"), None).unwrap_err().to_string();
    assert!(error.contains("add --columns 'x=East m,y=v,id=name'"), "{error}");
}

#[test]
fn a_guess_that_fails_or_is_blind_is_not_promised() {
    let message = refused("name,time,lon,lat\na,01/02/2026 08:00,1,0\n", "is not enough");
    assert!(message.contains("id=name") && message.contains("--time-format"), "{message}");
    refused(
        "a,1,13.4,52.5\n",
        "3=\"13.4\" 4=\"52.5\"; add --columns id=COLUMN,time=COLUMN,lon=COLUMN,lat=COLUMN",
    );
}

#[test]
fn other_formats_are_named() {
    let cases: [(&[u8], &str); 11] = [
(b"// exported\n{\"lon\":1,\"lat\":2}", "JSON with other text"),
        (b"<?xml version=\"1.0\"?>\n<kml xmlns=\"k\"><Placemark/></kml>", "KML"),
        (b"<!DOCTYPE html>\n<html><body>Not found</body></html>", "a web page"),
        (b"<?xml version=\"1.0\"?><rows>\n<row lat=\"1\" lon=\"2\"/>\n<row lat=\"1\" lon=\"3\"/>\n</rows>", "XML"),
        (b"$GPGGA,123519,4807.038,N,01131.000,E,1\n$GPGSA,A,3\n", "NMEA"),
        (b"!AIVDM,1,1,,A,13u?etPv2,0*24\n", "raw AIS"),
        (b"SQLite format 3\0....", "GeoPackage"),
        (b"\x01\x02\0\x03\x04", "not a text file"),
        (b"Dear all,\nthe data is in the other file.\nBye\n", "not a table"),
        (br#"{"a":{"lat_error":1},"b":{"c":[1,2,3]}}"#, "one JSON document"),
        (br#"{"bus1":{"lat":1,"lon":2},"bus2":{"lat":3,"lon":4}}"#, "one JSON document"),
    ];
    for (file, name) in cases {
        assert!(!refused(file, name).contains("--columns"), "{name}");
    }
}
