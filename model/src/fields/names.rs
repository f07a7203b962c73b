//! Holding an engine's fields to the limit on their names.

use std::collections::BTreeSet;

use nearflow_spatial::InlineStr;

use super::record::FieldRecord;
use super::value::FieldValue;
use crate::limits::{InputError, MAX_FIELDS};

/// The names that have had a value. Each can cost eight bytes for every object.
#[derive(Debug, Default)]
pub struct FieldNames(BTreeSet<Box<[u8]>>);

impl FieldNames {
    /// Takes in the names of all the records, or none if they would be too many.
    pub fn admit<'a>(
        &mut self,
        records: impl Iterator<Item = FieldRecord<'a>>,
    ) -> Result<(), InputError> {
        let new = self.unknown(records, MAX_FIELDS.saturating_sub(self.0.len()))?;
        self.0.extend(new.into_iter().map(Box::from));
        Ok(())
    }

    /// Takes in names that are in use already, however many they are.
    pub fn restore<'a>(&mut self, records: impl Iterator<Item = FieldRecord<'a>>) {
        let new = self.unknown(records, usize::MAX).unwrap_or_default();
        self.0.extend(new.into_iter().map(Box::from));
    }

    fn unknown<'a>(
        &self,
        records: impl Iterator<Item = FieldRecord<'a>>,
        room: usize,
    ) -> Result<BTreeSet<&'a [u8]>, InputError> {
        // Most records have the names of the one before, which spares looking them up.
        let (mut new, mut last) = (BTreeSet::new(), [None; 16]);
        for (place, (name, value)) in records.flat_map(Iterator::enumerate) {
            let key = InlineStr::key_of(name);
            let is_seen = value == FieldValue::Null
                || std::mem::replace(&mut last[place % 16], key) == key && key.is_some();
            if !is_seen && !self.0.contains(name) && new.insert(name) && new.len() > room {
                return Err(InputError::TooManyFields);
            }
        }
        Ok(new)
    }
}
