//! The library's filtered snapshots and standing queries, against brute force.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use nearflow::{
    Config, Engine, Events, FieldValue, Filter, InputError, Neighbor, Queries, Query, Space, Time,
    Topology, Update, Updates, Watches,
};
use rand::RngExt;
use serde_json::{Value, json};

use super::model::{Edit, Fleet, RULES, Search, Values, Vehicle};

fn with_update<R>((id, edit): &(String, Edit), now: i64, take: impl FnOnce(Update<'_>) -> R) -> R {
    fn field<'a>((name, value): (&'a String, &'a Value)) -> (&'a str, FieldValue<'a>) {
        let own = value
            .as_f64()
            .map(Into::into)
            .or(value.as_str().map(Into::into))
            .or(value.as_bool().map(Into::into));
        (name, own.unwrap_or(FieldValue::Null))
    }
    let time = Time::from_secs(now);
    match edit {
        Edit::Set(Vehicle { at, kind, values, .. }) => take(
            Update::place(id, at.0, at.1)
                .kind(kind)
                .time(time)
                .fields(&Vec::from_iter(values.iter().map(field))),
        ),
        Edit::Patch(values) => take(Update::patch(id, &Vec::from_iter(values.iter().map(field)))),
        Edit::Delete => take(Update::delete(id).time(time)),
    }
}

fn with_query<R>(search: &Search, take: impl FnOnce(Query<'_>) -> R) -> R {
    let filter: Option<Filter> = search.rule.map(|rule| rule.0.parse().unwrap());
    let query = search.of.as_deref().map_or(Query::near(search.at.0, search.at.1), Query::of);
    let query = filter.iter().fold(query.k(search.k).kind(search.kind), Query::filter);
    take(if search.wants_details { query.with_fields().with_kind().with_reported() } else { query })
}

type Details = (String, Option<Time>, Values);

fn details_of(near: &Neighbor<'_>) -> Details {
    let value = |value| match value {
        FieldValue::Number(number) => json!(number),
        FieldValue::Text(text) => json!(text),
        other => json!(other == FieldValue::Bool(true)),
    };
    let values = near.fields().map(|(name, own)| (name.to_owned(), value(own))).collect();
    (near.kind().unwrap_or_default().to_owned(), near.reported(), values)
}

fn due_details(search: &Search, vehicle: &Vehicle) -> Details {
    let whole =
        (vehicle.kind.to_owned(), Some(Time::from_secs(vehicle.time)), vehicle.values.clone());
    if search.wants_details { whole } else { Details::default() }
}

fn start(seed: u64, topology: Topology, size: u32) -> (Fleet, Config) {
    let mut fleet = Fleet::new(seed, size);
    fleet.ttl = (seed % 3 == 2).then_some(6);
    let config = Config::new(Space::Plane).topology(topology).workers(1 + seed as usize % 3);
    let config = fleet
        .ttl
        .into_iter()
        .fold(config, |config, ttl| config.ttl(Duration::from_secs(ttl as u64)));
    (fleet, config)
}

fn play_snapshots(seed: u64, topology: Topology, size: u32) {
    let (mut fleet, config) = start(seed, topology, size);
    let mut engine = Engine::start(config).unwrap();
    for round in 0..10 {
        fleet.has_late = round > 5;
        let (mut events, mut due) = (Events::new(Space::Plane), Vec::new());
        // A load, then moves and queries in turn, then many queries of one snapshot.
        let (turns, edits, searches) =
            [(1, 2 * size, 20), (25, 6, 2), (1, size / 20, 150)][round % 3];
        for turn in 0..turns {
            fleet.wait(i64::from(turn % 8 == 0));
            for _ in 0..edits {
                with_update(&fleet.edit(), fleet.now, |update| events.push_update(update)).unwrap();
            }
            events.set_time(Time::from_secs(fleet.now));
            for _ in 0..searches {
                let mut search = fleet.search();
                search.rule = search.rule.filter(|_| round > 0 || seed.is_multiple_of(2));
                search.wants_details = round > 3 && seed % 4 != 3 && fleet.random.random_bool(0.3);
                with_query(&search, |query| events.push_query(query)).unwrap();
                let found = fleet
                    .answer(&search)
                    .into_iter()
                    .map(|(id, own)| (id.to_owned(), due_details(&search, own)));
                due.push((Vec::from_iter(found), search));
            }
        }
        let answers = engine.submit_events(events).unwrap().wait().unwrap();
        assert_eq!(answers.len(), due.len());
        for (answer, (due, search)) in answers.iter().zip(due) {
            let found =
                Vec::from_iter(answer.iter().map(|near| (near.id.to_owned(), details_of(&near))));
            assert_eq!(found, due, "seed {seed}, {topology}, round {round}, {search:?}");
        }
    }
}

#[test]
fn filtered_snapshots_agree_with_brute_force() {
    (0..6)
        .for_each(|seed| play_snapshots(seed, Topology::Dknn, [2500, 30, 600][seed as usize / 2]));
}

#[test]
fn every_topology_filters_alike() {
    for (seed, topology) in (0..).zip(Topology::ALL.iter().copied()) {
        play_snapshots(seed, topology, 300);
    }
}

#[test]
fn a_masked_search_that_gives_up_is_still_exact() {
    let (mut fleet, mut updates) = (Fleet::new(0, 8000), Updates::new(Space::Plane));
    (0..16_000).for_each(|_| _ = fleet.edit());
    for (id, vehicle) in &mut fleet.vehicles {
        vehicle.values.insert("east".to_owned(), json!(vehicle.at.0 > 100.0));
        with_update(&(id.clone(), Edit::Set(vehicle.clone())), 0, |update| updates.push(update))
            .unwrap();
    }
    let mut engine = Engine::start(Config::new(Space::Plane).workers(1)).unwrap();
    engine.update(updates).unwrap();
    let in_the_east = RULES.into_iter().find(|rule| rule.0.starts_with("east")).unwrap();
    let search = |number: u32| Search {
        at: (0.0, number.into()),
        of: None,
        k: 2,
        kind: "",
        rule: Some(if number.is_multiple_of(4) { RULES[0] } else { in_the_east }),
        wants_details: false,
    };
    let mut queries = Queries::new(Space::Plane);
    (0..200).for_each(|number| with_query(&search(number), |query| queries.push(query)).unwrap());
    for (number, answer) in (0..).zip(engine.ask(queries).unwrap().iter()) {
        assert_eq!(Vec::from_iter(answer.iter().map(|near| near.id)), fleet.ids(&search(number)));
    }
}

#[test]
fn standing_queries_follow_changes_of_fields() {
    let topologies = [Topology::Dknn; 4].into_iter().chain(Topology::ALL.iter().copied());
    for (seed, topology) in (0..).zip(topologies) {
        let (mut fleet, config) = start(seed, topology, 400);
        let mut engine = Engine::start(config.standing_queries()).unwrap();
        let (mut searches, mut held) =
            (BTreeMap::<String, Search>::new(), BTreeMap::<String, BTreeSet<String>>::new());
        for tick in 0..40 {
            fleet.wait(i64::from(tick % 4 == 0));
            fleet.has_late = tick > 20;
            let (mut updates, mut watches) =
                (Updates::new(Space::Plane), Watches::new(Space::Plane));
            for _ in 0..if tick % 16 == 0 { 700 } else { 8 } {
                with_update(&fleet.edit(), fleet.now, |update| updates.push(update)).unwrap();
            }
            for _ in 0..if tick == 1 { 60 } else { tick % 2 } {
                let id = format!("q{}", fleet.random.random_range(0..50));
                let search = Search {
                    wants_details: seed % 2 == 0 && fleet.random.random_bool(0.2),
                    ..fleet.search()
                };
                with_query(&search, |query| watches.start(&id, query)).unwrap();
                searches.insert(id, search);
            }
            engine.update(updates).unwrap();
            engine.watch(watches).unwrap();
            for change in engine.changes_at(Time::from_secs(fleet.now)).unwrap().iter() {
                let own = held.entry(change.query.to_owned()).or_default();
                assert!(if change.entered {
                    own.insert(change.id.to_owned())
                } else {
                    own.remove(change.id)
                });
                if change.entered {
                    let due = due_details(&searches[change.query], &fleet.vehicles[change.id]);
                    assert_eq!(details_of(&change.neighbor()), due, "seed {seed}, tick {tick}");
                }
            }
            for (id, search) in &searches {
                let due = BTreeSet::from_iter(fleet.ids(search));
                assert_eq!(
                    held.get(id).cloned().unwrap_or_default(),
                    due,
                    "seed {seed}, {topology}, tick {tick}, {search:?}"
                );
            }
        }
    }
}

#[test]
fn rectangles_have_fields_too() {
    for topology in [Topology::Scan, Topology::VihcoParallel, Topology::VihcoSequential] {
        let mut engine =
            Engine::start(Config::new(Space::Plane).topology(topology).workers(2)).unwrap();
        let (mut updates, mut queries) = (Updates::new(Space::Plane), Queries::new(Space::Plane));
        let [open, shut] = [true, false].map(|flag| [("open", FieldValue::from(flag))]);
        updates.push(Update::rectangle("park", -50.0, -10.0, -3.0, 10.0).fields(&open)).unwrap();
        updates.push(Update::rectangle("yard", 1.0, -1.0, 2.0, 1.0).fields(&shut)).unwrap();
        updates.push(Update::place("shop", 5.0, 0.0).fields(&open)).unwrap();
        engine.update(updates).unwrap();
        let filter = "open = true".parse().unwrap();
        queries.push(Query::near(0.0, 0.0).filter(&filter).with_fields()).unwrap();
        let answers = engine.ask(queries).unwrap();
        let found = Vec::from_iter(
            answers.get(0).unwrap().iter().map(|near| (near.id, near.distance, near.field("open"))),
        );
        assert_eq!(found, [("park", Some(3.0), true.into()), ("shop", Some(5.0), true.into())]);
    }
}

#[test]
fn fields_past_a_limit_are_refused_and_change_nothing() {
    let (mut updates, long) = (Updates::new(Space::Plane), "x".repeat(4097));
    for (field, refusal) in [
        (("", 1.0.into()), InputError::FieldName),
        ((&long[..129], 1.0.into()), InputError::FieldName),
        (("a", f64::NAN.into()), InputError::FieldNumber),
        (("a", long.as_str().into()), InputError::FieldText),
    ] {
        assert_eq!(updates.push(Update::place("van", 0.0, 0.0).fields(&[field])), Err(refusal));
    }
    let one = [(&long[..128], long[..4096].into())];
    assert_eq!(updates.push(Update::delete("van").fields(&one)), Err(InputError::MisplacedFields));
    assert_eq!(
        updates.push(Update::patch("van", &one).kind("free")),
        Err(InputError::MisplacedFields)
    );
    assert!(updates.is_empty());
    let mut engine = Engine::start(Config::new(Space::Plane)).unwrap();
    let mut send = |numbers: std::ops::Range<u32>| {
        let mut updates = Updates::new(Space::Plane);
        for name in numbers.map(|number| number.to_string()) {
            updates.push(Update::place(&name, 0.0, 0.0).fields(&[(&name, true.into())])).unwrap();
        }
        engine.update(updates)
    };
    assert!(send(0..250).is_ok() && send(250..257).unwrap_err().to_string().contains("256 names"));
    assert!(send(300..306).is_ok());
    let mut queries = Queries::new(Space::Plane);
    queries.push(Query::near(0.0, 0.0).radius(1.0)).unwrap();
    assert_eq!(engine.ask(queries).unwrap().get(0).unwrap().len(), 256);
}
