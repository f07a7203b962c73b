//! Clients' histories under seeded faults, checked for linearizability.
//!
//!     FAULTS=1000 SEED=7 cargo test --release --test e2e under_all_faults -- --ignored --nocapture

use std::collections::{BTreeMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::sleep;
use std::time::{Duration, Instant};

use porcupine_rs::{Model, Operation, check_operations};
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use super::group::{Group, try_connect};
use super::proxy::Network;
use crate::clocks::{set_clock, use_clock};
use crate::model::Random;
use crate::service::set;
use crate::shell::Running;

/// Each object is a register, which holds its x. No two writes have the same.
#[derive(Clone)]
struct Register;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Access {
    Write(u64),
    Read(Option<u64>),
}

impl Model for Register {
    type State = Option<u64>;
    type Op = Access;
    type Metadata = ();

    fn init() -> Option<u64> {
        None
    }

    fn step(state: &Option<u64>, access: &Access) -> (bool, Option<u64>) {
        match *access {
            Access::Write(value) => (true, Some(value)),
            Access::Read(value) => (value == *state, value),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Fate {
    Answered,
    Retry,
    Lost,
}

#[derive(Clone, Copy)]
struct Call {
    object: u64,
    access: Access,
    sent: i64,
    ended: i64,
    fate: Fate,
}

fn read(object: u64) -> Value {
    json!({"op": "query", "x": 0, "y": 0, "kind": object.to_string()})
}

fn value_of(reply: &Value) -> Access {
    Access::Read(reply["neighbors"][0]["distance"].as_f64().map(|x| x as u64))
}

/// Reads and writes the two objects of the moment, so that each object's history stays short.
fn converse(address: &str, number: u64, start: Instant, is_over: &AtomicBool) -> Vec<Call> {
    let (mut random, mut calls, mut client) = (Random::seed_from_u64(number), Vec::new(), None);
    while !is_over.load(SeqCst) {
        sleep(Duration::from_millis(random.random_range(0..12)));
        client = client.or_else(|| try_connect(address));
        let Some(connection) = &mut client else { continue };
        let object = start.elapsed().as_secs() / 5 * 2 + random.random_range(0..2);
        let value = random.random_bool(0.4).then_some(calls.len() as u64 * 10 + number);
        let mut request =
            value.map_or(read(object), |value| set(&object.to_string(), value as f64));
        request["kind"] = object.to_string().into();
        let (sent, reply) = (start.elapsed().as_nanos() as i64, connection.try_call(&request));
        let fate = match &reply {
            None => Fate::Lost,
            Some(reply) if reply["ok"] == true => Fate::Answered,
            Some(reply) if reply["retry"] == true => Fate::Retry,
            Some(reply) => panic!("{request}: {reply}"),
        };
        let access = value.map_or(value_of(&reply.unwrap_or_default()), Access::Write);
        calls.push(Call { object, access, sent, ended: start.elapsed().as_nanos() as i64, fate });
        client.take_if(|_| fate == Fate::Lost);
    }
    calls
}

/// A write without an acknowledgement matters only if it was read. Then one that was refused must have taken effect
/// before any that was sent later and acknowledged.
fn is_linearizable(calls: &[Call]) -> bool {
    let answered = || calls.iter().filter(|call| call.fate == Fate::Answered);
    let seen: HashSet<u64> = answered()
        .filter_map(|call| if let Access::Read(value) = call.access { value } else { None })
        .collect();
    let mut histories = BTreeMap::<u64, Vec<Operation<Register>>>::new();
    for &Call { object, access, sent, ended, fate } in calls {
        let later =
            answered().filter(|call| call.sent > ended && matches!(call.access, Access::Write(_)));
        let return_time = match (fate, access) {
            (Fate::Answered, _) => ended,
            (Fate::Retry, Access::Write(value)) if seen.contains(&value) => {
                later.map(|call| call.ended).min().unwrap_or(i64::MAX)
            }
            (Fate::Lost, Access::Write(value)) if seen.contains(&value) => i64::MAX,
            _ => continue,
        };
        let operation =
            Operation { client_id: None, call_time: sent, return_time, op: access, metadata: None };
        histories.entry(object).or_default().push(operation);
    }
    histories.values().all(|history| check_operations(history))
}

/// Has a read give a value that was overwritten before it was sent.
fn plant_stale_read(calls: &mut [Call]) {
    let after = |earlier: Call, is_write: bool| {
        let follows = move |call: &Call| {
            (call.object, call.fate) == (earlier.object, Fate::Answered)
                && call.sent > earlier.ended
        };
        calls
            .iter()
            .position(|call| follows(call) && matches!(call.access, Access::Write(_)) == is_write)
    };
    let mut writes = calls.iter().filter(|call| call.fate == Fate::Answered);
    let stale = writes.find_map(|&old| match old.access {
        Access::Write(value) => Some((after(calls[after(old, true)?], false)?, value)),
        Access::Read(_) => None,
    });
    let (read, value) = stale.unwrap();
    calls[read].access = Access::Read(Some(value));
}

struct Faults {
    group: Group,
    network: Network,
    random: Random,
    has_clocks: bool,
}

impl Faults {
    fn start(&mut self, n: usize) {
        let mut command = self.group.command(n);
        if self.has_clocks {
            use_clock(&mut command, &self.group.shell, &format!("clock{n}"));
        }
        self.group.members[n].process = Some(Running(command.spawn().unwrap()));
    }

    /// One fault, from its start to its end. Most hit the leader, and some outlast every timeout.
    fn strike(&mut self) -> &'static str {
        let random = &mut self.random;
        let (kind, is_long) = (
            random.random_range(0..if self.has_clocks { 12 } else { 10 }),
            random.random_ratio(1, 25),
        );
        let span =
            Duration::from_millis(if is_long { 4500 } else { random.random_range(20..1100) });
        let (any, hits_leader, step) =
            (random.random_range(0..3), random.random_bool(0.7), random.random_range(1..3));
        let n = if hits_leader { self.group.leader() } else { any };
        let other = (n + step) % 3;
        let name = match kind {
            0..4 => {
                let (name, killed) = match kind {
                    3 if step == 1 => ("kills of all", vec![0, 1, 2]),
                    3 => ("kills of two", vec![n, other]),
                    _ => ("kills", vec![n]),
                };
                killed.iter().for_each(|&n| self.group.kill(n));
                sleep(span);
                killed.into_iter().for_each(|n| self.start(n));
                return name;
            }
            4..6 => {
                self.group.signal(n, "STOP");
                sleep(span);
                self.group.signal(n, "CONT");
                return "freezes";
            }
            6..8 => {
                self.network.isolate(n);
                "partitions"
            }
            8 => {
                self.network.cut([(n, other), (other, n)]);
                "cuts of one link"
            }
            9 => {
                self.network.cut((0..3).map(|from| (from, n)));
                "cuts of one direction"
            }
            _ => {
                let offset = ["+0", "+1d", "-1d", "+30", "-30"][self.random.random_range(0..5)];
                set_clock(&self.group.shell, &format!("clock{n}"), offset);
                return "clock steps";
            }
        };
        sleep(span);
        self.network.cut([]);
        name
    }
}

fn check_history(seed: u64, count: u64, has_clocks: bool) {
    let mut group = Group::planned("--plane --checkpoint-bytes 20000");
    let (network, addresses) = (
        Network::between(&mut group),
        Vec::from_iter(group.members.iter().map(|own| own.json.clone())),
    );
    let mut faults = Faults { group, network, random: Random::seed_from_u64(seed), has_clocks };
    for n in 0..3 {
        set_clock(&faults.group.shell, &format!("clock{n}"), "+0");
        faults.start(n);
    }
    (0..3).for_each(|n| faults.group.wait_for(n));
    let (start, is_over, mut struck) =
        (Instant::now(), &AtomicBool::new(false), BTreeMap::<_, u32>::new());
    let mut calls: Vec<Call> = std::thread::scope(|scope| {
        let clients = (1..=6).zip(addresses.iter().cycle());
        let clients = Vec::from_iter(clients.map(|(number, address)| {
            scope.spawn(move || converse(address, number, start, is_over))
        }));
        let strikes = scope.spawn(|| {
            for _ in 0..count {
                sleep(Duration::from_millis(faults.random.random_range(0..300)));
                *struck.entry(faults.strike()).or_default() += 1;
            }
        });
        let struck = strikes.join();
        is_over.store(true, SeqCst);
        struck.unwrap();
        clients.into_iter().flat_map(|client| client.join().unwrap()).collect()
    });
    // Every replica must end with every object's last value.
    for (object, n) in (0..=calls.iter().map(|call| call.object).max().unwrap())
        .flat_map(|object| [0, 1, 2].map(|n| (object, n)))
    {
        let (sent, access) =
            (start.elapsed().as_nanos() as i64, value_of(&faults.group.insist(n, read(object))));
        calls.push(Call {
            object,
            access,
            sent,
            ended: start.elapsed().as_nanos() as i64,
            fate: Fate::Answered,
        });
    }
    let [answered, retries, lost] = [Fate::Answered, Fate::Retry, Fate::Lost]
        .map(|fate| calls.iter().filter(|call| call.fate == fate).count());
    let transfers: usize =
        (0..3).map(|n| faults.group.messages(n).matches("restarting").count()).sum();
    println!(
        "seed {seed}: {struck:?}; {answered} answered, {retries} refused, {lost} lost; {transfers} folders sent"
    );
    assert!(answered > 10 * count as usize && is_linearizable(&calls), "seed {seed}");
    assert!((0..3).all(|n| !faults.group.messages(n).contains("error:")), "seed {seed}");
    plant_stale_read(&mut calls);
    assert!(!is_linearizable(&calls));
}

#[test]
fn histories_are_linearizable_under_kills_freezes_and_partitions() {
    check_history(1, 10, false);
}

#[test]
#[ignore = "needs libfaketime"]
fn histories_are_linearizable_under_all_faults() {
    let setting =
        |name: &str, usual: u64| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    check_history(setting("SEED", 2), setting("FAULTS", 25), true);
}
