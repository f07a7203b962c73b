//! Each object's fields, in a column for each name.

use nearflow_model::flat::Sparse;
use nearflow_model::{Details, FieldRecord, FieldValue};

use super::paged::Paged;
use crate::fields::{FieldTable, MISSING, QueryNeeds, is_text};

#[derive(Default)]
struct FieldColumn {
    /// By slot; [`Sparse`].
    values: Paged<u64>,
    /// Whether a filter has named it.
    is_tested: bool,
}

/// An absent object may still have values here. They go when it comes back.
#[derive(Default)]
pub(crate) struct FieldColumns {
    table: FieldTable,
    columns: Vec<FieldColumn>,
    /// Whether the indexes get records.
    pub are_sent: bool,
    /// What those hold besides the tested columns.
    pub sent_details: Details,
    /// A buffer for one object's values.
    row: Vec<u64>,
}

impl FieldColumns {
    /// How many names there are.
    #[inline]
    pub fn width(&self) -> usize {
        self.columns.len()
    }

    #[inline]
    pub fn prefetch(&self, slot: usize) {
        self.columns.iter().take(8).for_each(|column| column.values.prefetch(slot));
    }

    /// The column that a value goes in. A null needs none.
    #[inline]
    fn column_for(&mut self, name: &[u8], value: FieldValue<'_>) -> Option<usize> {
        if value == FieldValue::Null {
            return self.table.column(name);
        }
        let column = self.table.column_or_new(name);
        if column == self.columns.len() {
            self.columns.push(FieldColumn::default());
        }
        Some(column)
    }

    /// Makes the columns that a record will need.
    pub fn expect(&mut self, record: FieldRecord<'_>) {
        record.for_each(|(name, value)| _ = self.column_for(name, value));
    }

    /// Returns whether the indexes must hear of it.
    #[inline(always)]
    fn put(&mut self, slot: usize, column: usize, value: u64) -> bool {
        let FieldColumn { values, is_tested } = &mut self.columns[column];
        let is_change = values.at(slot) != value;
        values.put(slot, value);
        is_change & (*is_tested | self.sent_details.has(Details::FIELDS))
    }

    /// Changes the fields that a record names. Returns whether the indexes must hear of it.
    #[inline]
    pub fn merge(&mut self, slot: usize, record: FieldRecord<'_>) -> bool {
        let mut is_news = false;
        for (name, value) in record {
            if let Some(column) = self.column_for(name, value) {
                let value = self.table.pack(value);
                is_news |= self.put(slot, column, value);
            }
        }
        is_news
    }

    /// The same, and removes all others.
    pub fn replace(&mut self, slot: usize, record: FieldRecord<'_>) -> bool {
        self.row.fill(MISSING);
        for (name, value) in record {
            if let Some(column) = self.column_for(name, value) {
                self.row.put(column, self.table.pack(value));
            }
        }
        (0..self.width())
            .fold(false, |is_news, column| self.put(slot, column, self.row.at(column)) | is_news)
    }

    /// Sends what these queries need from now on. Returns whether that is more than before.
    pub fn meet(&mut self, needs: &QueryNeeds) -> bool {
        let before = (self.are_sent, self.sent_details);
        self.are_sent |= needs.has_records;
        self.sent_details = self.sent_details | needs.details();
        let mut is_more = before != (self.are_sent, self.sent_details);
        for column in needs.names.iter().filter_map(|name| self.table.column(name)) {
            is_more |= !std::mem::replace(&mut self.columns[column].is_tested, true)
                && !self.sent_details.has(Details::FIELDS);
        }
        is_more
    }

    /// Appends an object's fields to a record: all, or only those that filters test.
    #[inline]
    pub fn write(&self, slot: usize, is_all: bool, out: &mut Vec<u8>) {
        for (name, column) in self.table.names() {
            let FieldColumn { values, is_tested } = &self.columns[column];
            if is_all || *is_tested {
                self.table.write(name, values.at(slot), out);
            }
        }
    }

    /// The names and columns of the fields that filters test, unless all fields are sent.
    pub fn only_tested(&self) -> impl Iterator<Item = (&[u8], usize)> {
        let is_only = !self.sent_details.has(Details::FIELDS);
        self.table.names().filter(move |own| is_only && self.columns[own.1].is_tested)
    }

    /// An object's value in a column, unless that is text.
    #[inline]
    pub fn plain_value(&self, slot: usize, column: usize) -> Option<u64> {
        Some(self.columns[column].values.at(slot)).filter(|&value| !is_text(value))
    }

    pub fn copy(&mut self, from: usize, to: usize) {
        self.columns.iter_mut().for_each(|column| column.values.put(to, column.values.at(from)));
    }

    pub fn truncate(&mut self, len: usize) {
        self.columns.iter_mut().for_each(|column| column.values.truncate(len));
    }

    /// Frees the texts that none of this many objects has any more, if that is worthwhile.
    pub fn tidy(&mut self, objects: usize) {
        self.table.tidy(objects, |change| {
            for FieldColumn { values, .. } in &mut self.columns {
                (0..values.len()).for_each(|slot| change(&mut values[slot]));
            }
        });
    }
}
