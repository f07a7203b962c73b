//! What a fence is, and its bytes. `docs/cluster.md` gives their format.

use std::fmt::Debug;

use nearflow_spatial::{Point, QueryMetric, Rect, Space, StringArena, UNLIMITED};

use crate::query_rows::{QueryForm, QueryRow};

/// An object is a member of a fence while it is in the answer to any of its parts.
#[derive(Clone, Debug, Default)]
pub struct FenceDefinition {
    /// Each [is a fixed area](QueryRow::is_fixed_area).
    pub parts: Vec<QueryRow>,
    /// Their selectors.
    pub arena: StringArena,
    /// How long a change must hold to count.
    pub dwell_ns: u64,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl FenceDefinition {
    /// Adds a part whose selector is in `from`.
    pub fn push(&mut self, part: &QueryRow, from: &StringArena) {
        self.parts.push(part.adopted(from, &mut self.arena));
    }

    /// A rectangle that holds all members, and does not cross the antimeridian.
    pub fn bounds(&self, space: Space) -> Rect {
        let metrics = self.parts.iter().map(|part| QueryMetric::of(space, part.shape()));
        let all =
            metrics.fold(Rect::EMPTY, |all, (metric, radius)| all.union(metric.cover(radius)));
        all.intersection(Rect::whole(space))
    }

    /// Appends its bytes.
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.dwell_ns.to_le_bytes());
        for QueryRow { at, extent, selector, form, .. } in &self.parts {
            let selector = self.arena.bytes(selector);
            out.push(u8::from(*form == QueryForm::BOX));
            out.extend([at.x, at.y, extent.x, extent.y].map(f64::to_le_bytes).as_flattened());
            out.extend((selector.len() as u32).to_le_bytes());
            out.extend_from_slice(selector);
        }
    }

    /// The inverse of [`write`](Self::write). None if the bytes are too few.
    pub fn read(mut bytes: &[u8]) -> Option<Self> {
        let bytes = &mut bytes;
        let mut fence = Self { dwell_ns: u64::from_le_bytes(take(bytes)?), ..Self::default() };
        while let Some([is_box]) = take(bytes) {
            let mut point = || {
                Some(Point::new(f64::from_le_bytes(take(bytes)?), f64::from_le_bytes(take(bytes)?)))
            };
            let (at, extent, length) = (point()?, point()?, u32::from_le_bytes(take(bytes)?));
            let selector = fence.arena.add(bytes.split_off(..length as usize)?);
            let form = if is_box == 0 { QueryForm::CIRCLE } else { QueryForm::BOX };
            fence.parts.push(QueryRow {
                at,
                extent,
                selector,
                form,
                k: UNLIMITED,
                ..QueryRow::END
            });
        }
        Some(fence)
    }
}
