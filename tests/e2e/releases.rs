//! What each release stored still opens, whole.
//!
//! A folder of `tests/releases` has a data folder and a store of each layout, written by the build
//! that it is named after, and what that build answered from them. Never write them again.

use std::fs::{self, File};
use std::io::{BufRead, Write};
use std::path::{Path, PathBuf};

use flate2::read::GzDecoder;
use serde_json::json;

use crate::redis::{Redis, serve};
use crate::service::Client;
use crate::shell::Shell;

fn releases() -> Vec<PathBuf> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases");
    let releases: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!releases.is_empty());
    releases
}

#[test]
fn a_released_store_of_each_layout_answers_as_it_did_and_takes_updates() {
    for release in releases() {
        for layout in ["kr", "cowi", "coni"] {
            let shell = Shell::new();
            let packed = File::open(release.join(format!("{layout}.redb.gz"))).unwrap();
            fs::create_dir(shell.path("store")).unwrap();
            let mut unpacked = File::create(shell.path("store/store.redb")).unwrap();
            std::io::copy(&mut GzDecoder::new(packed), &mut unpacked).unwrap();
            shell.file("queries.csv", fs::read(release.join("queries.csv")).unwrap());
            let ask = || shell.output("run --store store --queries queries.csv");
            let due = fs::read_to_string(release.join("store-answers.csv")).unwrap();
            assert_eq!(ask(), due, "{release:?}, {layout}");

            shell.file("more.csv", "id,time,lon,lat\nnew,30,13.5,52.5\n");
            shell.output("store apply --updates more.csv store");
            assert!(ask().contains(",all,1,new,0.0\n"), "{release:?}, {layout}");
        }
    }
}

#[test]
fn a_released_data_folder_answers_as_it_did_and_takes_updates() {
    for release in releases() {
        let shell = Shell::new();
        fs::create_dir(shell.path("data")).unwrap();
        for file in release.join("data").read_dir().unwrap().map(Result::unwrap) {
            fs::copy(file.path(), shell.path("data").join(file.file_name())).unwrap();
        }
        let read = |name| fs::read_to_string(release.join(name)).unwrap();
        let (service, _, lines) = serve(&shell, "--data data");
        let mut client = Client::new(&lines);
        client.0.get_mut().write_all(read("data-requests.jsonl").as_bytes()).unwrap();
        for (due, reply) in read("data-replies.jsonl").lines().zip((&mut client.0).lines()) {
            assert_eq!(reply.unwrap(), due, "{release:?}");
        }
        client.ok(json!({"op": "set", "id": "new", "lon": 0, "lat": 0}));
        drop(service);

        let (_service, redis, lines) = serve(&shell, "--data data");
        let reply = Client::new(&lines).call(json!({"op": "query", "lon": 0, "lat": 0, "k": 1}));
        assert_eq!(reply["neighbors"][0]["id"], "new");
        let members = Redis::new(&redis).call("GEOSEARCH taxis FROMLONLAT 13 52 BYRADIUS 99 km");
        assert_eq!(members, json!(["a", "c"]), "{release:?}");
    }
}
