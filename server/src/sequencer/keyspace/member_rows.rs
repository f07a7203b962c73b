//! The names and positions of a key's members: 24 bytes each, until a name needs more than eight.

use nearflow_spatial::{Object, Point, StringArena};

const NARROW_BYTES: usize = 8;

#[derive(Clone, Copy)]
struct NarrowMember {
    /// Padded with zeros.
    name: [u8; NARROW_BYTES],
    at: Point,
}

impl NarrowMember {
    fn named(name: &[u8]) -> Option<Self> {
        let mut padded = [0; NARROW_BYTES];
        padded.get_mut(..name.len())?.copy_from_slice(name);
        (name.last() != Some(&0)).then_some(Self { name: padded, at: Point::NOWHERE })
    }

    #[inline]
    fn name(&self) -> &[u8] {
        &self.name[..NARROW_BYTES - u64::from_le_bytes(self.name).leading_zeros() as usize / 8]
    }
}

enum RowWidth {
    Narrow(Vec<NarrowMember>),
    /// Each has its name for its id.
    Wide(Vec<Object>),
}

/// A removal moves only the last row.
pub(super) struct MemberRows {
    rows: RowWidth,
    arena: StringArena,
    live_arena_bytes: usize,
}

impl Default for MemberRows {
    fn default() -> Self {
        Self {
            rows: RowWidth::Narrow(Vec::new()),
            arena: StringArena::default(),
            live_arena_bytes: 0,
        }
    }
}

/// Most keys stay small, so their first rows leave no spare room.
fn push_row<T>(rows: &mut Vec<T>, row: T) {
    if rows.len() < 8 {
        rows.reserve_exact(1);
    }
    rows.push(row);
}

impl MemberRows {
    #[inline]
    pub fn len(&self) -> usize {
        match &self.rows {
            RowWidth::Narrow(rows) => rows.len(),
            RowWidth::Wide(rows) => rows.len(),
        }
    }

    #[inline]
    pub fn bytes(&self, row: usize) -> &[u8] {
        match &self.rows {
            RowWidth::Narrow(rows) => rows[row].name(),
            RowWidth::Wide(rows) => self.arena.bytes(&rows[row].id),
        }
    }

    pub fn name(&self, row: usize) -> &str {
        str::from_utf8(self.bytes(row)).expect("a name was pushed as text")
    }

    #[inline]
    pub fn position(&self, row: usize) -> Point {
        match &self.rows {
            RowWidth::Narrow(rows) => rows[row].at,
            RowWidth::Wide(rows) => rows[row].at,
        }
    }

    #[inline]
    pub fn set_position(&mut self, row: usize, at: Point) {
        match &mut self.rows {
            RowWidth::Narrow(rows) => rows[row].at = at,
            RowWidth::Wide(rows) => rows[row].at = at,
        }
    }

    /// Adds a member that is nowhere.
    pub fn push(&mut self, name: &str) {
        let Self { rows, arena, live_arena_bytes } = self;
        match (&mut *rows, NarrowMember::named(name.as_bytes())) {
            (RowWidth::Narrow(narrow), Some(member)) => push_row(narrow, member),
            (RowWidth::Narrow(narrow), None) => {
                let widened = |one: &NarrowMember| Object { id: arena.add(one.name()), at: one.at };
                *rows = RowWidth::Wide(narrow.iter().map(widened).collect());
                self.push(name);
            }
            (RowWidth::Wide(wide), _) => {
                let id = arena.add(name.as_bytes());
                *live_arena_bytes += id.spilled_bytes();
                push_row(wide, Object { id, at: Point::NOWHERE });
            }
        }
    }

    pub fn swap_remove(&mut self, row: usize) {
        match &mut self.rows {
            RowWidth::Narrow(rows) => _ = rows.swap_remove(row),
            RowWidth::Wide(rows) => {
                self.live_arena_bytes -= rows.swap_remove(row).id.spilled_bytes();
                if self.arena.is_wasteful(self.live_arena_bytes, rows.len()) {
                    self.arena.compact(rows.iter_mut().map(|row| &mut row.id));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_of_every_width_come_back() {
        let names = ["", "a", "\0a", "12345678", "a\0", "123456789", "a rather long name", "b"];
        let mut rows = MemberRows::default();
        for (row, name) in names.iter().enumerate() {
            rows.push(name);
            rows.set_position(row, Point::new(row as f64, 0.0));
            assert_eq!(matches!(rows.rows, RowWidth::Narrow(_)), row < 4);
            assert!((0..=row).all(|n| rows.name(n) == names[n] && rows.position(n).x == n as f64));
        }
    }

    #[test]
    fn removed_names_give_their_room_back() {
        let mut rows = MemberRows::default();
        for number in 0..10_000 {
            rows.push(&format!("a rather long name {number}"));
            if number > 0 {
                rows.swap_remove(0);
            }
        }
        assert!(rows.arena.0.len() < 2_000 && rows.name(0).ends_with(" 9999"));
    }
}
