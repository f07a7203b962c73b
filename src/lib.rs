//! Exact k-nearest-neighbour search over moving objects, on timely dataflow.
//!
//! Start an [`Engine`], send it [`Updates`], and ask it [`Queries`]:
//!
//! ```
//! use nearflow::{Config, Engine, Queries, Query, Space, Update, Updates};
//!
//! let mut engine = Engine::start(Config::new(Space::Sphere))?;
//!
//! let mut updates = Updates::new(Space::Sphere);
//! updates.push(Update::place("truck1", 13.405, 52.520).kind("free"))?;
//! updates.push(Update::place("truck2", 13.377, 52.516).kind("free"))?;
//! engine.update(updates)?;
//!
//! let mut queries = Queries::new(Space::Sphere);
//! queries.push(Query::near(13.38, 52.51).k(1).kind("free"))?;
//! queries.want_positions();
//! let answers = engine.ask(queries)?;
//!
//! let nearest: Vec<_> = answers.iter().flat_map(|answer| answer.iter()).collect();
//! assert_eq!(nearest[0].id, "truck2");
//! assert_eq!(nearest[0].distance.map(f64::round), Some(697.0));
//! assert_eq!(nearest[0].position, Some((13.377, 52.516)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Send moves and queries that take turns | [`Events`] and [`Engine::submit_events`] |
//! | Hear when an answer changes | [`Engine::watch`] and [`Engine::changes`] |
//! | Search inside a timely dataflow of your own | [`Nearest`] |
//! | Keep the members of geofences, as a differential collection | [`Nearest::fence`] |
//! | Join two differential collections by nearness | [`KnnJoin`] |
//!
//! The default feature `cli` builds the `nearflow` command. With `default-features = false` you get
//! all of this page, and compile no server, command line or file format.
//!
//! What this page lists is the stable interface. The `nearflow-*` crates are internal.

mod answers;
mod changes;
mod collection;
mod engine;
mod knn_join;
mod nearest;

pub use answers::{Answer, Answers, Pending};
pub use changes::Changes;
/// The version of differential dataflow that [`Nearest::watch`] and [`KnnJoin`] work with.
pub use differential_dataflow;
pub use engine::Engine;
pub use knn_join::{Distance, JoinKey, Joined, KnnJoin, Position};
pub use nearest::{Fenced, Nearest, Watched};
pub use nearflow_engine::Config;
pub use nearflow_model::{
    Error, Events, Fences, FieldValue, Filter, FilterError, InputError, MAX_ID_BYTES, MAX_K,
    Neighbor, NeighborChange, Polygon, PolygonError, Queries, Query, Time, Update, Updates,
    Watches,
};
pub use nearflow_spatial::{Axis, EARTH_RADIUS_M, PositionError, Space};
pub use nearflow_topologies::Topology;
/// The version of timely that [`Nearest`] works with.
pub use timely;

// Callers may move these between threads. A private field must not take that away.
const _: () = {
    const fn is_send<T: Send>() {}
    const fn is_shareable<T: Send + Sync + Clone>() {}
    is_send::<(Engine, Pending, Answers, Changes)>();
    is_shareable::<(Config, Updates, Queries, Watches, Events, Time, Error, InputError)>();
    is_shareable::<(Polygon, Fences)>();
};
