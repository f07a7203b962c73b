//! The names and positions of a key's members. A name takes eight bytes, until one needs more.

use nearflow_spatial::{InlineStr, Point, StringArena};

const NARROW_BYTES: usize = 8;

/// Padded with zeros.
#[derive(Clone, Copy)]
struct NarrowName([u8; NARROW_BYTES]);

impl NarrowName {
    fn of(name: &[u8]) -> Option<Self> {
        let mut padded = [0; NARROW_BYTES];
        padded.get_mut(..name.len())?.copy_from_slice(name);
        (name.last() != Some(&0)).then_some(Self(padded))
    }

    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.0[..NARROW_BYTES - u64::from_le_bytes(self.0).leading_zeros() as usize / 8]
    }
}

#[derive(Default)]
struct WideNames {
    names: Vec<InlineStr>,
    arena: StringArena,
    live_arena_bytes: usize,
}

impl WideNames {
    fn push(&mut self, name: &[u8]) {
        let name = self.arena.add(name);
        self.live_arena_bytes += name.spilled_bytes();
        push_row(&mut self.names, name);
    }

    fn swap_remove(&mut self, row: usize) {
        self.live_arena_bytes -= self.names.swap_remove(row).spilled_bytes();
        if self.arena.is_wasteful(self.live_arena_bytes, self.names.len()) {
            self.arena.compact(self.names.iter_mut());
        }
    }
}

enum NameColumn {
    Narrow(Vec<NarrowName>),
    Wide(Box<WideNames>),
}

/// A removal moves only the last row.
pub(super) struct MemberRows {
    names: NameColumn,
    /// None while only the engine has them.
    positions: Option<Vec<Point>>,
}

impl Default for MemberRows {
    fn default() -> Self {
        Self { names: NameColumn::Narrow(Vec::new()), positions: Some(Vec::new()) }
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
        match &self.names {
            NameColumn::Narrow(names) => names.len(),
            NameColumn::Wide(wide) => wide.names.len(),
        }
    }

    #[inline]
    pub fn bytes(&self, row: usize) -> &[u8] {
        match &self.names {
            NameColumn::Narrow(names) => names[row].bytes(),
            NameColumn::Wide(wide) => wide.arena.bytes(&wide.names[row]),
        }
    }

    pub fn name(&self, row: usize) -> &str {
        str::from_utf8(self.bytes(row)).expect("a name was pushed as text")
    }

    /// Nowhere, unless it [has positions](Self::has_positions).
    #[inline]
    pub fn position(&self, row: usize) -> Point {
        self.positions.as_ref().map_or(Point::NOWHERE, |positions| positions[row])
    }

    #[inline]
    pub fn set_position(&mut self, row: usize, at: Point) {
        self.positions.iter_mut().for_each(|positions| positions[row] = at);
    }

    pub fn has_positions(&self) -> bool {
        self.positions.is_some()
    }

    /// There must be one for each row.
    pub fn replace_positions(&mut self, positions: Option<Vec<Point>>) {
        self.positions = positions;
    }

    /// Adds a member that is nowhere.
    pub fn push(&mut self, name: &str) {
        self.positions.iter_mut().for_each(|positions| push_row(positions, Point::NOWHERE));
        match (&mut self.names, NarrowName::of(name.as_bytes())) {
            (NameColumn::Narrow(names), Some(name)) => push_row(names, name),
            (NameColumn::Narrow(names), None) => {
                let mut wide = Box::<WideNames>::default();
                names
                    .iter()
                    .map(NarrowName::bytes)
                    .chain([name.as_bytes()])
                    .for_each(|name| wide.push(name));
                self.names = NameColumn::Wide(wide);
            }
            (NameColumn::Wide(wide), _) => wide.push(name.as_bytes()),
        }
    }

    pub fn swap_remove(&mut self, row: usize) {
        self.positions.iter_mut().for_each(|positions| _ = positions.swap_remove(row));
        match &mut self.names {
            NameColumn::Narrow(names) => _ = names.swap_remove(row),
            NameColumn::Wide(wide) => wide.swap_remove(row),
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
            assert_eq!(matches!(rows.names, NameColumn::Narrow(_)), row < 4);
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
        assert!(matches!(&rows.names, NameColumn::Wide(wide) if wide.arena.0.len() < 2_000));
        assert!(rows.name(0).ends_with(" 9999"));
    }
}
