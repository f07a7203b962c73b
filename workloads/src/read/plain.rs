//! The short way through the usual record, which has only an id, a time and a position.

use nearflow_model::MAX_ID_BYTES;
use nearflow_spatial::{Point, Space};

use super::columns::Role;
use super::options::FieldChoice;
use super::schema::Schema;
use super::syntax::Cells;
use super::values::Decimal;

/// The columns of a file that has no other roles.
#[derive(Clone, Copy)]
pub(super) struct PlainLayout {
    width: usize,
    id: usize,
    position: [usize; 2],
    space: Space,
}

impl PlainLayout {
    pub fn of(schema: &Schema) -> Option<Self> {
        let Schema { role_columns, options, space, .. } = schema;
        let is_usual =
            |role: Role| matches!(role, Role::Id | Role::X | Role::Y) || Role::TIME.contains(&role);
        let is_plain =
            Role::ALL.into_iter().all(|role| is_usual(role) || role_columns.get(role).is_none())
                && schema.has_plain_position
                && (schema.decimal != Decimal::Comma || *space == Space::Sphere)
                && options.fields == FieldChoice::None
                && !options.groups_by_kind;
        is_plain.then_some(Self {
            width: schema.keys.names.len(),
            id: role_columns.get(Role::Id)?,
            position: [role_columns.get(Role::X)?, role_columns.get(Role::Y)?],
            space: *space,
        })
    }

    /// A record's id and position. None if anything about it needs a second look.
    #[inline(always)]
    pub fn read<'a>(&self, cells: &'a Cells<'_>) -> Option<(&'a [u8], Point)> {
        let number = |column: usize| match cells.get(column) {
            [] => None,
            text => fast_float2::parse::<f64, _>(text).ok(),
        };
        let id = cells.get(self.id);
        let is_usual = cells.len() == self.width
            && cells.fault.is_none()
            && id.len() <= MAX_ID_BYTES
            && id.first()?.is_ascii_graphic()
            && id.last()?.is_ascii_graphic()
            && id.is_ascii();
        is_usual.then_some(())?;
        let at = Point::checked(self.space, number(self.position[0])?, number(self.position[1])?)
            .ok()?;
        // A receiver without a fix may write zeros.
        (at != Point::default()).then_some((id, at))
    }
}
