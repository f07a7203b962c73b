//! VIHCO (Zhang, Chen, Ge and Xiao, EDBT/ICDT workshops 2016).
//!
//! Each worker is in charge of a run of Hilbert cells. A query's requester is the worker in charge
//! of its cell. Requests travel from there by vicinity neighbours and finger tables, and replies
//! come straight back. The search is either [`parallel`] or [`sequential`].

mod overlay;
mod parallel;
mod plan;
mod sequential;

pub use overlay::Routing;
pub(crate) use overlay::VihcoPlan;
