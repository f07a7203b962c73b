//! What an operator sees when things go wrong, and how connections end.
#![cfg(unix)]

use std::io::{BufRead, Read, Write};
use std::net::Shutdown;
use std::thread::sleep;
use std::time::Duration;

use serde_json::json;

use crate::cluster::connect;
use crate::service::{Client, eventually, get, metric, serve, set};
use crate::shell::{Shell, free_address};

#[test]
fn a_full_disk_shows_in_readiness_the_metrics_and_one_log_line() {
    let (shell, address, http) = (Shell::new(), free_address(), free_address());
    let words =
        format!("serve --plane --listen {address} --http {http} --data data --history history.csv");
    // A limit on the size of files makes writes fail as a full disk does.
    let service = shell.start_after("trap '' XFSZ; ulimit -S -f 4", &words);
    let (mut client, mut watcher) = (Client::new(&address), Client::new(&address));
    assert!(get(&http, "/readyz", "").starts_with("HTTP/1.1 200"));
    watcher.all_ok((0..9).map(|n| json!({"op": "watch", "id": n, "x": 0, "y": 0, "radius": 9})));
    let refused = (0..100).filter(|n| client.call(set(&n.to_string(), 1.0))["ok"] == false).count();
    let readiness = get(&http, "/readyz", "");
    assert!(
        readiness.starts_with("HTTP/1.1 503") && readiness.contains("the log cannot be written")
    );
    assert!(get(&http, "/healthz", "").starts_with("HTTP/1.1 200"));
    assert_eq!(metric(&http, "refusals_total{reason=\"log\"}"), refused as f64);
    assert_eq!(
        [metric(&http, "ready"), metric(&http, "log_commit_duration_seconds_count")],
        [0.0, 100.0]
    );

    #[cfg(target_os = "linux")]
    {
        let raise = [format!("--pid={}", service.0.id()), "--fsize=unlimited".to_owned()];
        assert!(std::process::Command::new("prlimit").args(raise).status().unwrap().success());
        eventually(|| get(&http, "/readyz", "").starts_with("HTTP/1.1 200"));
        client.ok(set("after", 1.0));
    }
    drop((client, watcher));
    service.signal("TERM");
    let log = service.wait().err;
    assert!(
        log.matches("the log cannot be written").count() < 4 && log.contains("changes are missing"),
        "{log}"
    );
    assert!(shell.read("history.csv").lines().all(|row| row.split(',').count() == 5));
}

#[test]
fn a_stall_shows_in_readiness_and_in_the_log() {
    stop_a_peer_after(|client| client.ok(set("a", 1.0)));
}

#[test]
fn a_stall_shows_when_the_workers_were_behind_already() {
    stop_a_peer_after(|client| {
        client.all_ok((0..20_000).map(|n| set(&n.to_string(), n.into())));
        for _ in 0..8 {
            client.send_all((0..500).map(|_| json!({"op": "query", "x": 0, "y": 0, "k": 1})));
            sleep(Duration::from_millis(10));
        }
    });
}

fn stop_a_peer_after(start: fn(&mut Client)) {
    let (shell, http) = (Shell::new(), free_address());
    shell.hosts(2);
    let options = "--hostfile hosts --topology scan";
    let (first, address) = serve(&shell, &format!("{options} --http {http}"));
    let (second, _) = serve(&shell, &format!("{options} -p 1"));
    let mut client = Client::new(&address);
    start(&mut client);
    second.signal("STOP");
    // The signal takes a moment to stop every thread, so one update may still get through.
    eventually(|| {
        client.send_all([set("b", 1.0)]);
        get(&http, "/readyz", "").contains("s for another process")
    });
    first.wait().assert(1, &["requests have waited"]);
}

#[test]
fn objects_are_counted_without_a_query_and_requests_are_timed() {
    let (shell, http) = (Shell::new(), free_address());
    let (_service, address) = serve(&shell, &format!("--http {http}"));
    let mut client = Client::new(&address);
    client.all_ok([set("a", 1.0), set("b", 1.0)]);
    eventually(|| metric(&http, "objects") == 2.0);
    client.ok(json!({"op": "set", "id": "a", "x": 0, "y": 0, "ttl": 1.5}));
    eventually(|| metric(&http, "objects") == 1.0);
    assert_eq!(metric(&http, "queries_total") + metric(&http, "query_duration_seconds_count"), 0.0);
    client.ids();
    assert_eq!(metric(&http, "query_duration_seconds_bucket{le=\"+Inf\"}"), 1.0);
}

#[test]
fn a_late_reader_gets_a_reply_for_every_update_that_was_applied_before_the_stop() {
    let shell = Shell::new();
    let (service, address) = serve(&shell, "--data data --max-k 1000000");
    let mut client = Client::new(&address);
    client.ok(json!({"op": "ping"}));
    let mut sender = client.0.get_ref().try_clone().unwrap();
    let acknowledged = std::thread::scope(|scope| {
        scope.spawn(move || {
            for chunk in 0..100 {
                let lines = String::from_iter(
                    (0..500).map(|n| format!("{}\n", set(&format!("{chunk}-{n}"), 1.0))),
                );
                sender.write_all(lines.as_bytes()).unwrap();
                sleep(Duration::from_millis(25));
            }
        });
        sleep(Duration::from_millis(700));
        service.signal("TERM");
        sleep(Duration::from_secs(2));
        client.0.lines().map(Result::unwrap).count()
    });
    service.wait().assert(0, &[]);
    let (_service, address) = serve(&shell, "--data data --max-k 1000000");
    assert_eq!(Client::new(&address).ids().len(), acknowledged);
}

#[test]
#[ignore = "takes 20 s"]
fn a_slow_but_steady_reader_is_kept() {
    let (shell, http) = (Shell::new(), free_address());
    let (_service, address) = serve(&shell, &format!("--http {http}"));
    let mut client = Client::new(&address);
    client.all_ok((0..200).map(|n| set(&format!("{n:0200}"), n.into())));
    client.send_all((0..500).map(|_| json!({"op": "query", "x": 0, "y": 0, "k": 200})));
    for _ in 0..200 {
        client.0.get_mut().read_exact(&mut [0; 5000]).unwrap();
        sleep(Duration::from_millis(100));
    }
    assert_eq!(metric(&http, "dropped_clients_total"), 0.0);
}

#[test]
fn clients_cannot_take_the_descriptors_of_health_checks_and_checkpoints() {
    for (limit, is_short) in [("-n 160", true), ("-S -n 160", false)] {
        let (shell, address, http) = (Shell::new(), free_address(), free_address());
        let words = format!(
            "serve --plane --listen {address} --http {http} --data data --checkpoint-bytes 200 --max-connections 250"
        );
        let _service = shell.start_after(&format!("ulimit {limit}"), &words);
        let mut clients = Vec::from_iter((0..200).map(|_| Client::new(&address)));
        let replies = Vec::from_iter(
            clients.iter_mut().map(|client| client.try_call(&json!({"op": "ping"}))),
        );
        assert_eq!(
            replies.iter().flatten().any(|reply| reply.to_string().contains("ulimit -n")),
            is_short
        );
        assert!(get(&http, "/healthz", "").starts_with("HTTP/1.1 200"));
        eventually(|| {
            clients[0].ok(set("a", 1.0));
            metric(&http, "checkpoints_total") > 1.0
        });
    }
}

#[test]
fn a_half_closed_request_with_a_lower_case_scheme_is_answered() {
    let (shell, http) = (Shell::new(), free_address());
    let _service =
        serve(shell.file("secret", "open sesame"), &format!("--secret-file secret --http {http}"));
    for _ in 0..50 {
        let mut socket = connect(&http);
        socket.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nAuthorization: bearer open sesame\r\n\r\n").unwrap();
        socket.shutdown(Shutdown::Write).unwrap();
        assert!(std::io::read_to_string(socket).unwrap().starts_with("HTTP/1.1 200"));
    }
}

#[test]
fn a_cluster_talks_over_tls_and_only_to_certified_peers() {
    let shell = Shell::new();
    for name in ["ours", "other"] {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        shell
            .file(name, made.cert.pem())
            .file(&format!("{name}.key"), made.signing_key.serialize_pem());
    }
    let tls = |own: &str, trusted: &str| {
        format!("--cluster-cert {own} --cluster-key {own}.key --cluster-ca {trusted}")
    };
    shell.output("generate uniform --objects 20000 --ticks 2 --updates u --queries q");
    let run = |options: [&str; 2]| {
        shell.hosts(2);
        let common = "run --hostfile hosts --connect-timeout 3s";
        let first = shell.start(&format!("{common} --queries q {}", options[0]));
        let second = shell.start(&format!("{common} -p 1 --updates u {}", options[1]));
        [first.wait(), second.wait()]
    };
    let ours = tls("ours", "ours");
    assert!(run([&ours, &ours])[0].out == shell.output("run --updates u --queries q"));
    let [first, second] = run([&ours, &tls("other", "ours")]);
    first.assert(1, &["TLS with a caller has failed", "certificate"]);
    assert_ne!(second.status, Some(0));
    run([&tls("other", "ours"), &ours])[1].assert(2, &["TLS with process 0", "certificate"]);
    run(["", &ours])[0].assert(1, &["it wants TLS"]);
    run([&ours, ""])[0].assert(1, &["TLS with a caller has failed"]);
}
