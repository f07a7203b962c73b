//! What the indexes must know of each object to answer some queries. Nothing else is sent to them.

use std::collections::VecDeque;

use hashbrown::HashSet;
use nearflow_model::{Details, QueryRow, Selector, flat_fields};
use nearflow_spatial::StringArena;

#[derive(Clone, Default)]
pub struct QueryNeeds {
    /// An index for each kind.
    pub by_kind: bool,
    /// Records of the objects, even if those are empty.
    pub has_records: bool,
    /// Whether any has a polygon.
    pub has_polygons: bool,
    /// The bits of the [`Details`] that they must have.
    details: u64,
    /// The fields that filters test.
    pub names: VecDeque<Vec<u8>>,
}

flat_fields!(QueryNeeds { by_kind, has_records, has_polygons, details, names });

impl QueryNeeds {
    pub fn of(queries: &[QueryRow], arena: &StringArena) -> Self {
        let (mut needs, mut seen, mut names) = (Self::default(), HashSet::new(), HashSet::new());
        for query in queries {
            let selector = Selector::read(arena.bytes(&query.selector));
            let has_kind = !selector.kind.is_empty();
            needs.details |= u64::from(selector.details.without(Details::POSITION).0);
            needs.has_polygons |= !selector.polygon.is_empty();
            if selector.filter.is_empty() {
                needs.by_kind |= has_kind;
                continue;
            }
            if has_kind {
                needs.details |= u64::from(Details::KIND.0);
            }
            if seen.insert(selector.filter) {
                let condition = Selector { kind: &[], ..selector }.condition();
                names.extend(condition.iter().flat_map(|own| own.names()).map(Vec::from));
            }
        }
        Self {
            has_records: needs.details != 0 || !seen.is_empty(),
            names: names.into_iter().collect(),
            ..needs
        }
    }

    pub fn details(&self) -> Details {
        Details(self.details as u8)
    }
}
