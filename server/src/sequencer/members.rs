//! The members of one Redis key, in 32 bytes each and a table of their rows.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};
use nearflow_model::SteadyTime;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{Object, Point, StringArena};

/// A key with no more members than this is read in full, and has no table.
const MOST_SCANNED: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Member {
    pub at: Point,
    /// The last time at which it is seen, or [`SteadyTime::NONE`].
    pub deadline: SteadyTime,
}

#[derive(Default)]
pub(super) struct KeyMembers {
    /// Each has its name for its id.
    rows: Vec<Object>,
    /// By row; [`Sparse`].
    deadlines: Vec<SteadyTime>,
    by_name: HashTable<u32>,
    hasher: DefaultHashBuilder,
    arena: StringArena,
    live_arena_bytes: usize,
}

impl KeyMembers {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.rows.iter().map(|row| self.arena.str(&row.id))
    }

    pub fn hash(&self, name: &[u8]) -> u64 {
        self.hasher.hash_one(name)
    }

    /// The likely row of a hash. No text is compared, so the caller's loop has few branches.
    pub fn guess(&self, hash: u64) -> Option<&Object> {
        self.by_name.find(hash, |_| true).map(|&row| &self.rows[row as usize])
    }

    fn name(&self, row: usize) -> &[u8] {
        self.arena.bytes(&self.rows[row].id)
    }

    fn row_of(&self, name: &str) -> Option<usize> {
        if self.by_name.is_empty() {
            return (0..self.len()).find(|&row| self.name(row) == name.as_bytes());
        }
        let is_it = |&row: &u32| self.name(row as usize) == name.as_bytes();
        self.by_name.find(self.hash(name.as_bytes()), is_it).map(|&row| row as usize)
    }

    fn member(&self, row: usize) -> Member {
        Member { at: self.rows[row].at, deadline: self.deadlines.at(row) }
    }

    pub fn position(&self, name: &str) -> Option<Point> {
        self.row_of(name).map(|row| self.rows[row].at)
    }

    /// Returns what it replaces.
    pub fn insert(&mut self, name: &str, Member { at, deadline }: Member) -> Option<Member> {
        let found = self.row_of(name);
        let (old, row) =
            (found.map(|row| self.member(row)), found.unwrap_or_else(|| self.push(name)));
        self.rows[row].at = at;
        self.deadlines.put(row, deadline);
        old
    }

    fn push(&mut self, name: &str) -> usize {
        let (row, Self { rows, by_name, hasher, arena, .. }) = (self.rows.len(), &mut *self);
        if row < MOST_SCANNED {
            rows.reserve_exact(1);
        }
        rows.push(Object { id: arena.add(name.as_bytes()), at: Point::NOWHERE });
        if row >= MOST_SCANNED || !by_name.is_empty() {
            let hash = |&row: &u32| hasher.hash_one(arena.bytes(&rows[row as usize].id));
            for new in by_name.len() as u32..=row as u32 {
                by_name.insert_unique(hash(&new), new, hash);
            }
        }
        self.live_arena_bytes += self.rows[row].id.spilled_bytes();
        row
    }

    pub fn remove(&mut self, name: &str) -> Option<Member> {
        let (row, last) = (self.row_of(name)?, self.rows.len() - 1);
        let (old, hashes) = (self.member(row), [row, last].map(|row| self.hash(self.name(row))));
        if let Ok(entry) = self.by_name.find_entry(hashes[0], |&other| other as usize == row) {
            entry.remove();
        }
        if let Some(moved) = self.by_name.find_mut(hashes[1], |&other| other as usize == last) {
            *moved = row as u32;
        }
        self.deadlines.put(row, self.deadlines.at(last));
        self.deadlines.truncate(last);
        self.live_arena_bytes -= self.rows.swap_remove(row).id.spilled_bytes();
        if self.arena.is_wasteful(self.live_arena_bytes, self.rows.len()) {
            self.arena.compact(self.rows.iter_mut().map(|row| &mut row.id));
        }
        Some(old)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn it_holds_what_a_map_would() {
        let (mut members, mut model) = (KeyMembers::default(), BTreeMap::new());
        for step in 0..20_000_u64 {
            let number = step * step / 7 % 311;
            let name = format!("{}{number}", ["", "a rather long name "][number as usize % 2]);
            let new =
                Member { at: Point::new(step as f64, 0.0), deadline: SteadyTime(step % 4 * step) };
            let (got, due) = match step % 5 {
                0 | 1 => (members.remove(&name), model.remove(&name)),
                _ => (members.insert(&name, new), model.insert(name, (new.at, new.deadline))),
            };
            assert_eq!((got.map(|old| (old.at, old.deadline)), members.len()), (due, model.len()));
        }
        assert!(members.names().all(|name| members.position(name) == Some(model[name].0)));
        assert!(members.arena.0.len() < 20_000);
    }
}
