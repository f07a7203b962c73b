//! Keeps a few trucks in an engine, and asks which is nearest as they move and fall silent.

use std::error::Error;
use std::time::Duration;

use nearflow::{Config, Engine, Queries, Query, Space, Time, Update, Updates};

fn main() -> Result<(), Box<dyn Error>> {
    let mut engine = Engine::start(Config::new(Space::Sphere).ttl(Duration::from_secs(90)))?;
    let minutes: [&[(&str, f64, f64)]; 3] = [
        &[("truck1", 13.405, 52.520), ("truck2", 13.377, 52.516)],
        &[("truck1", 13.381, 52.511)],
        &[("truck1", 13.420, 52.500)],
    ];
    for (minute, reports) in (0..).zip(minutes) {
        let mut updates = Updates::new(Space::Sphere);
        for &(id, lon, lat) in reports {
            updates.push(Update::place(id, lon, lat).time(Time::from_secs(60 * minute)))?;
        }
        engine.update(updates)?;

        let mut queries = Queries::new(Space::Sphere);
        queries.push(Query::near(13.38, 52.51).k(2))?;
        for neighbor in engine.ask(queries)?.iter().flat_map(|answer| answer.iter()) {
            let metres = neighbor.distance.unwrap_or_default();
            println!("minute {minute}: {} is {metres:.0} m from the depot", neighbor.id);
        }
    }
    Ok(engine.finish()?)
}
