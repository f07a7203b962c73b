//! The Gorder kNN join (Xia, Lu, Ooi and Hu, VLDB 2004, as used by Gorawski and Gębczyk, ICEIS
//! 2007).
//!
//! Both sets are rotated by one [`rotation`], sorted into G-order, and cut into blocks and sub-blocks,
//! which the join schedules and prunes by MinDist. [`cells`] and [`classic`] do that as published, and
//! [`order`], [`inner`] and [`join`] are the tuned form, which [`patch`] keeps current.

mod cells;
mod classic;
mod index;
mod inner;
mod join;
mod order;
mod patch;
mod rotation;
mod settings;

pub use index::GorderIndex;
pub use settings::GorderSettings;
