//! Builds on a kNN join with differential's own `join` and `reduce`: each order goes to the cheapest of
//! its two nearest couriers, while couriers move and change their rates.

use nearflow::differential_dataflow::input::Input;
use nearflow::{KnnJoin, Position, Space, timely};

fn main() {
    timely::execute_directly(|worker| {
        let (mut orders, mut couriers, mut rates) = worker.dataflow::<u64, _, _>(|scope| {
            let (order_input, orders) = scope.new_collection::<(u32, Position), _>();
            let (courier_input, couriers) = scope.new_collection::<(String, Position), _>();
            let (rate_input, cents_per_km) = scope.new_collection::<(String, u32), _>();
            let nearest = orders.knn_join(couriers, 2, Space::Sphere).expect("k is valid");
            nearest
                .neighbors
                .map(|(order, courier, distance)| (courier, (order, distance)))
                .join(cents_per_km)
                .map(|(courier, ((order, distance), rate))| {
                    (order, ((distance.get() / 1000.0 * f64::from(rate)).round() as u32, courier))
                })
                // The offers come in order, so the first is the cheapest.
                .reduce(|_order, offers, best| best.push((offers[0].0.clone(), 1)))
                .inspect(|((order, (cents, courier)), time, diff)| {
                    println!(
                        "at {time}: {diff:+} (order {order} goes to {courier} for {cents} cents)"
                    );
                });
            (order_input, courier_input, rate_input)
        });
        let courier = |name: &str, lon: f64| (name.to_owned(), Position::new(lon, 52.52));

        orders.insert((1, Position::new(13.40, 52.52)));
        for (name, lon, rate) in [("bike", 13.42, 90), ("van", 13.41, 200), ("scooter", 13.50, 60)]
        {
            couriers.insert(courier(name, lon));
            rates.insert((name.to_owned(), rate));
        }

        // The scooter comes near.
        couriers.advance_to(1);
        couriers.remove(courier("scooter", 13.50));
        couriers.insert(courier("scooter", 13.415));

        // The van lowers its rate.
        rates.advance_to(2);
        rates.remove(("van".to_owned(), 200));
        rates.insert(("van".to_owned(), 80));
    });
}
