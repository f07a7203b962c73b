//! One index for each kind. They stay empty until a query first filters by one.
//!
//! A filter inside one index would make a rare kind slow to find, and every other search a little
//! slower.

use hashbrown::HashMap;
use hashbrown::hash_map::EntryRef;
use nearflow_spatial::{LocalIndex, Object, Scratch, SharedPrefix, ShortList, Space, StringArena};

/// A kind that has more objects than this on a worker gets an index of the topology's own sort.
const MOST_IN_SHORT_LIST: usize = 32;

/// A kind's index only ever goes down this list.
#[derive(Clone, Copy, PartialEq, Eq)]
enum KindIndexForm {
    ShortList,
    /// The topology's own, without the kind that starts every id.
    SharedPrefix,
    Whole,
}

struct KindIndex {
    index: Box<dyn LocalIndex>,
    form: KindIndexForm,
    /// Whether its kind is among the `changed`.
    has_changed: bool,
}

pub(super) struct KindIndexes {
    /// The space, if a kind may start as a [`ShortList`].
    short_lists: Option<Space>,
    indexes: HashMap<Box<[u8]>, KindIndex>,
    changed: Vec<Box<[u8]>>,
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

    /// The index of a kind, for a change that adds these objects, or none. `fresh` makes an empty one of
    /// the topology's sort.
    pub fn change(
        &mut self,
        kind: &[u8],
        (added, arena): (&[Object], &StringArena),
        fresh: impl Fn() -> Box<dyn LocalIndex>,
        scratch: &mut Scratch,
    ) -> &mut dyn LocalIndex {
        let first = || KindIndex {
            index: self.short_lists.map_or_else(&fresh, |space| Box::new(ShortList::new(space))),
            form: self.short_lists.map_or(KindIndexForm::Whole, |_| KindIndexForm::ShortList),
            has_changed: false,
        };
        let own = match self.indexes.entry_ref(kind) {
            EntryRef::Occupied(known) => known.into_mut(),
            EntryRef::Vacant(new) => new.insert_with_key(kind.into(), first()),
        };
        if !std::mem::replace(&mut own.has_changed, true) {
            self.changed.push(kind.into());
        }
        let fits = || SharedPrefix::fits(kind, added, arena);
        let form = match own.form {
            KindIndexForm::ShortList if own.index.len() + added.len() > MOST_IN_SHORT_LIST => {
                let mut all_fit = fits();
                own.index.list(&mut |held, arena| all_fit &= SharedPrefix::fits(kind, held, arena));
                if all_fit { KindIndexForm::SharedPrefix } else { KindIndexForm::Whole }
            }
            KindIndexForm::SharedPrefix if !fits() => KindIndexForm::Whole,
            form => form,
        };
        if std::mem::replace(&mut own.form, form) != form {
            let new = match form {
                KindIndexForm::SharedPrefix => Box::new(SharedPrefix::new(kind, fresh())),
                _ => fresh(),
            };
            // A removal that is still to come must find its object committed. An object's removal
            // comes before its insertion, so none is here twice.
            let mut old = std::mem::replace(&mut own.index, new);
            old.commit(scratch);
            old.list(&mut |objects, arena| own.index.insert(objects, arena));
            own.index.commit(scratch);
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

#[cfg(test)]
mod tests {
    use nearflow_spatial::{
        Axis, Hits, Occupancy, OrderedStrips, Point, Search, SearchScope, Shape, UNLIMITED,
    };

    use super::*;

    /// Every id in the order that a search gives, where all are equally far.
    fn held(index: &dyn LocalIndex) -> Vec<String> {
        let search = Search {
            shape: Shape::Circle { centre: Point::new(0.0, 0.0), radius: 9.0 },
            k: UNLIMITED,
            buffer: 0,
            version: 0,
            wants_positions: false,
            filter: 0,
            scope: SearchScope::All,
        };
        let (mut hits, mut spans) = ([Hits::default()], vec![0..0; 1]);
        index.search(&[search], &mut Scratch::default(), &mut hits, &mut spans);
        let rows = &hits[0].rows[spans[0].clone()];
        rows.iter().map(|hit| hits[0].arena.str(&hit.id).to_owned()).collect()
    }

    #[test]
    fn ids_come_back_whole_in_every_form() {
        let fresh =
            || Box::new(OrderedStrips::new(Space::Plane, Axis::X, Occupancy::default(), 1)) as _;
        for (kind, odd) in [("k", "k"), ("fleet:", "van"), ("a kind that is long:", "a kind")] {
            let (mut indexes, mut due) = (KindIndexes::new(Some(Space::Plane)), Vec::new());
            let scratch = &mut Scratch::default();
            for number in 0..90 {
                let id = match number {
                    70 => odd.to_owned(),
                    _ => format!("{kind}{}{number}", "x".repeat(number % 20)),
                };
                let mut arena = StringArena::default();
                let added = [Object { id: arena.add(id.as_bytes()), at: Point::new(3.0, 4.0) }];
                indexes
                    .change(kind.as_bytes(), (&added, &arena), fresh, scratch)
                    .insert(&added, &arena);
                due.push(id);
                if number % 9 == 0 {
                    indexes.commit(scratch);
                    let is_kept = |id: &str| !(id.starts_with(kind) && id.ends_with('3'));
                    indexes.change_each(|index| index.retain(&|id, arena| is_kept(arena.str(id))));
                    due.retain(|id| is_kept(id));
                }
                if number % 4 == 1 {
                    indexes.commit(scratch);
                    due.sort();
                    assert_eq!(held(indexes.get(kind.as_bytes()).unwrap()), due);
                    let is_shortened =
                        indexes.indexes[kind.as_bytes()].form == KindIndexForm::SharedPrefix;
                    assert!(number < 45 || is_shortened == (number < 70));
                }
            }
        }
    }
}
