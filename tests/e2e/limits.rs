//! Clients that ask for much: what they get is still exact, and a refusal names its option.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

use crate::model::Random;
use crate::redis::{self, Redis};
use crate::service::{Client, eventually, metric, serve, set};
use crate::shell::{Shell, free_address};

/// What a client has heard of its watches.
#[derive(Default)]
struct Heard {
    members: BTreeMap<String, BTreeSet<String>>,
    errors: BTreeMap<String, String>,
}

impl Heard {
    /// Reads up to and including the reply to a ping.
    fn catch_up(&mut self, client: &mut Client) {
        client.send_all([json!({"op": "ping"})]);
        self.read_replies(client, 1);
    }

    fn read_replies(&mut self, client: &mut Client, mut replies: usize) {
        while replies > 0 {
            let line = client.try_read().unwrap();
            let text = |key: &str| line[key].as_str().map(str::to_owned);
            match (text("watch"), text("change").as_deref()) {
                (None, _) => replies -= usize::from(line == json!({"ok": true})),
                (Some(watch), None) => {
                    assert!(self.errors.insert(watch, text("error").unwrap()).is_none())
                }
                (Some(watch), Some("enter")) => {
                    assert!(self.members.entry(watch).or_default().insert(text("id").unwrap()))
                }
                (Some(watch), _) => {
                    assert!(self.members.get_mut(&watch).unwrap().remove(&text("id").unwrap()))
                }
            }
        }
    }
}

fn circle(name: usize, radius: f64) -> Value {
    json!({"op": "watch", "id": name.to_string(), "x": 0, "y": 0, "radius": radius})
}

#[test]
fn watches_too_wide_for_one_tick_converge_on_brute_force() {
    let shell = Shell::new();
    shell.hosts(2);
    for processes in [&["-w 2"][..], &["-w 1 --hostfile hosts -p 0", "-w 1 --hostfile hosts -p 1"]]
    {
        let services = Vec::from_iter(processes.iter().map(|options| serve(&shell, options)));
        let (mut mover, mut watcher) =
            (Client::new(&services[0].1), Client::new(&services[processes.len() - 1].1));
        let (mut random, mut heard) = (Random::seed_from_u64(1), Heard::default());
        let mut xs = Vec::from_iter((0..3000).map(f64::from));
        mover.all_ok(xs.iter().enumerate().map(|(id, &x)| set(&id.to_string(), x)));
        let radius = |watch: usize| (watch * watch) as f64;
        let is_right = |heard: &Heard, xs: &[f64]| {
            (0..50).all(|watch| {
                let due =
                    (0..xs.len()).filter(|&id| xs[id] <= radius(watch)).map(|id| id.to_string());
                heard.members.get(&watch.to_string()).cloned().unwrap_or_default() == due.collect()
            })
        };
        let sent = watcher.send_all((0..50).map(|watch| circle(watch, radius(watch))));
        heard.read_replies(&mut watcher, sent);
        heard.catch_up(&mut watcher);
        assert!(is_right(&heard, &xs), "the first answers come before any later reply");
        for (moves, spread) in [(3000, 100.0), (30, 3000.0), (3000, 9000.0)] {
            for _ in 0..moves / 30 {
                let ids = [(); 30].map(|()| random.random_range(0..3000));
                ids.iter().for_each(|&id| xs[id] = random.random_range(0.0..spread));
                mover.all_ok(ids.map(|id| set(&id.to_string(), xs[id])));
            }
            eventually(|| {
                heard.catch_up(&mut watcher);
                is_right(&heard, &xs)
            });
        }
        assert!(heard.errors.is_empty());
    }
}

#[test]
fn watches_past_the_limit_are_ended_by_name_and_give_back_their_room() {
    let (shell, http) = (Shell::new(), free_address());
    let (_service, address) = serve(&shell, &format!("-w 1 --max-watched 2500 --http {http}"));
    let (mut mover, mut watcher, mut heard) =
        (Client::new(&address), Client::new(&address), Heard::default());
    // The circles are empty at first, so that no check of the requests could refuse them.
    watcher.all_ok((0..5).map(|watch| circle(watch, 5000.0)).chain([circle(5, 50.0)]));
    mover.all_ok((0..1000).map(|id| set(&id.to_string(), id.into())));
    eventually(|| {
        heard.catch_up(&mut watcher);
        let whole = heard
            .members
            .iter()
            .filter(|(watch, ids)| ids.len() == 1000 && !heard.errors.contains_key(*watch));
        whole.count() + heard.errors.len() == 5
            && heard.members.get("5").is_some_and(|ids| ids.len() == 51)
    });
    assert!(
        heard.errors.len() >= 3
            && heard.errors.values().all(|error| error.contains("--max-watched"))
    );
    assert_eq!(metric(&http, "refusals_total{reason=\"max-watched\"}"), heard.errors.len() as f64);
    drop(watcher);
    eventually(|| {
        metric(&http, "watches{") + metric(&http, "watches_behind") == 0.0
            && metric(&http, "connections") == 2.0
    });
    let mut heard = Heard::default();
    let sent = mover.send_all([circle(0, 5000.0), circle(1, 5000.0)]);
    heard.read_replies(&mut mover, sent);
    heard.catch_up(&mut mover);
    assert_eq!(Vec::from_iter(heard.members.values().map(BTreeSet::len)), [1000, 1000]);
}

#[test]
fn a_transaction_is_limited_by_what_its_answers_really_hold() {
    let shell = Shell::new();
    shell.hosts(2);
    for processes in [&[""][..], &["--hostfile hosts -p 0", "--hostfile hosts -p 1"]] {
        let start =
            |options| redis::serve(&shell, &format!("--max-transaction-hits 20000 {options}"));
        let services = Vec::from_iter(processes.iter().map(start));
        let mut client = Redis::new(&services[0].1);
        client.call(&format!(
            "GEOADD k {}",
            String::from_iter((0..500).map(|n| format!("1 1 m{n} ")))
        ));
        for (radius, is_refused) in [("1 km", false), ("900 km", true)] {
            let pair = |n| {
                [
                    format!("GEOADD k 2 2 {is_refused}{n}"),
                    format!("GEOSEARCH k FROMLONLAT 2 2 BYRADIUS {radius}"),
                ]
            };
            client.call("MULTI");
            (0..100).flat_map(pair).for_each(|command| _ = client.call(&command));
            let replies = client.call("EXEC");
            let pairs = replies.as_array().unwrap().chunks(2);
            let sizes =
                Vec::from_iter(pairs.clone().map_while(|pair| pair[1].as_array().map(Vec::len)));
            assert!(
                sizes.iter().copied().eq((if is_refused { 601 } else { 1 }..).take(sizes.len()))
            );
            assert_eq!(sizes.len() < 100, is_refused);
            assert!(!is_refused || (20_000..23_000).contains(&sizes.iter().sum::<usize>()));
            assert!(
                pairs
                    .skip(sizes.len())
                    .all(|pair| pair[1].to_string().contains("--max-transaction-hits"))
            );
        }
        let all = client.call("GEOSEARCH k FROMLONLAT 2 2 BYRADIUS 900 km");
        assert_eq!(all.as_array().unwrap().len(), 700, "all its updates are applied");
    }
}

#[test]
fn a_client_that_does_not_read_is_paused_by_its_real_answers_and_then_gets_them_all() {
    let (shell, http) = (Shell::new(), free_address());
    let (_service, address) = serve(&shell, &format!("--max-unsent-bytes 16000000 --http {http}"));
    let (mut deaf, mut other) = (Client::new(&address), Client::new(&address));
    other.all_ok((0..2000).map(|id| set(&id.to_string(), id.into())));
    let sent =
        deaf.send_all((0..500).map(|_| json!({"op": "query", "x": 0, "y": 0, "radius": 9999})));
    eventually(|| metric(&http, "unsent_bytes") > 4e6);
    assert_eq!(other.ids().len(), 2000);
    assert!(metric(&http, "requests_total") < 2000.0 + 300.0);
    for _ in 0..sent {
        let mut line = String::new();
        std::io::BufRead::read_line(&mut deaf.0, &mut line).unwrap();
        assert!(line.ends_with("{\"id\":\"1999\",\"distance\":1999.0}]}\n"));
    }
    eventually(|| metric(&http, "unsent_bytes") == 0.0);
}

#[test]
fn changes_that_take_several_ticks_keep_their_order_through_moves_and_replacements() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "-w 2");
    let (mut mover, mut watcher, mut heard) =
        (Client::new(&address), Client::new(&address), Heard::default());
    let mut place =
        |x: f64| mover.all_ok((0..20_000).map(|id| set(&id.to_string(), x + f64::from(id))));
    let sizes = |heard: &Heard| Vec::from_iter(heard.members.values().map(BTreeSet::len));
    place(0.5);
    let sent = watcher.send_all([
        circle(0, 20_000.0),
        circle(1, 20_000.0),
        circle(2, 20_000.0),
        circle(3, 10.0),
    ]);
    heard.read_replies(&mut watcher, sent);
    heard.catch_up(&mut watcher);
    assert_eq!(sizes(&heard), [20_000, 20_000, 20_000, 10]);
    place(50_000.5);
    let sent = watcher.send_all([
        circle(1, 1005.0),
        json!({"op": "unwatch", "id": "2"}),
        circle(4, 16_000.0),
    ]);
    place(1000.5);
    heard.read_replies(&mut watcher, sent);
    eventually(|| {
        heard.catch_up(&mut watcher);
        heard.members.remove("2");
        sizes(&heard) == [19_000, 5, 0, 15_000]
    });
}
