//! Point sets on disk: the KR+ index (Wei, Hsu, Peng and Lee), and COWI and CONI (Cahsai, Ntarmos,
//! Anagnostopoulos and Triantafillou, ICDCS 2017).
//!
//! This crate is internal: only what the `nearflow` crate re-exports is a stable interface.
//!
//! All three keep a leaf of nearby points in a row, and differ in how leaves are cut and found.
//! Those differences are in `layouts`, a file each. [`build()`] makes a store, [`apply()`] changes
//! it, and a [`Store`] searches it. `docs/store.md` gives the format.

mod apply;
mod build;
mod damage;
mod error;
mod folder;
mod layout;
mod layouts;
mod leaves;
mod options;
mod reader;
mod searcher;
mod spill;
mod tables;
mod writer;

pub use apply::apply;
pub use build::build;
pub use error::StoreError;
pub use layout::Layout;
pub use layouts::{Coni, Cowi, Kr};
pub use options::BuildOptions;
pub use reader::Store;
pub use tables::Header;
