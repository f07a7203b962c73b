//! Point sets on disk: the KR+ index (Wei, Hsu, Peng and Lee), and COWI and CONI (Cahsai, Ntarmos,
//! Anagnostopoulos and Triantafillou, ICDCS 2017).
//!
//! All three keep a leaf of points in a row, and differ in how leaves are cut and found.

mod apply;
mod build;
mod cells;
mod damage;
mod error;
mod folder;
mod header;
mod ids;
mod kv;
mod layout;
mod layouts;
mod options;
mod reader;
mod record;
mod search;
mod spill;
mod writer;

pub use apply::apply;
pub use build::build;
pub use error::StoreError;
pub use header::Header;
pub use layout::Layout;
pub use options::BuildOptions;
pub use reader::Store;
