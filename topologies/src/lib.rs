//! The systems of the papers, and the dataflow that they all run on.
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! | Paper | Topologies | Where |
//! |---|---|---|
//! | Yu, Liu, Yu and Pu | `dknn`, `dknn-classic`, and its baselines `scan`, `grid` and `replicated` | `dknn/` |
//! | Gorawski and Gębczyk | `gorder`, `gorder-classic` | `gorder.rs` |
//! | Zhang, Chen, Ge and Xiao | `vihco-parallel`, `vihco-sequential` | `vihco/` |
//! | Wei, Hsu, Peng and Lee; Cahsai, Ntarmos, Anagnostopoulos and Triantafillou | Stores of the layouts `kr`, `cowi` and `coni` | `stored.rs` routes their queries. The layouts are in `nearflow-store` |
//!
//! Each is a [`Plan`](nearflow_operators::Plan). [`DataflowSettings`] chooses one, and [`wire`]
//! joins the operators around it.

mod dknn;
mod gorder;
mod settings;
mod stored;
mod topology;
mod vihco;
mod wiring;

pub use settings::{DataflowSettings, Tuning};
pub use topology::Topology;
pub use vihco::Routing;
pub use wiring::{FenceStreams, Sources, StandingStreams, wire, wire_nested};
