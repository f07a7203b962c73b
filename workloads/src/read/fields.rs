//! Which columns are fields, and what their cells mean.

use nearflow_model::{
    Condition, FieldMode, FieldValue, Filter, InputError, MAX_FIELDS, UpdateRows, check_field,
    put_field,
};

use super::error::{ReadError, shown};
use super::options::FieldChoice;
use super::rows::Record;
use super::schema::{FieldSource, Schema};
use super::values::{Decimal, decode};

/// JSON has fields under this key, and a table that nearflow writes has it before a name that is taken.
const NESTING: &str = "fields.";
/// A float holds every whole number up to this.
const MOST_EXACT: f64 = (1_u64 << 53) as f64;

impl Schema {
    /// Finds the columns of the fields. A name that the file lacks is left out, as another may have it.
    pub fn choose_fields(&mut self, is_live: bool) -> Result<(), ReadError> {
        let own_name = |column: usize, names: &[String]| match names[column].as_str() {
            "" => (column + 1).to_string(),
            name => name.strip_prefix(NESTING).unwrap_or(name).to_owned(),
        };
        let mut chosen = Vec::new();
        match self.options.fields.clone() {
            FieldChoice::None => {}
            FieldChoice::All => {
                let (roles, names) = (&self.role_columns, &self.keys.names);
                let has_header = names.iter().any(|name| !name.is_empty());
                let is_field = |&column: &usize| {
                    roles.is_free(column)
                        && roles.fallbacks.iter().all(|fallback| fallback.1 != column)
                        && !(has_header && names[column].is_empty())
                };
                chosen.extend(
                    (0..names.len())
                        .filter(is_field)
                        .map(|column| (own_name(column, names), column)),
                );
            }
            FieldChoice::Named(wanted) => {
                for name in wanted {
                    let (names, before) = (&self.keys.names, chosen.len());
                    let columns =
                        (0..names.len()).filter(|&column| own_name(column, names) == name);
                    chosen.extend(columns.map(|column| (name.clone(), column)));
                    if chosen.len() == before && is_live && self.syntax.is_json() {
                        let keys = [name.clone(), format!("{NESTING}{name}")];
                        chosen.extend(keys.map(|key| (name.clone(), self.keys.add(&key))));
                    }
                }
            }
        }
        if chosen.len() > MAX_FIELDS {
            return Err(ReadError::new(format_args!(
                "{}; name some with --fields",
                InputError::TooManyFields
            )));
        }
        for (name, column) in chosen {
            let refuse = |cause: &str| {
                ReadError::new(format_args!("the field {}: {cause}", shown(name.as_bytes())))
            };
            check_field(&name, FieldValue::Null).map_err(|cause| refuse(&cause.to_string()))?;
            // JSON may have it inside `fields` on one line and outside on another.
            if !self.syntax.is_json() && self.fields.iter().any(|field| field.name == name) {
                return Err(refuse("several columns have this name"));
            }
            self.fields.push(FieldSource {
                is_text: self.keys.text_columns.contains(&column),
                name,
                column,
            });
        }
        Ok(())
    }
}

/// A plain decimal number, unless a float would lose something of it: a leading zero, or the last digits
/// of a long serial number.
fn plain_number(cell: &[u8], decimal: Decimal) -> Option<f64> {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    let is_plain = match digits {
        [b'0', b'0'..=b'9', ..] => false,
        [b'0'..=b'9' | b'.', ..] => decimal == Decimal::Comma || !digits.contains(&b','),
        _ => false,
    };
    let number = is_plain.then(|| decimal.parse(cell).ok())??;
    let is_rounded = number.abs() >= MOST_EXACT
        && digits.iter().all(u8::is_ascii_digit)
        && format!("{:.0}", number.abs()).as_bytes() != digits;
    (number.is_finite() && !is_rounded).then_some(number)
}

/// Whether a cell looks like a number with separators between its thousands.
fn has_grouped_digits(cell: &[u8], decimal: Decimal) -> bool {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    if !matches!(digits, [b'1'..=b'9', .., b'0'..=b'9']) {
        return false;
    }
    let (mark, separator) = if decimal == Decimal::Comma { (',', '.') } else { ('.', ',') };
    let text = decode(digits);
    let (whole, fraction) = text.split_once(mark).unwrap_or((&text, ""));
    let are_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
    let separators = [separator, '\'', ' ', '\u{a0}', '\u{202f}'];
    whole.split_once(separators).is_some_and(|(first, rest)| {
        first.len() <= 3
            && are_digits(first)
            && rest.split(separators).all(|group| group.len() == 3 && are_digits(group))
            && are_digits(fraction)
    })
}

impl Record<'_, '_> {
    /// Gives the next row of `updates` this record's fields, in the place of any that its object had.
    pub fn read_fields(&mut self, updates: &mut UpdateRows) -> Result<(), ReadError> {
        let (schema, cells) = (self.schema, self.cells);
        let record = &mut self.field_bytes;
        record.clear();
        for FieldSource { name, column, is_text } in &schema.fields {
            let (cell, is_string) = (cells.spelled(*column), cells.is_string(*column));
            let (plain, text) =
                (cell.trim_ascii(), if schema.padded { cell.trim_ascii() } else { &cell });
            let typed = match plain {
                _ if is_string || *is_text && !cell.is_empty() => None,
                [] => continue,
                _ if plain.eq_ignore_ascii_case(b"true") => Some(FieldValue::Bool(true)),
                _ if plain.eq_ignore_ascii_case(b"false") => Some(FieldValue::Bool(false)),
                _ => {
                    let number = plain_number(plain, schema.decimal);
                    self.warning_counts.grouped_digits +=
                        u64::from(number.is_none() && has_grouped_digits(plain, schema.decimal));
                    number.map(FieldValue::Number)
                }
            };
            let decoded = decode(if typed.is_none() { text } else { &[] });
            self.warning_counts.legacy_text +=
                u64::from(typed.is_none() && decoded.as_bytes() != text);
            let value = typed.unwrap_or(FieldValue::Text(&decoded));
            check_field(name, value).map_err(|cause| schema.bad_cell(cells, *column, cause))?;
            put_field(record, name.as_bytes(), value);
        }
        updates.set_fields(updates.rows.len(), FieldMode::Replace, |out| {
            out.extend_from_slice(record)
        });
        Ok(())
    }
}

/// Refuses a filter that names none of the `known` fields, as it would quietly find nothing.
pub fn check_filter_names(filter: &Filter, known: &[String]) -> Result<(), String> {
    let condition = Condition::parse(filter.as_str()).map_err(|cause| cause.to_string())?;
    let mut names = condition.names().into_iter();
    let Some(unknown) = names.find(|name| known.iter().all(|own| own.as_bytes() != *name)) else {
        return Ok(());
    };
    let some = Vec::from_iter(known.iter().take(20).map(|name| shown(name.as_bytes()))).join(", ");
    let advice = match known.len() {
        0 => "there are none until --fields names their columns".to_owned(),
        1..=20 => format!("the fields are {some}"),
        _ => format!("the fields are {some} and more"),
    };
    Err(format!(
        "the filter {:?} names {}, which is not a field; {advice}",
        filter.as_str(),
        shown(unknown)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_plain_decimal_is_a_number() {
        for (cell, due) in [
            ("0", 0.0),
            ("-0.5", -0.5),
            (".5", 0.5),
            ("1.5e3", 1500.0),
            ("9007199254740992", MOST_EXACT),
        ] {
            assert_eq!(plain_number(cell.as_bytes(), Decimal::Point), Some(due), "{cell}");
        }
        for cell in [
            "007",
            "-01",
            "+4712345678",
            "1,5",
            "1,234",
            "inf",
            "NaN",
            "1e999",
            "0x1F",
            "5 km",
            "-",
            ".",
            "9007199254740993",
        ] {
            assert_eq!(plain_number(cell.as_bytes(), Decimal::Point), None, "{cell}");
        }
        assert_eq!(plain_number(b"1,5", Decimal::Comma), Some(1.5));
    }
}
