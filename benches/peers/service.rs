//! The JSON port beside `redis-server`, over loopback, with one client for both.

use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nearflow_spatial::Point;
use nearflow_workloads::generate::Scenario;

use crate::median_ms;
use crate::server::{
    Kind, Server, as_microseconds, as_rate, compare, is_redis_installed, loaded, percentile,
};

pub fn beside_redis() {
    if !is_redis_installed("service") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    // The query makes nearflow do the indexing that it has put off.
    let moves = |server: &Server, scenario: &mut Scenario| {
        server.flood(&server.moves(scenario, 100_000)).0
            + server.one_by_one(&server.queries(scenario, 1))[0]
    };
    let mut both = loaded(Kind::JsonPort, folder.path(), false);
    compare("pipelined moves", &mut both, as_rate(100_000), moves);
    compare("pipelined 10-NN", &mut both, as_rate(10_000), |server, scenario| {
        server.flood(&server.queries(scenario, 10_000)).0
    });
    compare("one query, median", &mut both, as_microseconds, |server, scenario| {
        percentile(server.one_by_one(&server.queries(scenario, 3_000)), 50)
    });
    compare("one query, p99 under load", &mut both, as_microseconds, |server, scenario| {
        let (load, queries, is_done) = (
            server.moves(scenario, 20_000),
            server.queries(scenario, 3_000),
            AtomicBool::new(false),
        );
        std::thread::scope(|scope| {
            // Another client sends bursts of 100 moves, at most 50,000 a second.
            scope.spawn(|| {
                let (mut socket, mut line) = (server.connect(), Vec::new());
                for burst in load
                    .chunks(100)
                    .cycle()
                    .take(100_000)
                    .take_while(|_| !is_done.load(Ordering::Relaxed))
                {
                    line.clear();
                    socket.get_mut().write_all(&burst.concat()).unwrap();
                    burst.iter().for_each(|_| server.read_reply(&mut socket, &mut line));
                    std::thread::sleep(Duration::from_millis(2));
                }
            });
            let times = server.one_by_one(&queries);
            is_done.store(true, Ordering::Relaxed);
            percentile(times, 99)
        })
    });
    drop(both);
    let mut both = loaded(Kind::JsonPort, folder.path(), true);
    compare("durable moves", &mut both, as_rate(100_000), moves);
    drop(both);
    let restart = |_| {
        let (start, server) = (Instant::now(), Server::start(Kind::JsonPort, folder.path(), true));
        server.one_by_one(&[server.query(Point::new(13.4, 52.5))]);
        start.elapsed()
    };
    println!(
        "{:<26} {:.2} s from kill -9 to the first answer",
        "restart, 1M objects",
        median_ms((0..5).map(restart).collect()) / 1e3
    );
}
