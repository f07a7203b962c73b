//! Queries inside a polygon, against brute force.

use std::collections::{BTreeMap, BTreeSet};

use nearflow::{
    Config, Engine, Events, Queries, Query, Space, Time, Topology, Update, Updates, Watches,
};
use rand::RngExt;
use serde_json::{Value, json};

use super::model::{Area, Town, squared};
use crate::service::{Client, serve};
use crate::shell::Shell;

#[derive(Debug)]
struct Search {
    area: Area,
    at: Option<[i64; 2]>,
    of: Option<String>,
    k: Option<usize>,
    radius: Option<i64>,
}

impl Search {
    fn new(town: &mut Town) -> Self {
        let (area, at, id, random) = (town.polygon(), town.spot(), town.id(), &mut town.random);
        let (form, k) = (
            random.random_range(0..4),
            [None, Some(1), Some(7), Some(300)][random.random_range(0..4)],
        );
        let radius = (form > 0 && random.random_bool(0.3)).then_some(10);
        Self { area, at: (form > 1).then_some(at), of: (form == 1).then_some(id), k, radius }
    }

    fn with_query<R>(&self, take: impl FnOnce(Query<'_>) -> R) -> R {
        let near = self
            .at
            .map(|[x, y]| Query::near(x as f64, y as f64))
            .or(self.of.as_deref().map(Query::of));
        self.area.with_query(near, |query| {
            let query = self.radius.map_or(query, |radius| query.radius(radius as f64));
            take(self.k.map_or(query, |k| query.k(k)))
        })
    }

    fn row(&self, op: Option<&str>) -> Value {
        let [x, y] = [0, 1].map(|axis| self.at.map(|at| at[axis]));
        let mut row = self.area.keys(
            json!({"op": op, "x": x, "y": y, "of": self.of, "k": self.k, "radius": self.radius}),
        );
        row.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        row
    }

    fn answer(&self, town: &Town) -> Vec<String> {
        let from = self.at.or(self.of.as_ref().and_then(|of| Some(town.objects.get(of)?.at)));
        let has_centre = self.at.is_some() || self.of.is_some();
        let inside = town
            .objects
            .iter()
            .filter(|(id, own)| self.area.holds(own) && Some(*id) != self.of.as_ref());
        let away = inside.filter_map(|(id, own)| {
            Some((if has_centre { squared(from?, own.at) } else { 0 }, id.clone()))
        });
        let near = BTreeSet::from_iter(
            away.filter(|own| self.radius.is_none_or(|radius| own.0 <= radius * radius)),
        );
        let usual = if has_centre && self.radius.is_none() { 10 } else { usize::MAX };
        near.into_iter().take(self.k.unwrap_or(usual)).map(|own| own.1).collect()
    }
}

fn ids(reply: &Value) -> Vec<String> {
    let near = reply["neighbors"].as_array().unwrap_or_else(|| panic!("{reply}"));
    near.iter().map(|near| near["id"].as_str().unwrap().to_owned()).collect()
}

fn engines() -> impl Iterator<Item = (u64, Config)> {
    let topologies = [Topology::Dknn; 2].into_iter().chain(Topology::ALL.iter().copied());
    (0..).zip(topologies).map(|(seed, topology)| {
        (seed, Config::new(Space::Plane).topology(topology).workers(1 + seed as usize % 3))
    })
}

#[test]
fn every_topology_searches_inside_polygons() {
    for (seed, config) in engines() {
        let (mut town, mut engine) =
            (Town::new(seed, if seed == 1 { 6000 } else { 700 }), Engine::start(config).unwrap());
        for (turns, reports, searches) in [(1, 6000, 40), (30, 5, 2), (1, 100, 200)] {
            let (mut events, mut due) = (Events::new(Space::Plane), Vec::new());
            for _ in 0..turns {
                (0..reports).for_each(|_| {
                    town.report().with_update(|update| events.push_update(update)).unwrap()
                });
                for _ in 0..searches {
                    let search = Search::new(&mut town);
                    search.with_query(|query| events.push_query(query)).unwrap();
                    due.push((search.answer(&town), search));
                }
            }
            let answers = engine.submit_events(events).unwrap().wait().unwrap();
            assert_eq!(answers.len(), due.len());
            for (answer, (due, search)) in answers.iter().zip(due) {
                assert_eq!(
                    Vec::from_iter(answer.iter().map(|near| near.id)),
                    due,
                    "seed {seed}, {search:?}"
                );
            }
        }
    }
}

#[test]
fn standing_queries_stay_inside_their_polygons() {
    for (seed, config) in engines() {
        let (mut town, mut engine) =
            (Town::new(seed, 400), Engine::start(config.standing_queries()).unwrap());
        let (mut searches, mut held) =
            (BTreeMap::new(), BTreeMap::<String, BTreeSet<String>>::new());
        for tick in 0..30 {
            let (mut updates, mut watches) =
                (Updates::new(Space::Plane), Watches::new(Space::Plane));
            for _ in 0..if tick % 16 == 0 { 700 } else { 20 } {
                town.report().with_update(|update| updates.push(update)).unwrap();
            }
            for _ in 0..if tick == 1 { 40 } else { tick % 2 } {
                let (id, search) = (town.fence_id(), Search::new(&mut town));
                search.with_query(|query| watches.start(&id, query)).unwrap();
                searches.insert(id, search);
            }
            engine.update(updates).unwrap();
            engine.watch(watches).unwrap();
            for change in engine.changes_at(Time::from_secs(town.now)).unwrap().iter() {
                let own = held.entry(change.query.to_owned()).or_default();
                assert!(if change.entered {
                    own.insert(change.id.to_owned())
                } else {
                    own.remove(change.id)
                });
            }
            for (id, search) in &searches {
                let due = BTreeSet::from_iter(search.answer(&town));
                assert_eq!(
                    held.get(id).cloned().unwrap_or_default(),
                    due,
                    "seed {seed}, tick {tick}, {search:?}"
                );
            }
        }
    }
}

#[test]
fn files_stores_and_the_service_search_inside_polygons() {
    let (shell, mut town) = (Shell::new(), Town::new(1, 900));
    let reports = Vec::from_iter((0..3000).map(|_| town.report()));
    let searches = Vec::from_iter((0..150).map(|_| Search::new(&mut town)));
    let due = Vec::from_iter(searches.iter().map(|search| search.answer(&town)));
    shell.file("u", String::from_iter(reports.iter().map(|report| format!("{}\n", report.row()))));
    shell.file(
        "q",
        String::from_iter(searches.iter().map(|search| format!("{}\n", search.row(None)))),
    );
    let answers = |command: &str| {
        let lines = shell.output(&format!("{command} --queries q --format jsonl"));
        Vec::from_iter(lines.lines().map(|line| ids(&line.parse().unwrap())))
    };
    assert_eq!(answers("run --updates u --fields all"), due);
    for (store, layout) in
        ["kr --max-points 20", "cowi --alpha 30", "coni --alpha 30"].iter().enumerate()
    {
        shell.output(&format!("store build s{store} --layout {layout} --updates u --fields all"));
        assert_eq!(answers(&format!("run --store s{store}")), due, "{layout}");
    }
    let (_service, address) = serve(&shell, "-w 2");
    assert_eq!(answers(&format!("feed --to {address} --updates u --fields all")), due);
    let mut client = Client::new(&address);
    assert_eq!(
        Vec::from_iter(searches.iter().map(|search| ids(&client.call(search.row(Some("query")))))),
        due
    );
}

#[test]
fn a_rectangle_is_inside_if_it_touches_the_polygon() {
    let polygon = "POLYGON ((0 0, 20 0, 0 20, 0 0), (1 1, 6 1, 6 6, 1 6, 1 1))".parse().unwrap();
    for topology in [Topology::Scan, Topology::VihcoParallel, Topology::VihcoSequential] {
        let mut engine =
            Engine::start(Config::new(Space::Plane).topology(topology).workers(2)).unwrap();
        let (mut updates, mut queries) = (Updates::new(Space::Plane), Queries::new(Space::Plane));
        for (id, min, max) in [
            ("around", -5.0, 30.0),
            ("corner", 10.0, 12.0),
            ("hole", 2.0, 5.0),
            ("past", 11.0, 15.0),
        ] {
            updates.push(Update::rectangle(id, min, min, max, max)).unwrap();
        }
        engine.update(updates).unwrap();
        queries.push(Query::inside_polygon(&polygon)).unwrap();
        queries.push(Query::near(13.0, 13.0).within(&polygon)).unwrap();
        for answer in engine.ask(queries).unwrap().iter() {
            assert_eq!(
                Vec::from_iter(answer.iter().map(|near| near.id)),
                ["around", "corner"],
                "{topology}"
            );
        }
    }
}

#[test]
fn a_request_may_be_as_long_as_a_border_and_no_longer() {
    let shell = Shell::new();
    let (_service, address) = serve(&shell, "");
    let mut client = Client::new(&address);
    client.all_ok([crate::service::set("in", 0.99), crate::service::set("out", 1.01)]);
    let circle = |vertices: u32| {
        let ring = (0..vertices).map(|own| {
            (f64::from(own % (vertices - 1)) / f64::from(vertices) * std::f64::consts::TAU)
                .sin_cos()
        });
        json!({"type": "Polygon", "coordinates": [Vec::from_iter(ring)]})
    };
    assert_eq!(ids(&client.call(json!({"op": "query", "within": circle(400_000)}))), ["in"]);
    let refusal = client.call(json!({"op": "fence", "id": "f", "within": circle(400_001)}));
    assert!(refusal["error"].as_str().unwrap().contains("400"), "{refusal}");
}
