//! Several processes on loopback. With `--features abomonation`, these run over that codec.

use std::io::Write;
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::model::{Case, Report, updates_csv};
use crate::shell::{PATIENCE, Running, Shell};

/// Writes `u0` and `u1`, each with all the reports of half of the objects.
pub fn split_updates(shell: &Shell, space: nearflow::Space, reports: &[Report]) {
    for half in 0..2 {
        let own = reports.iter().filter(|report| report.id.bytes().last().unwrap() % 2 == half);
        shell.file(&format!("u{half}"), updates_csv(space, own));
    }
}

pub fn connect(address: &str) -> TcpStream {
    let start = Instant::now();
    loop {
        match TcpStream::connect(address) {
            Ok(socket) => return socket,
            Err(cause) => assert!(start.elapsed() < PATIENCE, "{address}: {cause}"),
        }
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn two_processes_print_what_brute_force_does() {
    for (seed, topology) in (0..).zip(nearflow::Topology::ALL) {
        let (shell, case) = (Shell::new(), Case::new(seed, Some(3)));
        split_updates(&shell, case.space, &case.reports);
        shell.file("q", &case.queries).file("secret", "open sesame").hosts(2);
        let common =
            format!("run --hostfile hosts -w 2 --ttl 3 --topology {topology} --secret-file secret");
        let second = shell.start(&format!("{common} -p 1 --updates u1"));
        assert!(
            shell.output(&format!("{common} --updates u0 --queries q")) == case.answers,
            "{topology}"
        );
        second.wait().assert(0, &[]);
    }
}

fn small() -> Shell {
    let shell = Shell::new();
    shell.file("u", "id,x,y\na,3,4\n").file("q", "x,y\n0,0\n").file("sphere", "lon,lat\n0,0\n");
    shell
}

#[test]
fn a_mismatch_is_named_on_both_sides() {
    let shell = small();
    for (options, name) in [
        ("-w 2", "workers"),
        ("-w 1 --topology dknn-classic", "topology"),
        ("-w 1 --ttl 5", "ttl"),
        ("-w 1 --updates sphere", "space"),
    ] {
        shell.hosts(2);
        let second = shell.start(&format!("run --hostfile hosts -p 1 {options}"));
        shell.refuses("run --hostfile hosts -w 1 --updates u --queries q", &["process 1", name]);
        second.wait().assert(2, &["process 0", name]);
    }
}

#[test]
fn a_peer_without_the_secret_is_turned_away() {
    let shell = small();
    let hosts = shell.file("secret", "open sesame").hosts(2);
    let first =
        shell.start("run --hostfile hosts --queries q --secret-file secret --connect-timeout 3");
    shell.refuses("run --hostfile hosts -p 1", &["another secret"]);
    first.wait().assert(1, &["gave up", &hosts[1], "another secret"]);
    shell
        .file("hosts", "0.0.0.0:7001\n127.0.0.1:7002\n")
        .refuses("run --hostfile hosts --queries q", &["--insecure"]);
}

#[test]
fn junk_and_health_checks_on_the_port_do_no_harm() {
    let shell = small();
    let hosts = shell.hosts(2);
    let first = shell.start("run --hostfile hosts --updates u --queries q");
    let _silent = connect(&hosts[0]);
    drop(connect(&hosts[0]));
    for junk in [&b"GET / HTTP/1.1\r\n\r\n"[..], b"nearflow\x02\x00{}", &[0; 64]] {
        connect(&hosts[0]).write_all(junk).unwrap();
    }
    shell.output("run --hostfile hosts -p 1");
    assert!(first.wait().out.ends_with(",1,1,a,5.0\n"));
}

/// Three processes, of which the first has answered a query and waits for another.
fn idle_cluster(shell: &Shell) -> [Running; 3] {
    shell.hosts(3);
    let mut all = ["--updates u --queries -", "-p 1", "-p 2"]
        .map(|own| shell.start(&format!("run --hostfile hosts -w 1 {own}")));
    all[0].0.stdin.as_mut().unwrap().write_all(b"x,y\n0,0\n").unwrap();
    let lines = all[0].lines();
    assert_eq!([(); 2].map(|()| lines.recv_timeout(PATIENCE).unwrap())[1], ",1,1,a,5.0");
    all
}

#[cfg(unix)]
#[test]
fn every_process_names_a_peer_that_dies_or_freezes() {
    for (signal, word) in [("KILL", "lost"), ("STOP", "frozen")] {
        let shell = small();
        let [mut first, victim, mut third] = idle_cluster(&shell);
        victim.signal(signal);
        first.ended().assert(1, &["process 1", word]);
        third.ended().assert(1, &["process 1", word]);
    }
}

#[test]
fn a_bad_row_on_one_process_stops_the_others_with_its_reason() {
    let shell = small();
    shell.file("bad", "id,x,y\nb,0,oops\n").hosts(2);
    let first = shell.start("run --hostfile hosts --updates u --queries q");
    shell.refuses("run --hostfile hosts -p 1 --updates bad", &["oops"]);
    first.wait().assert(1, &["process 1", "oops"]);
}
