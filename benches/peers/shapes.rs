//! The standard tick on shapes that are hard for strips, against the uniform one.

use nearflow_model::{Queries, Query, Update, Updates};
use nearflow_spatial::Space;
use nearflow_workloads::generate::Placement;

use crate::events::{Events, STANDARD, Workload};
use crate::ours::{in_turns, settings};

/// Bends the uniform workload. `object` places each object by its number, and `query` each query.
struct Shape {
    name: &'static str,
    space: Space,
    object: fn(u32, [f64; 2]) -> [f64; 2],
    query: fn(u32, [f64; 2]) -> [f64; 2],
    /// One object in 10,000 has it.
    kind: &'static str,
}

const fn alike(name: &'static str, position: fn(u32, [f64; 2]) -> [f64; 2]) -> Shape {
    Shape { name, space: Space::Plane, object: position, query: position, kind: "" }
}

fn city(number: u32, [x, y]: [f64; 2]) -> [f64; 2] {
    let [lon, lat] = [[-74.0, 40.7], [-73.9, -30.0], [2.3, 48.9], [139.7, 35.7], [18.1, 59.3]]
        [number as usize % 5];
    [lon + 0.2 * x, lat + 0.2 * y]
}

const UNIFORM: Shape = alike("uniform", |_, at| at);
const SHAPES: [Shape; 6] = [
    alike("north-south road", |_, [_, y]| [0.5, y]),
    alike("east-west road", |_, [x, _]| [x, 0.5]),
    alike("half at a depot", |number, at| if number.is_multiple_of(2) { [0.5, 0.5] } else { at }),
    Shape { space: Space::Sphere, ..alike("five cities", city) },
    Shape {
        name: "far queries",
        query: |_, [x, y]| [10.0 * (7.0 * x).cos(), 10.0 * (7.0 * y).sin() + 12.0],
        ..UNIFORM
    },
    Shape { name: "a rare kind", kind: "rare", ..UNIFORM },
];

impl Shape {
    fn events(&self) -> Events {
        let mut events = Workload { ticks: 5, ..STANDARD }.events(Placement::Uniform, Space::Plane);
        let reports = |moves: &mut dyn Iterator<Item = (u32, [f64; 2])>| {
            let mut updates = Updates::new(self.space);
            for (number, at) in moves {
                let ([x, y], kind) = (
                    (self.object)(number, at),
                    if number.is_multiple_of(10_000) { self.kind } else { "" },
                );
                updates.push(Update::place(&format!("v{number}"), x, y).kind(kind)).unwrap();
            }
            updates
        };
        events.load = reports(&mut (0..).zip(events.start.iter().copied()));
        for tick in &mut events.ticks {
            (tick.updates, tick.queries) =
                (reports(&mut tick.moves.iter().copied()), Queries::new(self.space));
            for [x, y] in (0..).zip(&tick.points).map(|(number, &at)| (self.query)(number, at)) {
                tick.queries.push(Query::near(x, y).k(events.k).kind(self.kind)).unwrap();
            }
        }
        Events { space: self.space, ..events }
    }
}

pub fn against_uniform() {
    let uniform = UNIFORM.events();
    for shape in SHAPES {
        let times = in_turns(vec![(settings(), &uniform), (settings(), &shape.events())]);
        println!(
            "{:<26} {:>8.2} ms: {:.1} times the uniform tick",
            shape.name,
            times[1],
            times[1] / times[0]
        );
    }
}
