//! `nearflow demo`.

use std::time::{Duration, Instant};

use clap::{Args, value_parser};
use indicatif::HumanCount;
use nearflow_engine::Controller;
use nearflow_model::{Polygon, Queries, Query, Update, UpdateRows};
use nearflow_spatial::{Point, Rect, Space};
use nearflow_workloads::generate::{RoadMap, Scenario, Spread, Traffic};

use super::serve::{HTTP_ADDRESS, Serve};
use super::support::{EngineArgs, Result, show};

const K: usize = 10;
/// 50 km/h, in widths of the city a second.
const TOP_SPEED: f64 = 50.0 / 15.0 / 3600.0;

/// Move a generated city's fleet, show a few answers, and measure the rates
#[derive(Args)]
#[command(after_help = "Example:\n  nearflow demo --vehicles 1000000")]
pub struct Demo {
    /// Vehicles in the city
    #[arg(long, value_name = "N", default_value_t = 200_000, value_parser = value_parser!(u32).range(1..=50_000_000))]
    vehicles: u32,
    /// Seconds of city time, in each of which every vehicle reports
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = value_parser!(u32).range(1..))]
    ticks: u32,
    /// Keep the city moving, and show it on a live map at this address
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = HTTP_ADDRESS, conflicts_with = "ticks")]
    serve: Option<String>,
    #[command(flatten)]
    engine: EngineArgs,
}

impl Demo {
    pub fn run(self) -> Result<()> {
        let settings = self.engine.settings(Space::Sphere)?;
        let traffic =
            Traffic::new(RoadMap::generate(60, 1), Spread::Gd1, self.vehicles, TOP_SPEED, 1);
        let mut city = Scenario::new(traffic, Space::Sphere).with_kinds(&["free", "busy", "busy"]);
        if let Some(address) = self.serve {
            show(format_args!("Open http://{address} to see the city. Ctrl-C stops it."))?;
            return Serve::only_map(address, self.engine).run(Some(Box::new(in_real_time(city))));
        }
        let (vehicles, workers) = (city.objects(), settings.workers);
        let mut engine = Controller::start(settings)?;
        show(format_args!(
            "{} vehicles drive around a city 15 km across. Workers: {workers}.\n",
            HumanCount(vehicles as u64)
        ))?;
        engine.update(city.everything())?;

        let (riders, mut moving, mut asking) =
            (vehicles.div_ceil(4), Duration::ZERO, Duration::ZERO);
        for _ in 0..self.ticks {
            let (updates, queries) = (city.moves(vehicles), city.queries(riders, K));
            let start = Instant::now();
            engine.update(updates)?;
            engine.ask(Queries::new(Space::Sphere))?;
            moving += start.elapsed();
            let start = Instant::now();
            engine.ask(queries)?;
            asking += start.elapsed();
        }
        show_answers(&mut engine, &mut city)?;

        let rate = |each: usize, time: Duration| {
            HumanCount((each as f64 * f64::from(self.ticks) / time.as_secs_f64()) as u64)
        };
        show(format_args!("Measured over {} ticks:", self.ticks))?;
        show(format_args!("  {:>12} moves a second", rate(vehicles, moving).to_string()))?;
        show(format_args!(
            "  {:>12} exact {K}-nearest queries a second",
            rate(riders, asking).to_string()
        ))?;
        Ok(engine.finish()?)
    }
}

/// A few fences in a city with these bounds.
fn add_zones(updates: &mut UpdateRows, Rect { min, max }: Rect) {
    let at = |&(x, y): &(f64, f64)| (min.x + x * (max.x - min.x), min.y + y * (max.y - min.y));
    let polygon = |rings: &[&[(f64, f64)]]| {
        let rings = rings.iter().map(|ring| ring.iter().chain(&ring[..1]).map(at));
        Polygon::new([rings]).expect("the rings are closed")
    };
    let airport = polygon(&[&[(0.66, 0.7), (0.9, 0.76), (0.93, 0.92), (0.78, 0.95), (0.64, 0.84)]]);
    let park = polygon(&[
        &[(0.08, 0.1), (0.34, 0.07), (0.38, 0.3), (0.22, 0.38), (0.06, 0.3)],
        &[(0.12, 0.13), (0.2, 0.12), (0.16, 0.19)],
    ]);
    let (x, y) = at(&(0.5, 0.5));
    for (id, area) in [
        ("airport", Query::inside_polygon(&airport)),
        ("park", Query::inside_polygon(&park)),
        ("free downtown", Query::near(x, y).radius(1500.0).kind("free")),
    ] {
        updates
            .push_checked_fence(id, Some((area, 0)), Space::Sphere)
            .expect("the zones are in the city");
    }
}

/// The city at five times its pace, with its zones, and with a parade that circles it and so splits the strips.
fn in_real_time(mut city: Scenario) -> impl FnMut() -> (UpdateRows, Queries) {
    let homes: Vec<Point> =
        (0..city.objects() as u32 / 8).map(|walker| city.position(walker)).collect();
    let Rect { min, max } = Rect::around(homes.iter().copied());
    let (mut due, mut angle, mut unfenced) = (Instant::now(), 0.0_f64, Some(Rect { min, max }));
    move || {
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        (due, angle) = (Instant::now() + Duration::from_millis(200), angle + 0.01);
        let mut updates = city.moves(city.objects());
        let along = |home: f64, low: f64, high: f64, turn: f64| {
            low + 0.12 * (home - low) + (0.44 + 0.33 * turn) * (high - low)
        };
        for (walker, home) in homes.iter().enumerate() {
            let (x, y) = (
                along(home.x, min.x, max.x, angle.cos()),
                along(home.y, min.y, max.y, angle.sin()),
            );
            updates
                .push(Update::place(&format!("p{walker}"), x, y).kind("parade"))
                .expect("the parade is in the city");
        }
        let mut updates = UpdateRows::of(updates);
        unfenced.take().into_iter().for_each(|bounds| add_zones(&mut updates, bounds));
        (updates, city.queries(city.objects().div_ceil(50), K))
    }
}

fn show_answers(engine: &mut Controller, city: &mut Scenario) -> Result<()> {
    let rider = city.query();
    let asked = [
        (
            format!("The 3 free vehicles nearest to {:.4}, {:.4}", rider.x, rider.y),
            Query::near(rider.x, rider.y).kind("free").k(3),
        ),
        ("The 3 vehicles nearest to v0".to_owned(), Query::of("v0").k(3)),
    ];
    let mut queries = Queries::new(Space::Sphere);
    asked.iter().for_each(|(_, query)| queries.push(*query).expect("these queries are valid"));
    for ((title, _), answer) in asked.iter().zip(engine.ask(queries)?.iter()) {
        show(format_args!("{title}:"))?;
        answer.iter().try_for_each(|near| {
            show(format_args!("  {:<10}{:>8.1} m", near.id, near.distance.unwrap_or_default()))
        })?;
        show("")?;
    }
    Ok(())
}
