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
//! Where moves and queries take turns, put both in [`Events`] for [`Engine::submit_events`]. To hear
//! when an answer changes, use [`Engine::watch`].
//!
//! To search inside a dataflow of your own, see [`Nearest`] and `examples/dataflow.rs`. For
//! standing queries as a differential collection, see `examples/reverse_knn.rs`.
//!
//! What this page lists is the stable interface. Items hidden from it, and the `nearflow-*` crates,
//! are internal.

/// The version of differential dataflow that [`Nearest::watch`] works with.
pub use differential_dataflow;
pub use nearflow_model::{AnswerRef as Answer, AnswerTable as Answers, Neighbor};
pub use nearflow_model::{
    Error, Events, InputError, MAX_ID_BYTES, MAX_K, Queries, Query, Time, Update, Updates, Watches,
};
pub use nearflow_spatial::{Axis, EARTH_RADIUS_M, PositionError, Space};
pub use nearflow_topologies::{
    Changes, Config, Engine, Nearest, NeighborChange, Pending, Topology, Watched,
};
/// The version of timely that [`Nearest`] works with.
pub use timely;
