//! Uses the operators inside a timely dataflow: each worker reports its own vehicle, and asks which
//! other is nearest.

use nearflow::timely::dataflow::InputHandleVec;
use nearflow::timely::dataflow::operators::Inspect;
use nearflow::{Config, Nearest, Queries, Query, Space, Update, Updates, timely};

fn main() {
    timely::execute(timely::Config::process(3), |worker| {
        let (mut updates, mut queries) = (InputHandleVec::new(), InputHandleVec::new());
        let (number, id) = (worker.index() as f64, format!("van{}", worker.index()));
        let own = id.clone();
        worker.dataflow::<u64, _, _>(|scope| {
            let config = Config::new(Space::Plane);
            let answers = updates.to_stream(scope).nearest(queries.to_stream(scope), &config);
            answers.expect("the settings are valid").inspect(move |answers| match answers {
                Ok(answers) => println!("nearest to {own}: {answers:?}"),
                Err(error) => eprintln!("{error}"),
            });
        });
        for tick in 1..=2 {
            let mut moved = Updates::new(Space::Plane);
            moved
                .push(Update::place(&id, number * number, number * tick as f64))
                .expect("the position is valid");
            let mut asked = Queries::new(Space::Plane);
            asked.push(Query::of(&id).k(1)).expect("the query is valid");
            updates.send(moved);
            queries.send(asked);
            updates.advance_to(tick);
            queries.advance_to(tick);
        }
    })
    .expect("threads can be started");
}
