//! The Redis port beside Redis, where moves and queries take turns: pipelined, and from clients
//! that await each reply.

use std::time::{Duration, Instant};

use nearflow_workloads::generate::Scenario;

use crate::server::{
    Both, Kind, RADIUS_M, Server, as_microseconds, as_rate, compare, is_redis_installed, loaded,
    percentile,
};

/// Redis rounds positions to a grid of about 0.6 m.
const TOLERANCE_M: f64 = 0.7;

/// `queries` times, `moves` moves and then a query. No object moves twice.
fn requests(
    server: &Server,
    scenario: &mut Scenario,
    moves: usize,
    queries: usize,
) -> Vec<Vec<u8>> {
    let mut moved = server.moves(scenario, moves * queries).into_iter();
    let turn = |query| moved.by_ref().take(moves).chain([query]).collect::<Vec<_>>();
    server.queries(scenario, queries).into_iter().flat_map(turn).collect()
}

/// The distances of each search among some replies.
fn distances(replies: &[u8]) -> Vec<Vec<f64>> {
    let (mut lines, mut answers) = (str::from_utf8(replies).unwrap().lines(), Vec::new());
    while let Some(line) = lines.next() {
        if let Some(count) = line.strip_prefix('*') {
            // A neighbour is a header, and then a length and a text for its id and for its
            // distance.
            let distance = |_| lines.nth(4).unwrap().parse::<f64>().unwrap();
            answers.push((0..count.parse::<usize>().unwrap()).map(distance).collect());
        }
    }
    answers
}

fn assert_agree(ours: &[u8], theirs: &[u8]) {
    let [ours, theirs] = [ours, theirs].map(distances);
    assert!(!ours.is_empty() && ours.len() == theirs.len());
    for (a, b) in ours.iter().zip(&theirs) {
        // A neighbour at the rim may be outside it on the other side.
        let at = |answer: &[f64], rank: usize| answer.get(rank).copied().unwrap_or(RADIUS_M);
        let is_alike = (0..10).all(|rank| (at(a, rank) - at(b, rank)).abs() < TOLERANCE_M);
        assert!(is_alike, "{a:?}, but Redis has {b:?}");
    }
}

pub fn mixed() {
    if !is_redis_installed("mixed") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let mut both = loaded(Kind::RedisPort, folder.path(), false);
    for moves in [1, 10] {
        let (title, mut ours) = (format!("mixed, a query in {}", moves + 1), None);
        let ratio =
            compare(&title, &mut both, as_rate((moves + 1) * 10_000), |server, scenario| {
                let (time, replies) = server.flood(&requests(server, scenario, moves, 10_000));
                match ours.take() {
                    None => ours = Some(replies),
                    Some(ours) => assert_agree(&ours, &replies),
                }
                time
            });
        crate::plot::record(&title, ratio);
    }
}

/// Runs `count` clients that each send `each` requests, one in ten a query. Returns the whole time,
/// and that of each query.
fn crowd(
    server: &Server,
    scenario: &mut Scenario,
    count: usize,
    each: usize,
) -> (Duration, Vec<Duration>) {
    let mut all = requests(server, scenario, 9, count * each / 10);
    // Clients that all asked at the same point of their turns would fall into step.
    all.chunks_mut(10)
        .enumerate()
        .for_each(|(turn, ten)| ten.swap(9, (turn * turn / 7 + turn) % 10));
    let (start, is_query) = (Instant::now(), |request: &[u8]| !request.starts_with(b"*5\r"));
    let times: Vec<_> = std::thread::scope(|scope| {
        let clients: Vec<_> =
            all.chunks(each).map(|own| scope.spawn(|| server.one_by_one(own))).collect();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    let queries = all.iter().zip(times).filter(|(request, _)| is_query(request));
    (start.elapsed(), queries.map(|(_, time)| time).collect())
}

pub fn clients() {
    if !is_redis_installed("clients") {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let mut both = loaded(Kind::RedisPort, folder.path(), false);
    let mut row =
        |title: &str, show: &dyn Fn(f64) -> String, run: fn(&Server, &mut Scenario) -> Duration| {
            crate::plot::record(title, compare(title, &mut both, show, run));
            assert_hold_the_same(&mut both);
        };
    row("one client, queries alone", &as_microseconds, |server, scenario| {
        percentile(server.one_by_one(&server.queries(scenario, 5_000)), 50)
    });
    row("one client, a query in 10", &as_rate(10_000), |server, scenario| {
        crowd(server, scenario, 1, 10_000).0
    });
    row("50 clients", &as_rate(100_000), |server, scenario| crowd(server, scenario, 50, 2_000).0);
    row("50 clients, 99th percentile", &as_microseconds, |server, scenario| {
        percentile(crowd(server, scenario, 50, 1_000).1, 99)
    });
    idle(&both[0].0);
}

/// Clients that race have no one order, so the answers are compared once they are done.
fn assert_hold_the_same(both: &mut Both) {
    let [ours, theirs] =
        both.each_mut().map(|(server, scenario)| server.flood(&server.queries(scenario, 5_000)).1);
    assert_agree(&ours, &theirs);
}

/// The share of a core that the server uses while no one asks anything, as Linux counts it.
fn idle(server: &Server) {
    let used_ns = || -> Option<f64> {
        let threads = std::fs::read_dir(format!("/proc/{}/task", server.process.id())).ok()?;
        let times = threads
            .map(|thread| std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok());
        times.map(|line| line?.split(' ').next()?.parse::<f64>().ok()).sum()
    };
    let before = used_ns();
    std::thread::sleep(Duration::from_secs(5));
    if let Some((before, after)) = before.zip(used_ns()) {
        println!("{:<26} nearflow uses {:.2}% of a core", "idle", (after - before) / 5e7);
    }
}
