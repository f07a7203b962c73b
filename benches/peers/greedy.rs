//! How long a query for one neighbour waits beside a client that asks for too much.

use std::io::{BufRead, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use nearflow_spatial::{Point, Space};
use nearflow_workloads::generate::Placement;

use crate::events::STANDARD;
use crate::server::{Server, free_port, percentile};

const WATCHED_FOR: Duration = Duration::from_secs(5);
const EVERYWHERE: &str = r#""lon":13.4,"lat":52.5,"radius":200000"#;

/// Does its worst to a server, whose Redis port is also given.
type Demand = fn(&Server, u16);

pub fn beside_one_query() {
    let demands: [(&str, u32, Demand); 6] = [
        ("200 watches of 100,000", 100_000, wide_watches),
        ("unread answers of 9,000", 9_000, |server, _| wide_queries(server, false)),
        ("read answers of 9,000", 9_000, |server, _| wide_queries(server, true)),
        ("MULTI of 20,000 pairs", 1_000, |_, port| long_transactions(port, false)),
        ("the same, all at one place", 1_000, |_, port| long_transactions(port, true)),
        ("100,000 watches end", 1_000, followers),
    ];
    for (title, objects, demand) in demands {
        let (folder, redis_port) = (tempfile::tempdir().unwrap(), free_port());
        let server = Server::with_both_ports(folder.path(), redis_port);
        let scenario = STANDARD.scenario(Placement::Uniform, Space::Sphere);
        server.flood(&Vec::from_iter(
            (0..objects).map(|object| server.set(object, scenario.position(object))),
        ));
        let query = [
            br#"{"op":"query","lon":13.4,"lat":52.5,"k":1}"#.iter().chain(b"\n").copied().collect(),
        ];
        server.one_by_one(&query);
        let (start, mut waits) = (Instant::now(), Vec::new());
        std::thread::scope(|scope| {
            let greedy = scope.spawn(|| demand(&server, redis_port));
            while start.elapsed() < WATCHED_FOR || !greedy.is_finished() {
                waits.extend(server.one_by_one(&query));
                std::thread::sleep(Duration::from_millis(5));
            }
        });
        let status = std::fs::read_to_string(format!("/proc/{}/status", server.process.id()));
        let peak = |status: &str| {
            status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<u64>().ok()
        };
        println!(
            "{title:<26} waits {:.1} ms at the 99th percentile, {:.1} ms at most; {} MB; {:.1} s",
            percentile(waits.clone(), 99).as_secs_f64() * 1e3,
            waits.iter().max().unwrap().as_secs_f64() * 1e3,
            status.ok().as_deref().and_then(peak).unwrap_or(0) / 1024,
            start.elapsed().as_secs_f64(),
        );
    }
}

/// Sends the requests and then a ping, and reads until the ping's reply.
fn converse(server: &Server, requests: impl Iterator<Item = String>) {
    let (mut socket, requests, mut line) = (server.connect(), Vec::from_iter(requests), Vec::new());
    for run in [requests.as_slice(), &[r#"{"op":"ping"}"#.to_owned()]] {
        let mut writer = socket.get_ref().try_clone().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || writeln!(writer, "{}", run.join("\n")).unwrap());
            let mut replies = 0;
            while replies < run.len() {
                line.clear();
                assert!(socket.read_until(b'\n', &mut line).unwrap() > 0, "the client was dropped");
                replies += usize::from(line.starts_with(b"{\"ok\":true"));
            }
        });
    }
}

fn wide_watches(server: &Server, _: u16) {
    converse(server, (0..200).map(|id| format!(r#"{{"op":"watch","id":{id},{EVERYWHERE}}}"#)));
    // Their end is work too.
    std::thread::sleep(WATCHED_FOR);
}

fn wide_queries(server: &Server, reads: bool) {
    let query = format!(r#"{{"op":"query",{EVERYWHERE}}}"#);
    std::thread::scope(|scope| {
        for _ in 0..10 {
            scope.spawn(|| {
                if reads {
                    return converse(server, std::iter::repeat_n(query.clone(), 200));
                }
                let mut socket = server.connect();
                socket.get_mut().write_all(format!("{query}\n").repeat(1000).as_bytes()).unwrap();
                std::thread::sleep(WATCHED_FOR);
            });
        }
    });
}

/// At one place, every search is a tie among 99 members, and all fall to one worker.
fn long_transactions(redis_port: u16, at_one_place: bool) {
    let scenario = STANDARD.scenario(Placement::Uniform, Space::Sphere);
    let pair = |n: u32| {
        let (member, at) =
            if at_one_place { (n % 99, Point::new(1.0, 1.0)) } else { (n, scenario.position(n)) };
        let Point { x, y } = at;
        format!(
            "GEOADD k {x} {y} m{member}\r\nGEOSEARCH k FROMLONLAT {x} {y} BYRADIUS 1 km COUNT 1\r\n"
        )
    };
    let commands = format!("MULTI\r\n{}EXEC\r\nQUIT\r\n", String::from_iter((0..20_000).map(pair)));
    for _ in 0..5 {
        let mut socket = TcpStream::connect(("127.0.0.1", redis_port)).unwrap();
        socket.write_all(commands.as_bytes()).unwrap();
        assert!(std::io::read_to_string(socket).unwrap().contains("*40000\r\n"));
    }
}

fn followers(server: &Server, _: u16) {
    converse(server, (0..100_000).map(|id| format!(r#"{{"op":"watch","id":{id},"of":"nobody"}}"#)));
}
