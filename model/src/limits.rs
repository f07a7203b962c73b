//! The limits on an update or a query, and the error for one that is refused.

use std::fmt::Debug;

use nearflow_spatial::{InlineStr, PositionError, StringArena};

use crate::polygon_error::PolygonError;

/// The longest id or kind, in bytes.
pub const MAX_ID_BYTES: usize = 256;
/// The greatest k.
pub const MAX_K: usize = 1_000_000_000;
/// The most names that one engine's fields can have between them.
pub const MAX_FIELDS: usize = 256;
/// The longest name of a field, in bytes.
pub const MAX_FIELD_NAME_BYTES: usize = 128;
/// The longest text in a field, in bytes.
pub const MAX_FIELD_TEXT_BYTES: usize = 4096;

/// Why an update or a query was refused.
///
/// ```
/// use nearflow::{InputError, Queries, Query, Space};
///
/// let refusal = Queries::new(Space::Plane).push(Query::near(0.0, 0.0).radius(-1.0)).unwrap_err();
/// assert_eq!(refusal, InputError::Radius);
/// assert_eq!(refusal.to_string(), "a radius must be a number that is not negative");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InputError {
    /// The position is not one of the space.
    #[error(transparent)]
    Position(#[from] PositionError),
    /// The id is empty or too long.
    #[error("an id must have 1 to {MAX_ID_BYTES} bytes")]
    Id,
    /// The kind is too long.
    #[error("a kind must have at most {MAX_ID_BYTES} bytes")]
    Kind,
    /// k is zero or too large.
    #[error("k must be a whole number from 1 to {MAX_K}")]
    K,
    /// The radius is negative or not a number.
    #[error("a radius must be a number that is not negative")]
    Radius,
    /// A box, or a polygon alone, was given a radius.
    #[error("a box cannot have a radius, and a polygon only with a position")]
    BoxWithRadius,
    /// An object was given an extent on the sphere.
    #[error("only on the plane can an object be a rectangle")]
    RectangleOnSphere,
    /// A field's name is empty or too long.
    #[error("a field's name must have 1 to {MAX_FIELD_NAME_BYTES} bytes")]
    FieldName,
    /// A field's number is infinite or not a number.
    #[error("a field's number must be finite")]
    FieldNumber,
    /// A field's text is too long.
    #[error("a field's text must have at most {MAX_FIELD_TEXT_BYTES} bytes")]
    FieldText,
    /// The fields of all objects together would have too many names.
    #[error("the fields of all objects together may have at most {MAX_FIELDS} names")]
    TooManyFields,
    /// A delete has fields, or a patch has more than fields.
    #[error("a delete takes no fields, and a patch takes nothing else")]
    MisplacedFields,
    /// A polygon has a vertex that is not one of the space.
    #[error(transparent)]
    Polygon(#[from] PolygonError),
    /// A box or a polygon was given a polygon as well.
    #[error("within goes alone, or with a position or an object to ask from")]
    MisplacedPolygon,
    /// A fence was given a query that is about more than an area.
    #[error("a fence is a polygon, a box, or a position with a radius, and has neither k nor of")]
    FenceForm,
}

/// Checks an id, and puts it in `arena` if it is long.
#[inline]
pub fn checked_id(id: &[u8], arena: &mut StringArena) -> Result<InlineStr, InputError> {
    (1..=MAX_ID_BYTES).contains(&id.len()).then(|| arena.add(id)).ok_or(InputError::Id)
}

/// Checks a kind, and puts it in `arena` if it is long. An empty one stands for none.
#[inline]
pub fn checked_kind(kind: &[u8], arena: &mut StringArena) -> Result<InlineStr, InputError> {
    (kind.len() <= MAX_ID_BYTES).then(|| arena.add(kind)).ok_or(InputError::Kind)
}
