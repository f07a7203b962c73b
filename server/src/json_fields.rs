//! The `fields` of a request or a reply.

use std::borrow::Cow;
use std::fmt;

use nearflow_model::FieldValue;
use serde::Deserialize;
use serde::de::{Deserializer, Error, MapAccess, Visitor};

/// A string that is copied only if it has escapes.
#[derive(Deserialize)]
pub struct Borrowed<'a>(#[serde(borrow)] pub Cow<'a, str>);

enum JsonValue<'a> {
    Text(Cow<'a, str>),
    Other(FieldValue<'static>),
}

#[derive(Default)]
pub struct JsonFields<'a>(Vec<(Borrowed<'a>, JsonValue<'a>)>);

impl JsonFields<'_> {
    pub fn iter(&self) -> impl Iterator<Item = (&str, FieldValue<'_>)> {
        self.0.iter().map(|(name, value)| match value {
            JsonValue::Text(text) => (&*name.0, FieldValue::Text(text)),
            JsonValue::Other(value) => (&*name.0, *value),
        })
    }
}

struct FieldsVisitor;

impl<'de: 'a, 'a> Deserialize<'de> for JsonFields<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(FieldsVisitor)
    }
}

impl<'de> Visitor<'de> for FieldsVisitor {
    type Value = JsonFields<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("fields as an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose())
            .collect::<Result<_, _>>()
            .map(JsonFields)
    }
}

struct ValueVisitor;

impl<'de> Deserialize<'de> for JsonValue<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ValueVisitor)
    }
}

fn whole<E: Error>(number: i128) -> Result<JsonValue<'static>, E> {
    if number as f64 as i128 != number {
        return Err(E::custom(format_args!(
            "{number} has more digits than a field's number keeps; send it as text"
        )));
    }
    Ok(JsonValue::Other(FieldValue::Number(number as f64)))
}

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = JsonValue<'de>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a field's value: a number, a string, true, false or null")
    }

    fn visit_unit<E>(self) -> Result<Self::Value, E> {
        Ok(JsonValue::Other(FieldValue::Null))
    }

    fn visit_bool<E>(self, flag: bool) -> Result<Self::Value, E> {
        Ok(JsonValue::Other(flag.into()))
    }

    fn visit_i64<E: Error>(self, number: i64) -> Result<Self::Value, E> {
        whole(number.into())
    }

    fn visit_u64<E: Error>(self, number: u64) -> Result<Self::Value, E> {
        whole(number.into())
    }

    fn visit_f64<E>(self, number: f64) -> Result<Self::Value, E> {
        Ok(JsonValue::Other(number.into()))
    }

    fn visit_borrowed_str<E>(self, text: &'de str) -> Result<Self::Value, E> {
        Ok(JsonValue::Text(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Self::Value, E> {
        Ok(JsonValue::Text(text.to_owned().into()))
    }
}
