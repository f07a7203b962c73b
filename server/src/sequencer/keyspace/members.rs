//! The members of one Redis key, by name and by score.

use std::cmp::Ordering;
use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;
use nearflow_model::SteadyTime;
use nearflow_model::flat::Sparse;
use nearflow_operators::IdTable;
use nearflow_spatial::Point;

use super::member_rows::MemberRows;
use super::score_order::{ScoreOrder, ScoredRow};
use crate::resp::geo;
use crate::resp::names::member_bytes;

/// A key with no more members than this is read in full, and has no table.
const MOST_SCANNED: usize = 8;

#[derive(Clone, Copy)]
pub(super) struct Member {
    /// Nowhere, if the key has left its positions to the engine.
    pub at: Point,
    /// The last time at which it is seen, or [`SteadyTime::NONE`].
    pub deadline: SteadyTime,
}

/// Each member's row, by its name.
struct NameTable {
    rows: IdTable,
    hasher: DefaultHashBuilder,
}

impl NameTable {
    /// A table of all these rows, with room for half as many again.
    fn of(members: &MemberRows) -> Self {
        let (mut rows, hasher) =
            (IdTable::with_capacity(members.len() * 3 / 2), DefaultHashBuilder::default());
        (0..members.len()).for_each(|row| rows.insert(hasher.hash_one(members.bytes(row)), row));
        Self { rows, hasher }
    }
}

#[derive(Default)]
pub(super) struct KeyMembers {
    rows: MemberRows,
    /// By row; [`Sparse`].
    deadlines: Vec<SteadyTime>,
    by_name: Option<Box<NameTable>>,
    /// Kept from when the key is first listed in order.
    by_score: Option<Box<ScoreOrder>>,
    /// Whether a command has needed its positions since it grew large.
    pub keeps_positions: bool,
}

/// Orders rows as Redis orders equal scores: by the bytes of their names.
fn name_order(rows: &MemberRows) -> impl Fn(u32, u32) -> Ordering + Copy {
    move |a, b| {
        let name = |row: u32| member_bytes(rows.name(row as usize));
        name(a).cmp(&name(b))
    }
}

fn scored(rows: &MemberRows, row: usize) -> ScoredRow {
    ScoredRow { score: geo::score(rows.position(row)), row: row as u32 }
}

impl KeyMembers {
    pub fn len(&self) -> usize {
        self.rows.len()
    }

    pub fn rows(&self) -> &MemberRows {
        &self.rows
    }

    pub fn name(&self, row: usize) -> &str {
        self.rows.name(row)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|row| self.name(row))
    }

    /// None for a key too small to have a table.
    pub fn hash(&self, name: &[u8]) -> Option<u64> {
        Some(self.by_name.as_ref()?.hasher.hash_one(name))
    }

    /// The likely member of a hash. No text is compared, so the caller's loop has few branches.
    pub fn guess(&self, hash: u64) -> Option<(usize, Point)> {
        let row = self.by_name.as_ref()?.rows.find(hash, |_| true)?;
        Some((self.rows.bytes(row).len(), self.rows.position(row)))
    }

    fn row_of(&self, name: &str) -> Option<usize> {
        let is_it = |row: usize| self.rows.bytes(row) == name.as_bytes();
        let Some(table) = &self.by_name else { return (0..self.len()).find(|&row| is_it(row)) };
        let hash = table.hasher.hash_one(name.as_bytes());
        table.rows.find(hash, is_it)
    }

    pub fn member(&self, row: usize) -> Member {
        Member { at: self.rows.position(row), deadline: self.deadlines.at(row) }
    }

    pub fn position(&self, name: &str) -> Option<Point> {
        self.row_of(name).map(|row| self.rows.position(row))
    }

    /// Leaves its positions to the engine, unless they are in use. A member with a deadline
    /// leaves the engine at another moment than it leaves the key, so such a key keeps them too.
    pub fn drop_positions(&mut self) {
        if !self.keeps_positions && self.by_score.is_none() && self.deadlines.is_empty() {
            self.rows.replace_positions(None);
        }
    }

    /// Takes its members' positions back, by their names.
    pub fn restore_positions<'a>(&mut self, found: impl Iterator<Item = (&'a str, Point)>) {
        let mut positions = vec![Point::NOWHERE; self.len()];
        found.for_each(|(name, at)| {
            self.row_of(name).into_iter().for_each(|row| positions[row] = at)
        });
        self.rows.replace_positions(Some(positions));
    }

    /// [`by_score`](Self::by_score), if it keeps that already.
    pub fn kept_order(&self) -> Option<&ScoreOrder> {
        self.by_score.as_deref()
    }

    /// Its rows in the order of their scores, which it keeps up from now on.
    pub fn by_score(&mut self) -> &ScoreOrder {
        self.by_score.get_or_insert_with(|| {
            let entries = (0..self.rows.len()).map(|row| scored(&self.rows, row)).collect();
            Box::new(ScoreOrder::new(entries, name_order(&self.rows)))
        })
    }

    /// Returns what it replaces.
    pub fn insert(&mut self, name: &str, Member { at, deadline }: Member) -> Option<Member> {
        let found = self.row_of(name);
        let (old, row) =
            (found.map(|row| self.member(row)), found.unwrap_or_else(|| self.push(name)));
        if let Some(order) = self.by_score.as_mut().filter(|_| found.is_some()) {
            order.remove(scored(&self.rows, row), name_order(&self.rows));
        }
        self.rows.set_position(row, at);
        self.deadlines.put(row, deadline);
        if let Some(order) = &mut self.by_score {
            order.insert(scored(&self.rows, row), name_order(&self.rows));
        }
        old
    }

    fn push(&mut self, name: &str) -> usize {
        let (row, Self { rows, by_name, .. }) = (self.rows.len(), &mut *self);
        rows.push(name);
        match by_name {
            Some(table) if row < table.rows.capacity() => {
                table.rows.insert(table.hasher.hash_one(name.as_bytes()), row)
            }
            _ if row >= MOST_SCANNED => *by_name = Some(Box::new(NameTable::of(rows))),
            _ => {}
        }
        row
    }

    pub fn remove(&mut self, name: &str) -> Option<Member> {
        let (row, last) = (self.row_of(name)?, self.rows.len() - 1);
        let old = self.member(row);
        if let Some(table) = &mut self.by_name {
            let hash_of = |row: usize| table.hasher.hash_one(self.rows.bytes(row));
            table.rows.remove(row, hash_of);
            if row != last {
                table.rows.remove(last, hash_of);
                table.rows.insert(hash_of(last), row);
            }
        }
        if let Some(order) = &mut self.by_score {
            let tie = name_order(&self.rows);
            order.remove(scored(&self.rows, row), tie);
            if row != last {
                order.renumber(scored(&self.rows, last), row as u32, tie);
            }
        }
        self.deadlines.put(row, self.deadlines.at(last));
        self.deadlines.truncate(last);
        self.rows.swap_remove(row);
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
    }

    #[test]
    fn the_order_of_scores_follows_every_change() {
        let (mut members, mut model) = (KeyMembers::default(), BTreeMap::new());
        for step in 0..60_000_u64 {
            let name = format!("m{}", step * step / 7 % 6007);
            // It grows past several chunks, and then shrinks. Many members share a score.
            if step % 10 < if step < 30_000 { 2 } else { 9 } {
                members.remove(&name);
                model.remove(&name);
            } else {
                let at = Point::new((step % 97) as f64, (step % 13) as f64);
                members.insert(&name, Member { at, deadline: SteadyTime::NONE });
                model.insert(name, geo::score(at));
            }
            if step % 1000 == 0 {
                let mut due = Vec::from_iter(model.iter().map(|(name, &score)| (score, &**name)));
                due.sort();
                let (middle, order) = (geo::score(Point::new(50.0, 5.0)), members.by_score());
                assert_eq!(order.below(middle), due.partition_point(|entry| entry.0 < middle));
                let (ranks, entries) =
                    (due.len() / 3..due.len(), |ranks| Vec::from_iter(order.entries(ranks)));
                let (all, tail) = (entries(0..usize::MAX), entries(ranks.clone()));
                let named = |entries: &[ScoredRow]| {
                    Vec::from_iter(
                        entries.iter().map(|one| (one.score, members.name(one.row as usize))),
                    )
                };
                assert_eq!((&named(&all)[..], &named(&tail)[..]), (&due[..], &due[ranks]));
            }
        }
    }
}
