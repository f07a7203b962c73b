//! The forms that polygons have in files, and what is refused.

use serde_json::json;

use crate::shell::Shell;

fn two_vans() -> Shell {
    let shell = Shell::new();
    shell.file("u", "id,time,lon,lat\nin,1,1,1\nhole,1,5,5\nisland,1,-175,1\n");
    shell
}

#[test]
fn wkt_and_geojson_give_the_same_fence() {
    let (outer, hole) = (
        json!([[0, 0], [9, 0], [9, 9], [0, 9], [0, 0]]),
        json!([[4, 4, 1], [6, 4, 1], [6, 6, 1], [4, 6, 1], [4, 4, 1]]),
    );
    let island = json!([[175, 0], [195, 0], [185, 9], [175, 0]]);
    let feature =
        |geometry| json!({"type": "Feature", "properties": {"id": "z"}, "geometry": geometry});
    let whole = feature(json!({"type": "MultiPolygon", "coordinates": [[outer, hole], [island]]}));
    let parts = [json!([outer, hole]), json!([island])]
        .map(|rings| feature(json!({"type": "Polygon", "coordinates": rings})));
    let wkt =
        "(((0 0, 9 0, 9 9, 0 9, 0 0), (4 4, 6 4, 6 6, 4 6, 4 4)), ((175 0, 195 0, 185 9, 175 0)))";
    let shell = two_vans();
    for file in [
        json!({"type": "FeatureCollection", "features": [whole]}).to_string(),
        format!("{}\n{}\n", parts[0], parts[1]),
        format!("id,within\nz,\"MULTIPOLYGON {wkt}\"\n"),
        format!("Our zones,\n,\nid,shape\nz,\"MULTIPOLYGON {wkt}\"\n"),
        format!("outline;id\nMULTIPOLYGON {wkt};z\n"),
        format!("id;outline\nz;multipolygon{wkt}\n"),
        format!("id\tgeometry\nz\tSRID=4326;MULTIPOLYGON {wkt}\n"),
    ] {
        let found = shell.file("f", &file).output("fence --updates u --fences f");
        assert_eq!(found, "time,fence,change,id\n1,z,enter,in\n1,z,enter,island\n", "{file}");
    }
}

#[test]
fn a_polygon_at_fault_is_refused_with_its_place_and_the_cause() {
    let shell = two_vans();
    for (wkt, cause) in [
        ("POLYGON ((0 0, 9 0, 9 9, 0 9))", "not closed"),
        ("POLYGON ((0 0, 9 0, 9 91, 0 0))", "91"),
        ("POLYGON ((0 0, 361 0, 9 9, 0 0))", "361"),
        ("POLYGON ((0 0, 9 0, 0 0))", "ring"),
        ("POLYGON ((0 0, 9 0, 9 9, 0 0)", "parenthesis"),
        ("LINESTRING (0 0, 9 9)", "POLYGON"),
    ] {
        shell.file(
            "f",
            format!("id,within\ngood,\"POLYGON ((0 0, 1 0, 1 1, 0 0))\"\nbad,\"{wkt}\"\n"),
        );
        for command in ["fence --updates u --fences f", "run --updates u --queries f"] {
            shell.refuses(command, &["line 3", cause]);
        }
    }
}

#[test]
fn an_edge_across_half_the_globe_gets_a_warning() {
    let shell = two_vans();
    shell.file("f", "id,within\nz,\"POLYGON ((170 0, -170 0, -170 2, 170 2, 170 0))\"\n");
    let outcome = shell.start("fence --updates u --fences f").wait();
    outcome.assert(0, &["antimeridian"]);
    assert_eq!(outcome.out, "time,fence,change,id\n1,z,enter,in\n");
}
