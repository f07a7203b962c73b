//! Seeded streams, and what their answers must be, by brute force.

use nearflow::Config;
use nearflow_engine::{Controller, EngineSettings};
use nearflow_spatial::{axis_names, distance_between};
use std::collections::BTreeMap;
use std::fmt::Write;

use nearflow::{Query, Space, Time, Update};
use nearflow_spatial::Point;
pub use nearflow_workloads::generate::Random;
use rand::{RngExt, SeedableRng};

#[derive(Clone, Debug)]
pub struct Report {
    pub id: String,
    pub at: Option<(f64, f64)>,
    pub time: i64,
    pub kind: &'static str,
}

impl Report {
    pub fn update(&self) -> Update<'_> {
        let update =
            self.at.map_or(Update::delete(&self.id), |(x, y)| Update::place(&self.id, x, y));
        update.time(Time::from_secs(self.time)).kind(self.kind)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Ask {
    pub at: Option<(f64, f64)>,
    pub of: Option<String>,
    pub corners: Option<[f64; 4]>,
    pub k: Option<usize>,
    pub radius: Option<f64>,
    pub kind: &'static str,
}

impl Ask {
    pub fn query(&self) -> Query<'_> {
        let mut query = match (self.at, &self.of, self.corners) {
            (Some((x, y)), ..) => Query::near(x, y),
            (_, Some(of), _) => Query::of(of),
            (.., corners) => corners.map(|[a, b, c, d]| Query::inside(a, b, c, d)).unwrap(),
        };
        query = self.k.map_or(query, |k| query.k(k));
        self.radius.map_or(query, |radius| query.radius(radius)).kind(self.kind)
    }
}

pub type Neighbors = Vec<(String, Option<f64>)>;

/// Each object's last report.
pub struct Model {
    pub space: Space,
    pub ttl: Option<i64>,
    pub last: BTreeMap<String, Report>,
}

impl Model {
    pub fn new(space: Space, ttl: Option<i64>) -> Self {
        Self { space, ttl, last: BTreeMap::new() }
    }

    pub fn apply(&mut self, report: &Report) {
        if self.last.get(&report.id).is_none_or(|last| last.time <= report.time) {
            self.last.insert(report.id.clone(), report.clone());
        }
    }

    pub fn visible(&self, now: i64) -> impl Iterator<Item = (&Report, (f64, f64))> {
        let fresh = self
            .last
            .values()
            .filter(move |report| self.ttl.is_none_or(|ttl| now - report.time <= ttl));
        fresh.filter_map(|report| Some((report, report.at?)))
    }

    pub fn answer(&self, ask: &Ask, now: i64) -> Neighbors {
        let followed = self.visible(now).find(|(report, _)| Some(&report.id) == ask.of.as_ref());
        let from = ask.at.or(followed.map(|(_, at)| at));
        let candidates = self.visible(now).filter(|(report, _)| {
            Some(&report.id) != ask.of.as_ref() && ["", report.kind].contains(&ask.kind)
        });
        let mut found: Vec<(Option<f64>, &String)> = candidates
            .filter_map(|(report, (x, y))| match ask.corners {
                Some([west, south, east, north]) => {
                    let across =
                        if west <= east { west <= x && x <= east } else { west <= x || x <= east };
                    (across && south <= y && y <= north).then_some((None, &report.id))
                }
                None => {
                    let distance = distance_between(
                        self.space,
                        Point::new(from?.0, from?.1),
                        Point::new(x, y),
                    );
                    (distance <= ask.radius.unwrap_or(f64::INFINITY))
                        .then_some((Some(distance), &report.id))
                }
            })
            .collect();
        found.sort_by(|a, b| a.partial_cmp(b).unwrap());
        found.truncate(ask.k.unwrap_or(if ask.radius.is_some() || ask.corners.is_some() {
            usize::MAX
        } else {
            10
        }));
        found.into_iter().map(|(distance, id)| (id.clone(), distance)).collect()
    }
}

/// A crowd that drifts over a thin background. The seed picks the space and the crowd's shape.
pub struct World {
    pub seed: u64,
    pub space: Space,
    pub random: Random,
    pub now: i64,
    objects: u32,
}

impl World {
    pub fn new(seed: u64, objects: u32) -> Self {
        let space = [Space::Plane, Space::Sphere][seed as usize % 2];
        Self { seed, space, random: Random::seed_from_u64(seed), now: 0, objects }
    }

    pub fn spot(&mut self) -> (f64, f64) {
        let (u, v): (f64, f64) =
            (self.random.random_range(-1.0..1.0), self.random.random_range(-1.0..1.0));
        let centre = 150.0 + 4.0 * self.now as f64;
        let (x, y) = match self.seed / 2 % 5 {
            _ if self.random.random_bool(0.2) => (180.0 * u, 90.0 * v),
            0 => (centre + 3.0 * u, 60.0 + 3.0 * v),
            // Whole numbers make ties.
            1 => (centre + (5.0 * u).round(), (5.0 * v).round()),
            2 => (centre, 80.0 * v),
            3 => (centre + 40.0 * u, 89.0 + v.round()),
            _ => (centre + u.round(), 0.0),
        };
        ((x + 180.0).rem_euclid(360.0) - 180.0, y + 0.0)
    }

    pub fn id(&mut self) -> String {
        let number = self.random.random_range(0..self.objects);
        format!(
            "{}{number}",
            if number.is_multiple_of(4) { "a vessel with a long name " } else { "v" }
        )
    }

    fn kind(&mut self) -> &'static str {
        ["free", "busy", "busy", "", "a rare and long kind"][self.random.random_range(0..41) / 10]
    }

    /// The next tick's reports, of which some are late.
    pub fn tick(&mut self) -> Vec<Report> {
        self.now += 1;
        let share = [1.5, 0.3, 0.01, 0.35, 0.0, 2.0, 0.1][self.now as usize % 7];
        let count = (share * f64::from(self.objects)) as usize;
        let report = |_| {
            let at = self.random.random_bool(0.9).then(|| self.spot());
            Report {
                id: self.id(),
                at,
                time: self.now - self.random.random_range(0..10) / 8,
                kind: self.kind(),
            }
        };
        (0..count).map(report).collect()
    }

    pub fn ask(&mut self) -> Ask {
        let k = [None, Some(1), Some(3), Some(40), Some(5000)][self.random.random_range(0..17) / 4];
        // Kinds come into use partway, as they would make the indexes start over.
        let kind = if self.now > 3 && self.random.random_bool(0.3) { self.kind() } else { "" };
        let unit = if self.space == Space::Sphere { 111_000.0 } else { 1.0 };
        let radius =
            self.random.random_bool(0.25).then(|| unit * f64::from(self.random.random_range(0..4)));
        let (x, y) = self.spot();
        match self.random.random_range(0..6) {
            0 => {
                let east =
                    if self.space == Space::Sphere && x > 178.0 { x - 358.0 } else { x + 2.0 };
                Ask {
                    corners: Some([x, y.min(87.0), east, y.min(87.0) + 3.0]),
                    k,
                    kind,
                    ..Ask::default()
                }
            }
            1 | 2 => Ask { of: Some(self.id()), k, kind, radius, ..Ask::default() },
            _ => Ask { at: Some((x, y)), k, kind, radius, ..Ask::default() },
        }
    }
}

fn cell(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

pub fn updates_csv<'a>(space: Space, reports: impl IntoIterator<Item = &'a Report>) -> String {
    let [x, y] = axis_names(space);
    let mut text = format!("id,time,{x},{y},kind,op\n");
    for Report { id, at, time, kind } in reports {
        let op = if at.is_some() { "" } else { "delete" };
        writeln!(
            text,
            "{id},{time},{},{},{kind},{op}",
            cell(at.map(|at| at.0)),
            cell(at.map(|at| at.1))
        )
        .unwrap();
    }
    text
}

/// Rows of an id, a time, and a query or else the end of one.
pub fn queries_csv<'a>(
    space: Space,
    rows: impl IntoIterator<Item = &'a (String, Option<i64>, Option<Ask>)>,
) -> String {
    let [x, y] = axis_names(space);
    let mut text = format!("id,time,op,{x},{y},min_{x},min_{y},max_{x},max_{y},of,k,radius,kind\n");
    for (id, time, ask) in rows {
        let op = if ask.is_some() { "" } else { "delete" };
        let Ask { at, of, corners, k, radius, kind } = ask.clone().unwrap_or_default();
        let sides = [0, 1, 2, 3].map(|side| cell(corners.map(|corners| corners[side]))).join(",");
        let [x, y] = [at.map(|at| at.0), at.map(|at| at.1)].map(cell);
        writeln!(
            text,
            "{id},{},{op},{x},{y},{sides},{},{},{},{kind}",
            cell(*time),
            cell(of),
            cell(k),
            cell(radius)
        )
        .unwrap();
    }
    text
}

/// An answer as the command prints it.
pub fn answer_csv(time: Option<i64>, query: &str, neighbors: &Neighbors) -> String {
    let distance = |distance: &Option<f64>| {
        cell(distance.map(|distance| zmij::Buffer::new().format(distance).to_owned()))
    };
    (1..)
        .zip(neighbors)
        .map(|(rank, (id, away))| {
            format!("{},{query},{rank},{id},{}\n", cell(time), distance(away))
        })
        .collect()
}

/// Files for `run`, and what it must print.
pub struct Case {
    pub space: Space,
    pub reports: Vec<Report>,
    pub queries: String,
    pub answers: String,
}

impl Case {
    pub fn new(seed: u64, ttl: Option<i64>) -> Self {
        let mut world = World::new(seed, 1500);
        let (mut reports, mut rows) = (Vec::new(), Vec::new());
        for tick in 1..=12 {
            reports.extend(if tick < 10 { world.tick() } else { Vec::new() });
            rows.extend(
                (0..8)
                    .map(|n| (format!("q{tick}-{n}"), (n > 0).then_some(tick), Some(world.ask()))),
            );
        }
        let queries = queries_csv(world.space, &rows);
        rows.sort_by_key(|row| row.1.unwrap_or(i64::MAX));
        let (mut answers, last) = (
            "time,query,rank,id,distance\n".to_owned(),
            reports.iter().map(|report| report.time).max().unwrap(),
        );
        for group in rows.chunk_by(|a, b| a.1 == b.1) {
            let (mut model, now) = (Model::new(world.space, ttl), group[0].1.unwrap_or(last));
            reports
                .iter()
                .filter(|report| report.time <= now)
                .for_each(|report| model.apply(report));
            answers.extend(group.iter().map(|(id, time, ask)| {
                answer_csv(*time, id, &model.answer(ask.as_ref().unwrap(), now))
            }));
        }
        Self { space: world.space, reports, queries, answers }
    }
}

/// An engine whose counters can be read, for `space` whatever that of `config`.
pub fn controller(config: Config, space: Space) -> Controller {
    let mut settings = EngineSettings::of(config);
    settings.dataflow.space = space;
    Controller::start(settings).unwrap()
}
