//! One index for each kind. They stay empty until a query first filters by one.
//!
//! A filter inside one index would make a rare kind slow to find, and every other search a little
//! slower.

use hashbrown::HashMap;
use nearflow_spatial::{LocalIndex, Scratch, ShortList, Space};

/// A kind that has more objects than this on a worker gets an index of the topology's own sort.
const MOST_IN_SHORT_LIST: usize = 32;

struct KindIndex {
    index: Box<dyn LocalIndex>,
    is_short_list: bool,
    /// Whether its kind is among the `changed`.
    has_changed: bool,
}

pub(super) struct KindIndexes {
    /// The space, if a kind may start as a [`ShortList`].
    short_lists: Option<Space>,
    indexes: HashMap<Vec<u8>, KindIndex>,
    changed: Vec<Vec<u8>>,
}

impl KindIndexes {
    pub fn new(short_lists: Option<Space>) -> Self {
        Self { short_lists, indexes: HashMap::new(), changed: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.indexes.is_empty()
    }

    /// The objects in them all. It visits every kind.
    pub fn count_objects(&self) -> usize {
        self.indexes.values().map(|own| own.index.len()).sum()
    }

    pub fn get(&self, kind: &[u8]) -> Option<&dyn LocalIndex> {
        Some(&*self.indexes.get(kind)?.index)
    }

    /// The index of a kind, for a change that adds this many `objects`. `fresh` makes an empty one of the topology's sort.
    pub fn change(
        &mut self,
        kind: &[u8],
        objects: isize,
        fresh: impl Fn() -> Box<dyn LocalIndex>,
        scratch: &mut Scratch,
    ) -> &mut dyn LocalIndex {
        let own = self.indexes.entry_ref(kind).or_insert_with(|| KindIndex {
            index: self.short_lists.map_or_else(&fresh, |space| Box::new(ShortList::new(space))),
            is_short_list: self.short_lists.is_some(),
            has_changed: false,
        });
        if !std::mem::replace(&mut own.has_changed, true) {
            self.changed.push(kind.into());
        }
        if own.is_short_list && own.index.len().saturating_add_signed(objects) > MOST_IN_SHORT_LIST
        {
            let mut list = std::mem::replace(&mut own.index, fresh());
            list.list(&mut |objects, arena| own.index.insert(objects, arena));
            // A removal that is still to come must find its object committed. An object's removal
            // comes before its insertion, so none is here twice.
            own.index.commit(scratch);
            own.is_short_list = false;
        }
        &mut *own.index
    }

    pub fn change_each(&mut self, mut change: impl FnMut(&mut dyn LocalIndex)) {
        for (kind, own) in &mut self.indexes {
            change(&mut *own.index);
            if !std::mem::replace(&mut own.has_changed, true) {
                self.changed.push(kind.clone());
            }
        }
    }

    pub fn commit(&mut self, scratch: &mut Scratch) {
        for kind in std::mem::take(&mut self.changed) {
            match self.indexes.get_mut(&kind) {
                Some(own) if !own.index.is_empty() => {
                    own.index.commit(scratch);
                    own.has_changed = false;
                }
                _ => drop(self.indexes.remove(&kind)),
            }
        }
    }
}
