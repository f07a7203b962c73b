//! Fences as callers define and remove them.

use std::fmt::Debug;

use nearflow_spatial::{Space, StringArena};

use super::definition::FenceDefinition;
use crate::limits::{InputError, checked_id};
use crate::queries::Query;
use crate::query_rows::QueryRow;
use crate::update_rows::UpdateRows;

/// A batch of checked commands that define, replace and remove fences. A later command for the same id wins.
///
/// ```
/// use nearflow::{Fences, Polygon, Query, Space};
///
/// let harbour: Polygon = "POLYGON ((9.9 53.5, 10 53.5, 10 53.55, 9.9 53.5))".parse()?;
/// let mut fences = Fences::new(Space::Sphere);
/// fences.define("harbour", Query::inside_polygon(&harbour).kind("ship"))?;
/// fences.define("depot", Query::near(13.38, 52.51).radius(500.0))?;
/// fences.remove("yesterday")?;
/// assert!(fences.define("nearest", Query::near(13.38, 52.51).k(3)).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Fences {
    space: Space,
    rows: UpdateRows,
}

impl Fences {
    /// An empty batch for operators of the same space.
    pub fn new(space: Space) -> Self {
        Self { space, rows: UpdateRows::default() }
    }

    /// Defines a fence, or replaces the one with this id. Its members are the answer to `area`: a polygon, a box or
    /// a position with a radius, which may have a kind and a filter, and has no k.
    pub fn define(&mut self, id: &str, area: Query<'_>) -> Result<(), InputError> {
        self.rows.push_checked_fence(id, Some((area, 0)), self.space)
    }

    /// Removes a fence, if there is one with this id. All its members leave.
    pub fn remove(&mut self, id: &str) -> Result<(), InputError> {
        self.rows.push_checked_fence(id, None, self.space)
    }

    /// The space that the positions were checked for.
    pub fn space(&self) -> Space {
        self.space
    }
}

impl UpdateRows {
    /// The rows of a caller's batch.
    pub fn of_fences(fences: Fences) -> Self {
        fences.rows
    }

    /// Checks a fence's id, and any area with its dwell in nanoseconds, and adds the command.
    pub fn push_checked_fence(
        &mut self,
        id: &str,
        area: Option<(Query<'_>, u64)>,
        space: Space,
    ) -> Result<(), InputError> {
        checked_id(id.as_bytes(), &mut StringArena::default())?;
        let definition = area.map(|(area, dwell_ns)| {
            let mut arena = StringArena::default();
            let part = QueryRow::checked(area, space, &mut arena)?;
            part.is_fixed_area()
                .then(|| FenceDefinition { parts: vec![part], arena, dwell_ns })
                .ok_or(InputError::FenceForm)
        });
        self.push_fence(id.as_bytes(), definition.transpose()?.as_ref());
        Ok(())
    }
}
