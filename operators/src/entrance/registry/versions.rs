//! Changes that come between the queries of one epoch.
//!
//! While the registry is past version zero, an object that changes is withheld from the main index,
//! and each position that it takes is listed with the versions that see it.

use nearflow_model::UpdateRows;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{InlineStr, Object, Point, Validity};

use super::Registry;
use super::lookahead::Lookahead;
use crate::messages::ObjectExtras;

/// The positions of the objects that have changed since version zero.
#[derive(Default)]
pub(crate) struct Versions {
    /// Nowhere while an object is absent.
    pub objects: Vec<Object>,
    /// By object; [`Sparse`].
    pub kinds: Vec<InlineStr>,
    /// By object.
    pub validities: Vec<Validity>,
}

impl Versions {
    #[inline]
    fn push(&mut self, object: Object, kind: InlineStr, validity: Validity) {
        self.kinds.put(self.objects.len(), kind);
        self.objects.push(object);
        self.validities.push(validity);
    }

    pub(super) fn clear(&mut self) {
        self.objects.clear();
        self.kinds.clear();
        self.validities.clear();
    }
}

impl Registry {
    /// Calls `found` with each report's row and its object's slot, and enrols the new objects.
    pub fn register_all(&mut self, updates: &UpdateRows, mut found: impl FnMut(usize, usize)) {
        let rows = &updates.rows;
        let mut ahead = Lookahead::new(self, |row| &rows[row].id, rows.len(), &updates.arena);
        for (row, update) in rows.iter().enumerate() {
            let slot = ahead.find(self, row);
            found(row, slot.unwrap_or_else(|hash| self.register(&update.id, &updates.arena, hash)));
        }
    }

    /// Makes the changes from here to the [`restart`](Self::restart) hidden from earlier versions.
    pub fn advance_to(&mut self, version: u16) {
        self.version = version;
    }

    /// The positions since version zero.
    pub fn versions(&self) -> &Versions {
        &self.versions
    }

    /// Notes that the object in `slot`, which had the extras `old`, is about to move.
    #[inline]
    pub(super) fn record_version(&mut self, slot: usize, to: Point, old: ObjectExtras) {
        let (version, kind, versions) = (self.version, self.kinds.at(slot), &mut self.versions);
        let entry = &mut self.entries[slot];
        let before = Object { id: entry.id, at: entry.at };
        let newest = self.journal.withhold(before, slot, old, &mut entry.bookmark);
        match newest.checked_sub(1).map(|i| i as usize) {
            // No query can see a position that is replaced within its own version.
            Some(i) if versions.validities[i].first == version => {
                versions.objects[i].at = to;
                return versions.kinds.put(i, kind);
            }
            Some(i) => versions.validities[i].last = version - 1,
            None => versions.push(before, old.kind, Validity { first: 0, last: version - 1 }),
        }
        let validity = Validity { first: version, last: Validity::OPEN };
        versions.push(Object { at: to, ..before }, kind, validity);
        *newest = versions.objects.len() as u32;
    }
}
