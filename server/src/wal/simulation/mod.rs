//! The log, its checkpoints and its recovery, for one to three processes, over faulty disks.
//!
//! After each restart, the state must be that of the acknowledged commits, with or without each
//! commit whose sync had not returned. `NEARFLOW_FAULTS` sets how many faults to run through.

mod faulty_disk;

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use nearflow_model::flat::Sparse;
use nearflow_model::{Arrival, EventTime, SteadyTime, Time, Update, UpdateRows};
use nearflow_spatial::Space;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use super::checkpoint::CheckpointJob;
use super::commit::Stamp;
use super::disk::Disk;
use super::exchange::ShareExchange;
use super::identity::Identity;
use super::log::Wal;
use super::log_file::AppendError;
use super::recovery::{DataFolder, Recovered};
use faulty_disk::FaultyDisk;

/// Every stage takes a second. Deletes are remembered for this many.
const SPAN: i64 = 20;

/// One update, with times in seconds.
#[derive(Clone, Copy, Debug)]
struct ModelUpdate {
    id: u8,
    /// None for a delete.
    x: Option<u32>,
    date: Option<i64>,
    arrived: i64,
}

/// The rule of `docs/service.md`, written without the code under test. By id: the last update's
/// position, date and arrival.
#[derive(Clone, Debug, Default)]
struct ModelState(BTreeMap<u8, (Option<u32>, i64, i64)>);

impl ModelState {
    fn apply(&mut self, updates: &[ModelUpdate]) {
        for &ModelUpdate { id, x, date, arrived } in updates {
            let is_ignored = self.0.get(&id).is_some_and(|&(last_x, last_date, last_arrived)| {
                let is_forgotten = last_x.is_none() && arrived - last_arrived > SPAN;
                date.is_some_and(|date| date < last_date) && !is_forgotten
            });
            if !is_ignored {
                self.0.insert(id, (x, date.unwrap_or(arrived), arrived));
            }
        }
    }

    /// The objects that are present at `now`, and the deletes that still count.
    fn at(&self, now: i64) -> Vec<(u8, Option<u32>, i64)> {
        let known =
            self.0.iter().filter(|(_, (x, _, arrived))| x.is_some() || now - arrived <= SPAN);
        known.map(|(&id, &(x, date, _))| (id, x, date)).collect()
    }

    fn of(all: &[Recovered]) -> Self {
        let (mut state, seconds) =
            (Self::default(), |time: EventTime| (time.as_nanos() / 1_000_000_000) as i64);
        for updates in all.iter().map(|own| &own.updates) {
            for (row, update) in updates.rows.iter().enumerate() {
                let id = updates.arena.str(&update.id).trim().parse().unwrap();
                let x = update.at.exists().then_some(update.at.x as u32);
                let last =
                    (x, seconds(update.time), seconds(updates.deadlines.at(row).to_event_time()));
                assert!(state.0.insert(id, last).is_none(), "object {id} has two owners");
            }
        }
        state
    }
}

fn stamp(stage: u64, second: i64) -> Stamp {
    let time = EventTime::from_secs(second);
    let now = SteadyTime::nearest(time);
    Stamp { stage, now, arrival: Arrival::new(time, now, Duration::from_secs(SPAN as u64)) }
}

fn rows(updates: &[ModelUpdate], stamp: Stamp) -> UpdateRows {
    let mut rows = UpdateRows::default();
    for (row, &ModelUpdate { id, x, date, arrived }) in updates.iter().enumerate() {
        // Some ids are long, so that commits span sectors.
        let id = format!("{id:width$}", width = usize::from(id % 4) * 60);
        let update = x.map_or(Update::delete(&id), |x| Update::place(&id, x.into(), 1.0));
        rows.push_checked(update.time(Time::from_secs(date.unwrap_or(arrived))), Space::Plane)
            .unwrap();
        rows.arrivals.put(row, date.map_or(Arrival::UNDATED, |_| stamp.arrival));
        rows.deadlines.put(row, x.map_or(stamp.now, |_| SteadyTime::NONE));
    }
    rows
}

type Share = Option<Vec<u8>>;

/// A process's channels to all. Dropping them is how the others hear that it has stopped.
struct ChannelExchange(Vec<Sender<Share>>, Mutex<Vec<Receiver<Share>>>);

impl ShareExchange for ChannelExchange {
    fn swap(&self, shares: Option<Vec<Vec<u8>>>) -> io::Result<Option<Vec<Vec<u8>>>> {
        for (process, sender) in self.0.iter().enumerate() {
            let _ = sender.send(shares.as_ref().map(|shares| shares[process].clone()));
        }
        let heard: Result<Vec<_>, _> = self.1.lock().unwrap().iter().map(Receiver::recv).collect();
        Ok(heard.map_err(io::Error::other)?.into_iter().collect())
    }
}

/// Runs `work` for each process at once.
fn on_all<T: Send, R: Send>(
    each: Vec<T>,
    work: impl Fn(T, &dyn ShareExchange) -> io::Result<R> + Sync,
) -> Vec<io::Result<R>> {
    let mut exchanges =
        Vec::from_iter(each.iter().map(|_| ChannelExchange(Vec::new(), Mutex::default())));
    for (from, to) in (0..each.len()).flat_map(|from| (0..each.len()).map(move |to| (from, to))) {
        let (sender, receiver) = channel();
        exchanges[from].0.push(sender);
        exchanges[to].1.get_mut().unwrap().push(receiver);
    }
    std::thread::scope(|scope| {
        let work = &work;
        let spawn = |(own, exchange)| scope.spawn(move || work(own, &exchange as &ChannelExchange));
        let threads = Vec::from_iter(each.into_iter().zip(exchanges).map(spawn));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

struct Simulation {
    random: SmallRng,
    disks: Vec<FaultyDisk>,
    second: i64,
    state: ModelState,
    /// The commits of the last stage, in order, and whether each is sure to be on disk.
    last_stage: Vec<(Vec<ModelUpdate>, bool)>,
}

impl Simulation {
    fn new(seed: u64, processes: u64) -> Self {
        let disks = (0..processes).map(|process| FaultyDisk::new(seed * 4 + process)).collect();
        let (state, last_stage) = Default::default();
        Self { random: SmallRng::seed_from_u64(seed), disks, second: 1_000_000, state, last_stage }
    }

    fn faults(&self) -> usize {
        self.disks.iter().map(|disk| disk.state().faults).sum()
    }

    fn recover(&self) -> io::Result<Vec<Recovered>> {
        let recovered =
            on_all(self.disks.iter().enumerate().collect(), |(process, disk), exchange| {
                let wanted = Identity::new(Space::Plane, (process, self.disks.len()));
                let folder = DataFolder::on(Arc::new(disk.clone()), wanted, 3000)?;
                folder.recover(
                    exchange,
                    EventTime::from_secs(self.second),
                    Duration::from_secs(SPAN as u64),
                    0,
                )
            });
        recovered.into_iter().collect()
    }

    /// Stops all, with or without the power, and starts them until that succeeds. Only a fault may
    /// make a start fail.
    fn restart(&mut self, fault_rate: f64) -> Vec<Recovered> {
        loop {
            for mut disk in self.disks.iter().map(FaultyDisk::state) {
                if self.random.random_bool(0.5) {
                    disk.lose_power();
                }
                (disk.is_dead, disk.fault_rate) =
                    (false, fault_rate * self.random.random_range(0..2) as f64);
            }
            let faults = self.faults();
            let is_faultless = self.disks.iter().all(|disk| disk.state().fault_rate == 0.0);
            match self.recover() {
                Ok(all) => return all,
                Err(cause) => assert!(!is_faultless || self.faults() > faults, "{cause}"),
            }
        }
    }

    /// Settles which of the last stage's commits have lasted.
    fn check(&mut self, all: &[Recovered]) {
        let (found, last_stage) =
            (ModelState::of(all).at(self.second), std::mem::take(&mut self.last_stage));
        let outcome = |lasted: usize| {
            let mut state = self.state.clone();
            for (i, (updates, is_sure)) in last_stage.iter().enumerate() {
                if *is_sure || lasted >> i & 1 == 1 {
                    state.apply(updates);
                }
            }
            state
        };
        let state =
            (0..1 << last_stage.len()).map(outcome).find(|state| state.at(self.second) == found);
        self.state = state.unwrap_or_else(|| {
            panic!("found {found:?}\nafter {:?}\nand {last_stage:?}", self.state)
        });
    }

    /// False once a disk has failed.
    fn run_stage(&mut self, logs: &mut [Wal], stage: u64) -> bool {
        self.second += 1;
        let (random, arrived, mut is_running) = (&mut self.random, self.second, true);
        let stamp = stamp(stage, arrived);
        for log in logs {
            let count = [0, 1, 2, 12][random.random_range(0..4)];
            let update = |_| ModelUpdate {
                id: random.random_range(0..40),
                x: random.random_bool(0.6).then(|| random.random()),
                date: random.random_bool(0.5).then(|| arrived + random.random_range(-100..30)),
                arrived,
            };
            let updates = Vec::from_iter((0..count).map(update));
            let appended = match count {
                0 if random.random_bool(0.99) => continue,
                0 => log.try_room(),
                _ => log.append(stamp, &rows(&updates, stamp)).map(drop),
            };
            if !matches!(appended, Err(AppendError::NotWritten(_))) {
                is_running &= appended.is_ok();
                self.last_stage.push((updates, appended.is_ok()));
            }
        }
        if is_running {
            self.last_stage.drain(..).for_each(|(updates, _)| self.state.apply(&updates));
        }
        is_running
    }

    /// Runs until a process stops, or for so many stages.
    fn serve(&mut self, all: Vec<Recovered>, stages: u64) {
        let first = all[0].stage + 1;
        let (mut logs, mut jobs) = (Vec::from_iter(all.into_iter().map(|own| own.log)), Vec::new());
        for stage in first..first + stages {
            if !self.run_stage(&mut logs, stage) {
                return;
            }
            if jobs.is_empty() && logs.iter().any(Wal::is_checkpoint_due) {
                jobs.extend(
                    logs.iter_mut().map(|log| log.begin_checkpoint(stamp(stage, self.second))),
                );
            }
            if !jobs.is_empty() && self.random.random_bool(0.4) {
                let outcomes = on_all(std::mem::take(&mut jobs), CheckpointJob::run);
                for (log, outcome) in logs.iter_mut().zip(outcomes) {
                    outcome.into_iter().for_each(|checkpoint| log.end_checkpoint(checkpoint));
                }
            }
        }
    }

    fn live(&mut self, fault_rate: f64, stages: u64) {
        let all = self.restart(fault_rate);
        self.check(&all);
        self.disks.iter().for_each(|disk| disk.state().fault_rate = fault_rate);
        self.serve(all, stages);
    }
}

#[test]
fn no_fault_loses_or_revives_what_was_acknowledged() {
    let wanted = std::env::var("NEARFLOW_FAULTS").map_or(2000, |count| count.parse().unwrap());
    let mut faults = 0;
    for seed in 0.. {
        println!("seed {seed}, after {faults} faults");
        let mut simulation = Simulation::new(seed, 1 + seed % 3);
        (0..20).for_each(|_| simulation.live([0.03, 0.005][seed as usize % 2], 60));
        simulation.live(0.0, 0);
        assert!(
            simulation.disks.iter().all(|disk| !disk.list().unwrap().concat().contains("partial"))
        );
        faults += simulation.faults();
        if faults >= wanted {
            break;
        }
    }
}

#[test]
fn any_subset_of_a_folder_is_refused_or_is_whole() {
    // The second stops with two logs, before it has written their checkpoint.
    for rotations in 0..2 {
        let build = || {
            let mut simulation = Simulation::new(7, 1);
            simulation.live(0.0, 50);
            let mut all = simulation.restart(0.0);
            for _ in 0..rotations {
                let stamp = stamp(all[0].stage, simulation.second);
                drop(all[0].log.begin_checkpoint(stamp));
            }
            all[0].log.least_log_bytes = u64::MAX;
            simulation.serve(all, 5);
            simulation
        };
        let names = build().disks[0].list().unwrap();
        assert!(names.len() >= 3 + rotations && names[0].starts_with("checkpoint"), "{names:?}");
        for kept in 1..1_usize << names.len() {
            let mut simulation = build();
            let lost = names.iter().enumerate().filter(|(i, _)| kept >> i & 1 == 0);
            lost.for_each(|(_, name)| simulation.disks[0].remove(name).unwrap());
            let before = simulation.disks[0].state().names.clone();
            match simulation.recover() {
                Ok(all) => simulation.check(&all),
                Err(_) => assert_eq!(simulation.disks[0].state().names, before),
            }
            assert_eq!(simulation.recover().is_ok(), kept.count_ones() as usize == names.len());
        }
    }
}

#[test]
fn only_the_last_commit_can_pass_for_torn() {
    for (lost, is_zeroed) in [(1, true), (2, true), (3, true), (1, false), (2, false)] {
        let mut simulation = Simulation::new(0, 1);
        let (mut log, disk) = (simulation.restart(0.0).remove(0).log, simulation.disks[0].clone());
        let update = ModelUpdate { id: 0, x: Some(1), date: None, arrived: 1 };
        let append =
            |stage| log.append(stamp(stage, 1), &rows(&[update], stamp(stage, 1))).unwrap();
        let bytes = (1..=4).map(append).last().unwrap() * lost;
        let length = disk.read("log-00000000", u64::MAX).unwrap().len();
        let (mut file, start) =
            (disk.open("log-00000000", false).unwrap(), (length - bytes) as u64);
        if is_zeroed { file.write_at(start, &vec![0; bytes]) } else { file.set_len(start) }
            .unwrap();
        let refusal = simulation.recover().err().map(|cause| cause.to_string());
        assert_eq!(refusal.is_some_and(|text| text.contains("log-00000000 is damaged")), lost > 1);
    }
}

#[test]
fn a_clusters_folders_do_not_grow_with_the_ids_that_have_gone() {
    let mut simulation = Simulation::new(0, 2);
    let mut logs = Vec::from_iter(simulation.restart(0.0).into_iter().map(|own| own.log));
    for stage in 1..2000 {
        // One process places an object, and the other deletes it.
        let (id, stamp) = (stage.to_string(), stamp(stage, stage as i64));
        for (log, update) in
            logs.iter_mut().zip([Update::place(&id, 0.0, 0.0), Update::delete(&id)])
        {
            let mut rows = UpdateRows::default();
            rows.push_checked(update.time(Time::from_secs(1)), Space::Plane).unwrap();
            rows.deadlines.extend((!rows.rows[0].at.exists()).then_some(stamp.now));
            log.append(stamp, &rows).unwrap();
        }
        if logs.iter().any(Wal::is_checkpoint_due) {
            let jobs = logs.iter_mut().map(|log| log.begin_checkpoint(stamp)).collect();
            for (log, checkpoint) in logs.iter_mut().zip(on_all(jobs, CheckpointJob::run)) {
                log.end_checkpoint(checkpoint.unwrap());
            }
        }
    }
    let bytes = |disk: &FaultyDisk| -> usize {
        disk.list().unwrap().iter().map(|name| disk.read(name, u64::MAX).unwrap().len()).sum()
    };
    assert!(simulation.disks.iter().all(|disk| bytes(disk) < 5000));
    assert!(
        simulation
            .restart(0.0)
            .iter()
            .flat_map(|own| &own.updates.rows)
            .all(|row| !row.at.exists())
    );
}
