//! Three replicas on loopback: their rate beside one durable process, their elections under load, and failover.

use std::io::{BufRead, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use nearflow_spatial::{Point, Space};
use nearflow_workloads::generate::{Placement, Scenario};
use serde_json::Value;

use crate::events::STANDARD;
use crate::median_ms;
use crate::server::{Kind, Server, as_rate, free_port};

const MOVES: usize = 500_000;
const BLOWS: usize = 10;

fn start(folder: &Path, number: usize) -> Server {
    Server::with_options(
        folder,
        &format!("--resp off --replicas replicas -r {number} --data data{number}"),
    )
}

/// Sends a request until it is taken.
fn insist(server: &Server, request: &[u8]) -> Value {
    let attempt = |_| {
        let (mut socket, mut line) = (server.connect(), String::new());
        socket.get_mut().write_all(request).and_then(|()| socket.read_line(&mut line)).ok()?;
        line.parse().ok().filter(|reply: &Value| reply["ok"] == true)
    };
    (0..1000).find_map(attempt).expect("the replicas take a request")
}

fn status(server: &Server) -> Value {
    insist(server, b"{\"op\":\"status\"}\n")
}

/// Waits until all are current.
fn leader(group: &[Server]) -> usize {
    loop {
        group
            .iter()
            .for_each(|replica| drop(insist(replica, &replica.query(Point::new(13.4, 52.5)))));
        if let Some(leader) = group.iter().position(|replica| status(replica)["role"] == "leader") {
            return leader;
        }
    }
}

/// Until every one of the `servers` has indexed them.
fn time_moves(servers: &[Server], taker: usize, scenario: &mut Scenario) -> Duration {
    let (moves, query) =
        (servers[taker].moves(scenario, MOVES), servers[taker].query(scenario.query()));
    let (sent, start) = (servers[taker].flood(&moves).0, Instant::now());
    servers.iter().for_each(|server| drop(insist(server, &query)));
    sent + start.elapsed()
}

fn signal(server: &Server, name: &str) {
    let kill = format!("kill -{name} {}", server.process.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}

pub fn beside_one_process() {
    let folder = tempfile::tempdir().unwrap();
    let lines = [(); 3].map(|()| format!("127.0.0.1:{}\n", free_port()));
    std::fs::write(folder.path().join("replicas"), lines.concat()).unwrap();
    let (alone, mut group) = (
        [Server::start(Kind::JsonPort, folder.path(), true)],
        [0, 1, 2].map(|n| start(folder.path(), n)),
    );
    let (mut scenario, first) =
        (STANDARD.scenario(Placement::Uniform, Space::Sphere), leader(&group));
    let load = Vec::from_iter(
        (0..STANDARD.objects).map(|object| alone[0].set(object, scenario.position(object))),
    );
    [&alone[0], &group[first]].into_iter().for_each(|server| drop(server.flood(&load)));

    let sides: [(&[Server], usize); 3] = [(&alone, 0), (&group, first), (&group, (first + 1) % 3)];
    let turns =
        [(); 7].map(|()| sides.map(|(servers, taker)| time_moves(servers, taker, &mut scenario)));
    let [one, by_leader, by_follower] =
        [0, 1, 2].map(|side| median_ms(turns.iter().map(|turn| turn[side]).collect()));
    for (title, three) in
        [("moves, to the leader", by_leader), ("moves, to a follower", by_follower)]
    {
        let [alone, replicas] = [one, three].map(as_rate(MOVES));
        println!(
            "{title:<26} replicas {replicas:>11}   one process {alone:>11}   {:.2} of the rate",
            one / three
        );
    }
    drop(alone);

    let elections = |group: &[Server]| {
        group.iter().map(|replica| status(replica)["elections"].as_u64().unwrap()).max().unwrap()
    };
    let (before, begun) = (elections(&group), Instant::now());
    let moved: usize = std::thread::scope(|scope| {
        let clients = group.each_ref().map(|replica| {
            let mut requests = replica.moves(&mut scenario, 200_000);
            requests.extend(replica.queries(&mut scenario, 1_000));
            let floods = (0..).take_while(move |_| begun.elapsed() < Duration::from_secs(60));
            scope.spawn(move || floods.map(|_| drop(replica.flood(&requests))).count() * 200_000)
        });
        clients.into_iter().map(|client| client.join().unwrap()).sum()
    });
    println!(
        "{:<26} {} elections, in {moved} moves to all three",
        "a minute of full load",
        elections(&group) - before
    );

    for (title, name) in [("failover, kill -9", "KILL"), ("failover, a freeze", "STOP")] {
        let gaps = [(); BLOWS].map(|()| {
            let struck = leader(&group);
            let (next, begun) = (&group[(struck + 1) % 3], Instant::now());
            signal(&group[struck], name);
            insist(next, &next.set(0, Point::new(13.4, 52.5)));
            let gap = begun.elapsed();
            signal(&group[struck], "CONT");
            if name == "KILL" {
                group[struck].process.wait().unwrap();
                group[struck] = start(folder.path(), struck);
            }
            gap
        });
        let longest = gaps.iter().max().unwrap().as_secs_f64();
        println!(
            "{title:<26} median {:.2} s   longest of {BLOWS} {longest:.2} s",
            median_ms(gaps.into()) / 1e3
        );
    }
}
