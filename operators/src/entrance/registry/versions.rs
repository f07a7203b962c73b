//! Changes that come between the queries of one epoch.
//!
//! While the registry is past version zero, an object that changes is withheld from the main index,
//! and each position that it takes is listed with the versions that see it.

use nearflow_model::flat::Sparse;
use nearflow_spatial::{InlineStr, Object, StringArena, Validity};

/// The positions of the objects that have changed since version zero.
#[derive(Default)]
pub(crate) struct Versions {
    /// Nowhere while an object is absent.
    pub objects: Vec<Object>,
    /// By object; [`Sparse`].
    pub kinds: Vec<InlineStr>,
    /// By object, in an arena of their own; [`Sparse`].
    pub records: Vec<InlineStr>,
    pub arena: StringArena,
    /// By object.
    pub validities: Vec<Validity>,
}

impl Versions {
    #[inline]
    pub(super) fn push(
        &mut self,
        object: Object,
        [kind, record]: [InlineStr; 2],
        validity: Validity,
    ) {
        self.records.put(self.objects.len(), record);
        self.kinds.put(self.objects.len(), kind);
        self.objects.push(object);
        self.validities.push(validity);
    }

    pub(super) fn clear(&mut self) {
        self.objects.clear();
        self.kinds.clear();
        self.records.clear();
        self.arena.0.clear();
        self.validities.clear();
    }
}
