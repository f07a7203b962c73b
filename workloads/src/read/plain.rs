//! The short way through the usual record, which has only an id, a time and a position.

use nearflow_model::MAX_ID_BYTES;
use nearflow_spatial::{InlineStr, Point, Space};

use super::columns::Role;
use super::options::FieldChoice;
use super::schema::Schema;
use super::syntax::{Cells, RegularRow, RegularRows};
use super::values::{Decimal, float_column};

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
        let id = usual_id(cells.get(self.id))?;
        (cells.len() == self.width && cells.fault.is_none()).then_some(())?;
        Some((id, self.usual_position(number(self.position[0])?, number(self.position[1])?)?))
    }

    /// The two coordinates of all these rows.
    pub fn coordinates(&self, rows: &RegularRows<'_>) -> [Vec<f64>; 2] {
        self.position.map(|column| float_column(rows.text(), rows.count(), rows.spans(column)))
    }

    /// [`read`](Self::read), for one of the rows that have these [`coordinates`](Self::coordinates).
    #[inline(always)]
    pub fn read_row<'a>(
        &self,
        row: RegularRow<'a>,
        [xs, ys]: &[Vec<f64>; 2],
    ) -> Option<(&'a [u8], Point)> {
        Some((usual_id(row.get(self.id))?, self.usual_position(xs[row.number], ys[row.number])?))
    }

    #[inline(always)]
    fn usual_position(&self, x: f64, y: f64) -> Option<Point> {
        // A receiver without a fix may write zeros.
        Point::checked(self.space, x, y).ok().filter(|&at| at != Point::default())
    }
}

#[inline(always)]
fn usual_id(id: &[u8]) -> Option<&[u8]> {
    const HIGH_BITS: u128 = u128::from_le_bytes([0x80; 16]);
    let is_ascii = match InlineStr::key_of(id) {
        Some(key) => key & HIGH_BITS == 0,
        None => id.len() <= MAX_ID_BYTES && id.is_ascii(),
    };
    (is_ascii && id.first()?.is_ascii_graphic() && id.last()?.is_ascii_graphic()).then_some(id)
}
