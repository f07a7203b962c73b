//! What `--with` adds to each neighbour: as the cells of a table, and as members of a JSON object.

use nearflow_model::{Details, FieldRecord, FieldValue, Neighbor, reserved};
use nearflow_spatial::{Space, axis_names};

use super::time::TimeSpelling;

/// The columns that a table may have before the fields.
const TAKEN: [&str; 15] = [
    "time",
    "query",
    "rank",
    "change",
    "id",
    "distance",
    "lon",
    "lat",
    "x",
    "y",
    "kind",
    "reported",
    "expires",
    "key_expires",
    "geometry",
];

/// Which details are written, and how.
#[derive(Clone, Debug, Default)]
pub struct DetailColumns {
    /// Those that were asked for.
    pub details: Details,
    /// It names the coordinates.
    pub space: Space,
    /// That of `reported`.
    pub times: TimeSpelling,
    /// The fields that have columns in a table. JSON has each object's own.
    pub field_names: Vec<String>,
}

/// A number as it would be typed: a whole one has no `.0`.
pub(super) fn put_number(out: &mut Vec<u8>, number: f64) {
    let mut buffer = zmij::Buffer::new();
    let digits = buffer.format_finite(number);
    // JSON would read `-0` as a whole number, and lose its sign.
    out.extend_from_slice(
        digits.strip_suffix(".0").filter(|&whole| whole != "-0").unwrap_or(digits).as_bytes(),
    );
}

/// Appends a value as JSON.
pub fn put_json_value(out: &mut Vec<u8>, value: FieldValue<'_>) {
    match value {
        FieldValue::Number(number) => put_number(out, number),
        FieldValue::Text(text) => serde_json::to_writer(out, text).expect("memory takes any write"),
        FieldValue::Bool(flag) => out.extend_from_slice(if flag { b"true" } else { b"false" }),
        _ => out.extend_from_slice(b"null"),
    }
}

/// Appends `,"key":value`.
pub fn put_json_member(out: &mut Vec<u8>, key: &str, value: FieldValue<'_>) {
    out.push(b',');
    put_json_value(out, key.into());
    out.push(b':');
    put_json_value(out, value);
}

/// Appends `,"fields":{...}`.
pub fn put_json_fields<'a>(
    out: &mut Vec<u8>,
    fields: impl Iterator<Item = (&'a str, FieldValue<'a>)>,
) {
    out.extend_from_slice(br#","fields":"#);
    let start = out.len();
    fields.for_each(|(name, value)| put_json_member(out, name, value));
    match out.get_mut(start) {
        Some(comma) => *comma = b'{',
        None => out.push(b'{'),
    }
    out.push(b'}');
}

/// The column of a field, which no other column has.
pub(super) fn field_column(name: &str) -> String {
    let is_taken = TAKEN.contains(&name) || name.starts_with("fields.");
    if is_taken { format!("fields.{name}") } else { name.to_owned() }
}

impl DetailColumns {
    /// For JSON, with dates.
    pub fn of(details: Details, space: Space) -> Self {
        Self { details, space, ..Self::default() }
    }

    /// Calls `each` with the name and the value of each detail that is not a field.
    fn each_but_fields(&self, neighbor: &Neighbor<'_>, mut each: impl FnMut(&str, FieldValue<'_>)) {
        if self.details.has(Details::POSITION) {
            let at = neighbor.position.map_or([FieldValue::Null; 2], |(x, y)| [x.into(), y.into()]);
            axis_names(self.space).into_iter().zip(at).for_each(|(name, value)| each(name, value));
        }
        if self.details.has(Details::KIND) {
            // A join by kind gives the objects without one a kind of their own.
            each(
                "kind",
                neighbor
                    .kind()
                    .filter(|&kind| kind != "\0")
                    .map_or(FieldValue::Null, FieldValue::Text),
            );
        }
        if self.details.has(Details::REPORTED) {
            let time = FieldRecord::of(neighbor)
                .time(reserved::REPORTED)
                .map(|time| self.times.spell(time));
            each("reported", time.as_deref().map_or(FieldValue::Null, FieldValue::Text));
        }
    }

    fn columns_of_fields(&self) -> &[String] {
        if self.details.has(Details::FIELDS) { &self.field_names } else { &[] }
    }

    /// The names of its columns in a table.
    pub(super) fn names(&self) -> Vec<String> {
        let mut names = Vec::new();
        self.each_but_fields(&FieldRecord::default().of_neighbor("", None), |name, _| {
            names.push(name.to_owned())
        });
        names.extend(self.columns_of_fields().iter().map(|name| field_column(name)));
        names
    }

    /// Calls `each` with a neighbour's cell in each of those columns.
    pub(super) fn cells(&self, neighbor: &Neighbor<'_>, mut each: impl FnMut(FieldValue<'_>)) {
        self.each_but_fields(neighbor, |_, value| each(value));
        let mut fields = Vec::from_iter(neighbor.fields());
        fields.sort_by_key(|field| field.0);
        for name in self.columns_of_fields() {
            let found = fields.binary_search_by_key(&name.as_str(), |field| field.0);
            each(found.map_or(FieldValue::Null, |i| fields[i].1));
        }
    }

    /// Appends a neighbour's details to a JSON object, each after a comma.
    pub fn put_json(&self, out: &mut Vec<u8>, neighbor: &Neighbor<'_>) {
        self.each_but_fields(neighbor, |name, value| put_json_member(out, name, value));
        if self.details.has(Details::FIELDS) {
            put_json_fields(out, neighbor.fields());
        }
    }

    /// Puts them inside the object that `out` ends with, after its last member.
    #[inline]
    pub fn add_to_json(&self, out: &mut Vec<u8>, neighbor: &Neighbor<'_>) {
        if self.details != Details::NONE {
            out.pop();
            self.put_json(out, neighbor);
            out.push(b'}');
        }
    }
}
