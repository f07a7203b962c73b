//! The papers' systems, a file each.

mod coni;
mod cowi;
mod kr;
mod rules;

use crate::layout::Layout;
pub use coni::Coni;
pub use cowi::Cowi;
pub use kr::Kr;
use rules::LayoutRules;

/// The rules of a layout.
pub(crate) fn rules(layout: Layout) -> &'static dyn LayoutRules {
    match layout {
        Layout::Kr => &Kr,
        Layout::Cowi => &Cowi,
        Layout::Coni => &Coni,
    }
}
