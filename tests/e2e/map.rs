//! The live map. The ignored test needs programs that `.ci/run` installs.

use std::io::Write;
use std::process::Command;

use serde_json::{Value, json};

use crate::service::{Client, serve, set};
use crate::shell::{Running, Shell, free_address};

/// Runs a program in `tests/clients`, and returns its output.
pub fn client(words: &[&str]) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients");
    let output = Command::new(words[0]).args(&words[1..]).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The status and the body.
pub fn request(address: &str, start: &str, headers: &str, body: &str) -> (u16, String) {
    let Client(mut socket) = Client::new(address);
    write!(
        socket.get_mut(),
        "{start} HTTP/1.1\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
    .unwrap();
    let reply = std::io::read_to_string(socket).unwrap();
    (reply[9..12].parse().unwrap(), reply.split_once("\r\n\r\n").unwrap().1.to_owned())
}

/// A service with objects along the x axis, and the address of its map.
fn with_objects(shell: &Shell, ids: &[String]) -> (Running, String) {
    let http = free_address();
    let (service, address) = serve(shell, &format!("-w 2 --http {http}"));
    let mut client = Client::new(&address);
    for (first, ids) in (0..).step_by(500).zip(ids.chunks(500)) {
        let lines: String =
            (first..).zip(ids).map(|(x, id)| format!("{}\n", set(id, x.into()))).collect();
        client.0.get_mut().write_all(lines.as_bytes()).unwrap();
        ids.iter().for_each(|_| assert_eq!(client.try_read().unwrap()["ok"], true));
    }
    (service, http)
}

#[test]
fn a_frame_is_thinned_only_where_there_are_many() {
    let shell = Shell::new();
    let (_service, http) =
        with_objects(&shell, &(0..20_000).map(|n| format!("o{n}")).collect::<Vec<_>>());
    let frame = |wish: Value| request(&http, "POST /frame", "Host: localhost", &wish.to_string());
    let all: Value = frame(json!({"queries": []})).1.parse().unwrap();
    assert_eq!((all["objects"].as_array().unwrap().len(), &all["inView"]), (6000, &json!(20_000)));
    let few: Value = frame(
        json!({"view": [19_997.5, -1, 1e9, 1], "queries": [{"of": "o0", "k": 1, "kind": ""}]}),
    )
    .1
    .parse()
    .unwrap();
    assert_eq!(few["inView"], 2);
    assert_eq!(
        few["answers"][0]["neighbors"],
        json!([{"id": "o1", "at": [1.0, 0.0], "distance": 1.0}])
    );
    assert_eq!(frame(json!({"queries": [{"k": 0, "kind": "", "at": [0, 0]}]})).0, 400);
}

#[test]
fn the_map_needs_its_own_host_and_origin_and_the_secret() {
    let (shell, http) = (Shell::new(), free_address());
    shell.file("secret", "open sesame");
    let _service =
        serve(&shell, &format!("--http {http} --http-host map.test --secret-file secret"));
    let bearer = "Authorization: Bearer open sesame";
    for (headers, status) in [
        ("Host: localhost".to_owned(), 401),
        ("Host: [::1]:80\r\nAuthorization: Basic Om9wZW4gc2VzYW1l".to_owned(), 200),
        (format!("Host: map.test:80\r\nOrigin: http://map.test:80\r\n{bearer}"), 200),
        (format!("Host: other.test\r\n{bearer}"), 403),
        (format!("Host: map.test\r\nOrigin: http://other.test\r\n{bearer}"), 403),
    ] {
        assert_eq!(request(&http, "GET /", &headers, "").0, status, "{headers}");
        assert_eq!(
            request(&http, "POST /frame", &headers, r#"{"queries":[]}"#).0,
            status,
            "{headers}"
        );
    }
}

#[test]
#[ignore = "needs Chromium, and the packages of tests/clients"]
fn a_click_in_a_browser_shows_the_nearest() {
    let shell = Shell::new();
    let (_service, http) =
        with_objects(&shell, &["a", "b", "<img src=x>", "d", "e"].map(String::from));
    client(&["node", "map.mjs", &http]);
}
