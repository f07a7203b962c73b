//! Standing queries, the continuous self-join, and a join of two sets.

use nearflow_engine::EngineSettings;
use std::io::{BufRead, BufReader, BufWriter, Write};
use std::process::Stdio;
use std::time::{Duration, Instant};

use nearflow_engine::Controller;
use nearflow_model::{EventTime, Query, WatchCommands, Watches};
use nearflow_operators::{AnswerSet, StandingSettings};
use nearflow_spatial::Space;
use nearflow_topologies::Topology;
use nearflow_workloads::generate::Placement;

use crate::binary::nearflow;
use crate::events::{Asking, Digest, Events, PLACEMENTS, STANDARD, Workload};
use crate::memory::peak_bytes;
use crate::ours::{digest, loaded, settings};
use crate::peers::against_peers;
use crate::race::Side;

const STANDING: Workload =
    Workload { name: "standing", moves: 10_000, asking: Asking::Same, ticks: 15, ..STANDARD };
const SELF_JOIN: Workload = Workload {
    name: "self-join",
    moves: 1_000_000,
    queries: 0,
    asking: Asking::Selves,
    ticks: 5,
    ..STANDARD
};
const JOIN: Workload = Workload {
    name: "join",
    moves: 0,
    queries: 1_000_000,
    asking: Asking::Afresh,
    ticks: 5,
    ..STANDARD
};

/// Gives each tick's changes, which are summed afterwards to check them.
struct Changes(Controller, Vec<Digest>);

impl Side for Changes {
    fn name(&self) -> &'static str {
        "nearflow"
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        _: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let mut watches = Watches::new(Space::Plane);
        for (id, &[x, y]) in events.ticks[0].points.iter().enumerate().filter(|_| number == 0) {
            watches.start(&id.to_string(), Query::near(x, y).k(events.k)).unwrap();
        }
        let (updates, start) = (events.ticks[number].updates.clone(), Instant::now());
        self.0.update(updates).unwrap();
        let tick_output =
            self.0.tick(WatchCommands::of(watches).at(EventTime::END)).unwrap().wait().unwrap();
        let time = start.elapsed();
        for change in tick_output.changes.iter() {
            let (sum, object) = (
                &mut self.1[change.query.parse::<usize>().unwrap()].0,
                change.id[1..].parse().unwrap(),
            );
            *sum = if change.entered { sum.wrapping_add(object) } else { sum.wrapping_sub(object) };
        }
        Some((time, self.1.clone()))
    }
}

/// Gives each tick's answers for every object.
struct All(Controller);

impl Side for All {
    fn name(&self) -> &'static str {
        "nearflow"
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        _: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let (updates, start) = (events.ticks[number].updates.clone(), Instant::now());
        self.0.update(updates).unwrap();
        let answer_sets =
            self.0.tick(WatchCommands::tick(EventTime::END)).unwrap().wait().unwrap().answer_sets;
        let (time, mut digests) = (start.elapsed(), vec![Digest::default(); events.start.len()]);
        for (id, answer) in AnswerSet::in_order(&answer_sets)
            .into_iter()
            .map(|(answer_set, i)| answer_sets[answer_set as usize].get(i))
        {
            digests[std::str::from_utf8(&id[1..]).unwrap().parse::<usize>().unwrap()] =
                digest(answer);
        }
        Some((time, digests))
    }
}

/// Starts an engine, loads one set and asks the other, as `nearflow join` does.
struct Join(Topology);

impl Side for Join {
    fn name(&self) -> &'static str {
        "nearflow"
    }

    fn tick(
        &mut self,
        events: &Events,
        number: usize,
        _: Duration,
    ) -> Option<(Duration, Vec<Digest>)> {
        let (updates, queries, start) =
            (events.load.clone(), events.ticks[number].queries.clone(), Instant::now());
        let mut engine = Controller::start(crate::ours::on(self.0)).unwrap();
        engine.update(updates).unwrap();
        let answers = engine.ask(queries).unwrap();
        Some((start.elapsed(), answers.iter().map(digest).collect()))
    }
}

fn each_placement(workload: &Workload, run: impl Fn(&str, &Events)) {
    PLACEMENTS.into_iter().for_each(|(name, placement)| {
        run(&format!("{}, {name}", workload.name), &workload.events(placement, Space::Plane))
    });
}

pub fn standing() {
    each_placement(&STANDING, |title, events| {
        let engine = loaded(with_standing(StandingSettings::default()), events);
        against_peers(title, events, Changes(engine, vec![Digest(0, f64::NAN); STANDING.queries]));
    });
}

pub fn self_join() {
    let standing_settings = StandingSettings {
        all: Some(SELF_JOIN.k as u32),
        wants_answers: true,
        ..StandingSettings::default()
    };
    each_placement(&SELF_JOIN, |title, events| {
        _ = against_peers(title, events, All(loaded(with_standing(standing_settings), events)))
    });
}

pub fn join() {
    each_placement(&JOIN, |title, events| _ = against_peers(title, events, Join(Topology::Gorder)));
}

pub fn join_by_strips() {
    each_placement(&Workload { name: "join by dknn", ..JOIN }, |title, events| {
        _ = against_peers(title, events, Join(Topology::Dknn))
    });
}

/// The peak memory of `nearflow watch` as its ticks go by, at a tenth of the standing workload.
pub fn memory() {
    const OBJECTS: u32 = STANDING.objects / 10;
    let mut scenario =
        Workload { objects: OBJECTS, ..STANDING }.scenario(Placement::Uniform, Space::Plane);
    let mut queries = tempfile::NamedTempFile::new().unwrap();
    writeln!(queries, "x,y").unwrap();
    (0..STANDING.queries / 10)
        .map(|_| scenario.query())
        .for_each(|at| writeln!(queries, "{},{}", at.x, at.y).unwrap());
    let mut watch = nearflow();
    watch
        .args(["watch", "-w", "2", "--every", "1", "--updates", "-", "--queries"])
        .arg(queries.path());
    let mut child = watch.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = BufWriter::new(child.stdin.take().unwrap());
    let writer = std::thread::spawn(move || {
        writeln!(input, "id,time,x,y").unwrap();
        scenario.write_updates(0..OBJECTS, &mut input).unwrap();
        for _ in 0..=1000 {
            let movers = scenario.step(STANDING.moves / 10);
            scenario.write_updates(movers, &mut input).unwrap();
        }
        input.flush().unwrap();
        input
    });
    let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
    let peaks = ["100,", "500,", "1000,"].map(|tick| {
        lines.find(|line| line.starts_with(tick)).map(|_| peak_bytes(child.id()) / 1e6).unwrap()
    });
    drop((lines, writer.join()));
    child.wait().unwrap();
    println!("{:<26} peak MB after 100, 500 and 1,000 ticks: {peaks:.0?}", "memory, watch");
}

fn with_standing(standing: StandingSettings) -> EngineSettings {
    let mut settings = settings();
    settings.dataflow.standing = Some(standing);
    settings
}
