//! The standard tick on two processes of one worker, over loopback, against two threads.
//!
//! This program is the second process too. Each process takes in half of the events, and gets the
//! answers to its own queries.

use nearflow_engine::EngineSettings;
use nearflow_engine::cluster::Links;
use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nearflow_engine::Controller;
use nearflow_engine::cluster::Cluster;
use nearflow_model::{AnswerTable, BatchSlice, QueryRows, UpdateRows};
use nearflow_spatial::Space;

use crate::events::{Digest, Events, PLACEMENTS, STANDARD};
use crate::ours::{Snapshots, digest, settings};
use crate::race::{Side, race};

/// Tells this program to be the second process: the number of a placement, and both addresses.
pub const ROLE: &str = "NEARFLOW_BENCH_FOLLOWER";

struct Half {
    engine: Controller,
    process: usize,
}

impl Half {
    fn start(hosts: Vec<String>, process: usize, events: &Events) -> Self {
        let (settings, patience) =
            (EngineSettings { workers: 1, ..settings() }, Duration::from_secs(60));
        let cluster =
            Cluster { hosts, process, secret: Vec::new(), tls: None, patience, terms: Vec::new() };
        let links = Links::connect(&cluster, &settings, Some(Space::Plane)).unwrap();
        let mut half = Self {
            engine: Controller::start_in(settings, Some(Box::new(links))).unwrap(),
            process,
        };
        half.tick((half.share(UpdateRows::of(events.load.clone()).into()), QueryRows::default()));
        half
    }

    fn share(&self, all: BatchSlice<UpdateRows>) -> BatchSlice<UpdateRows> {
        let length = all.rows.len() / 2;
        all.with_rows(self.process * length..(self.process + 1) * length)
    }

    fn prepare(&self, events: &Events, number: usize) -> (BatchSlice<UpdateRows>, QueryRows) {
        let tick = &events.ticks[number];
        let mut queries = QueryRows::of(tick.queries.clone());
        queries.rows =
            queries.rows.chunks(tick.points.len() / 2).nth(self.process).unwrap().to_vec();
        (self.share(UpdateRows::of(tick.updates.clone()).into()), queries)
    }

    fn tick(&mut self, (updates, queries): (BatchSlice<UpdateRows>, QueryRows)) -> AnswerTable {
        self.engine.send(updates).unwrap();
        self.engine.next_stage().unwrap();
        let pending = self.engine.submit_rows(queries).unwrap();
        self.engine.next_stage().unwrap();
        pending.wait().unwrap()
    }
}

/// A byte each way marks the steps of a tick: get ready, and go.
pub fn follow(role: &str) {
    let words: Vec<String> = role.split(' ').map(str::to_owned).collect();
    let events = STANDARD.events(PLACEMENTS[words[0].parse::<usize>().unwrap()].1, Space::Plane);
    let mut half = Half::start(words[1..].to_vec(), 1, &events);
    let wait = || std::io::stdin().read_exact(&mut [0]).unwrap();
    for number in 0..events.ticks.len() {
        wait();
        let work = half.prepare(&events, number);
        println!();
        wait();
        let _answers = half.tick(work);
        println!();
    }
    half.engine.finish().unwrap();
}

struct Pair<'a>(&'a mut Half, &'a mut Child);

impl Pair<'_> {
    /// Runs `work` while the follower takes its next step.
    fn together<T>(&mut self, work: impl FnOnce(&mut Half) -> T) -> T {
        self.1.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
        let outcome = work(self.0);
        self.1.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
        outcome
    }
}

impl Side for Pair<'_> {
    fn name(&self) -> &'static str {
        "two processes"
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        _: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let (work, start) = (self.together(|half| half.prepare(events, number)), Instant::now());
        let answers = self.together(|half| half.tick(work));
        Some((start.elapsed(), answers.iter().map(digest).collect()))
    }
}

/// Keeps only the answers that the first process has, so that the race can compare them.
struct Threads<'a>(Snapshots<'a>);

impl Side for Threads<'_> {
    fn name(&self) -> &'static str {
        "two threads"
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        limit: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let (time, digests) = self.0.tick(events, number, limit)?;
        Some((time, digests[..digests.len() / 2].to_vec()))
    }
}

pub fn against_threads() {
    for (number, (name, placement)) in PLACEMENTS.into_iter().enumerate() {
        let events = STANDARD.events(placement, Space::Plane);
        let free = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let hosts = free.map(|port| port.local_addr().unwrap().to_string());
        let mut follower = Command::new(std::env::current_exe().unwrap());
        follower.env(ROLE, format!("{number} {}", hosts.join(" ")));
        let mut child = follower.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut half = Half::start(hosts.into(), 0, &events);
        let sides: Vec<Box<dyn Side>> = vec![
            Box::new(Threads(Snapshots::new(settings(), &events))),
            Box::new(Pair(&mut half, &mut child)),
        ];
        let times = race(&events, sides, 1);
        // The follower ends only once this process has finished too.
        half.engine.finish().unwrap();
        assert!(child.wait().unwrap().success());
        let (title, threads, processes) = (format!("processes, {name}"), times[0].1, times[1].1);
        println!(
            "{title:<26} threads {threads:.2} ms, processes {processes:.2} ms: {:.2} times as long",
            processes / threads
        );
    }
}
