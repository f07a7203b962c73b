//! Builds on standing queries with a differential operator: counts, for each charger, the cars that
//! have it among their two nearest.

use nearflow::timely::dataflow::InputHandleVec;
use nearflow::{Config, Nearest, Query, Space, Update, Updates, Watches, timely};

fn main() {
    timely::execute_directly(|worker| {
        let (mut updates, mut watches) = (InputHandleVec::new(), InputHandleVec::new());
        worker.dataflow::<u64, _, _>(|scope| {
            let watched = updates
                .to_stream(scope)
                .watch(watches.to_stream(scope), &Config::new(Space::Plane));
            let counts = watched
                .expect("the settings are valid")
                .neighbors
                .map(|(_car, charger)| charger)
                .count();
            counts.inspect(|((charger, cars), tick, change)| {
                println!("tick {tick}: {change:+} ({charger} is wanted by {cars})");
            });
        });

        let (mut chargers, mut orders) = (Updates::new(Space::Plane), Watches::new(Space::Plane));
        for (id, x) in [("west", 0.0), ("middle", 5.0), ("east", 10.0)] {
            chargers
                .push(Update::place(id, x, 0.0).kind("charger"))
                .expect("the position is valid");
        }
        for car in ["car1", "car2"] {
            orders.start(car, Query::of(car).kind("charger").k(2)).expect("the query is valid");
        }
        updates.send(chargers);
        watches.send(orders);

        for (tick, x) in (1..).zip([1.0, 4.0, 9.0]) {
            let mut cars = Updates::new(Space::Plane);
            cars.push(Update::place("car1", x, 1.0)).expect("the position is valid");
            cars.push(Update::place("car2", 2.0, 1.0)).expect("the position is valid");
            updates.send(cars);
            updates.advance_to(tick);
            watches.advance_to(tick);
        }
    });
}
