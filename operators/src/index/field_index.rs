//! The fields of one index's objects: those that filters test, and those that answers give back.
//!
//! Ordered strips keep them in their blocks, where a search can test them. Any other index has strips
//! beside it for that, in which an object is at a point made from its id, and its position is two more
//! values.

use nearflow_model::{Details, FieldRecord, FieldValue, reserved};
use nearflow_spatial::{
    Axis, FarCorner, InlineStr, LocalIndex, Object, Occupancy, OrderedStrips, Point, Rect,
    Relocation, Scratch, Space, StringArena, ValuedIndex,
};

use crate::fields::{FieldTable, MISSING, Predicate};
use crate::messages::ObjectColumns;

const KEEPS_VALUES: &str = "without strips beside it, the index itself keeps values";

/// Each method takes the `main` index that it belongs to.
pub(super) struct FieldIndex {
    pub table: FieldTable,
    beside: Option<Box<dyn LocalIndex>>,
}

fn at_own_point(id: InlineStr, arena: &StringArena) -> Object {
    let hash = arena.hash(&id, 2);
    Object { id, at: Point::new((hash >> 32) as f64, f64::from(hash as u32)) }
}

fn at_own_points(objects: &[Object], arena: &StringArena) -> Vec<Object> {
    objects.iter().map(|object| at_own_point(object.id, arena)).collect()
}

impl FieldIndex {
    /// For an index that is empty.
    pub fn new(main: &dyn LocalIndex) -> Self {
        let strips =
            || Box::new(OrderedStrips::new(Space::Plane, Axis::X, Occupancy::default(), 1)) as _;
        Self { table: FieldTable::default(), beside: main.valued().is_none().then(strips) }
    }

    /// Whether the values are in the main index, so that [`insert`](Self::insert) and
    /// [`remove`](Self::remove) change that.
    pub fn is_in_main(&self) -> bool {
        self.beside.is_none()
    }

    pub fn beside(&mut self) -> Option<&mut Box<dyn LocalIndex>> {
        self.beside.as_mut()
    }

    pub fn values<'a>(&'a self, main: &'a dyn LocalIndex) -> &'a dyn ValuedIndex {
        self.beside.as_deref().unwrap_or(main).valued().expect(KEEPS_VALUES)
    }

    pub fn remove(
        &mut self,
        main: &mut dyn LocalIndex,
        ObjectColumns { rows, arena, .. }: &ObjectColumns,
    ) {
        match &mut self.beside {
            Some(beside) => beside.remove(&at_own_points(rows, arena), arena),
            None => main.remove(rows, arena),
        }
    }

    pub fn insert(&mut self, main: &mut dyn LocalIndex, objects: &ObjectColumns) {
        let (ObjectColumns { rows, arena, .. }, values) = (objects, self.pack(objects));
        let (index, rows): (&mut dyn LocalIndex, _) = match &mut self.beside {
            Some(beside) => (&mut **beside, &at_own_points(rows, arena)),
            None => (main, rows),
        };
        index.valued_for(rows).expect(KEEPS_VALUES).insert_with_values(
            rows,
            &values,
            self.table.width(),
            arena,
        );
    }

    /// Moves objects from their `origins`, and gives them new values.
    pub fn relocate(
        &mut self,
        main: &mut dyn LocalIndex,
        origins: &[Point],
        moved: &ObjectColumns,
    ) {
        let from =
            |(now, &at): (&Object, _)| Relocation { object: Object { at, ..*now }, to: now.at };
        let moves = Vec::from_iter(moved.rows.iter().zip(origins).map(from));
        if self.is_in_main() {
            let values = self.pack(moved);
            let index = main.valued_for(&[]).expect(KEEPS_VALUES);
            index.relocate_with_values(&moves, &values, self.table.width(), &moved.arena);
        } else if !moves.is_empty() {
            main.relocate(&moves, &moved.arena);
            self.remove(main, moved);
            self.insert(main, moved);
        }
    }

    /// The values of each object in turn.
    fn pack(
        &mut self,
        ObjectColumns { rows, corners, records, names, values: packed, arena, .. }: &ObjectColumns,
    ) -> Vec<u64> {
        let (table, mut cells) = (&mut self.table, Vec::with_capacity(records.len()));
        let mut put = |row: usize, name: &[u8], value: FieldValue<'_>| {
            cells.push((row, table.column_or_new(name), table.pack(value)))
        };
        for (row, record) in records.iter().enumerate() {
            FieldRecord(arena.bytes(record)).for_each(|(name, value)| put(row, name, value));
        }
        for (row, object) in rows.iter().enumerate().take_while(|_| self.beside.is_some()) {
            let points =
                [(reserved::POSITION, object.at), (reserved::CORNER, FarCorner::at(corners, row))];
            for ([x, y], at) in points.into_iter().filter(|point| point.1.exists()) {
                put(row, x, at.x.into());
                put(row, y, at.y.into());
            }
        }
        let columns =
            Vec::from_iter(names.iter().map(|name| table.column_or_new(arena.bytes(name))));
        let mut values = vec![MISSING; rows.len() * table.width()];
        for (nth, &column) in columns.iter().enumerate() {
            let own = values[column..].iter_mut().step_by(table.width());
            own.zip(packed[nth..].iter().step_by(columns.len())).for_each(|(to, from)| *to = *from);
        }
        cells
            .into_iter()
            .for_each(|(row, column, value)| values[row * table.width() + column] = value);
        values
    }

    /// Must follow the commit of the main index.
    pub fn commit(&mut self, main: &mut dyn LocalIndex, scratch: &mut Scratch) {
        self.beside.iter_mut().for_each(|beside| _ = beside.commit(scratch));
        let index: &mut dyn LocalIndex = match &mut self.beside {
            Some(beside) => &mut **beside,
            None => main,
        };
        let index = index.valued_for(&[]).expect(KEEPS_VALUES);
        self.table.tidy(index.len(), |change| index.change_values(change));
    }

    /// Inserts the objects that pass into `selection`.
    pub fn select(
        &self,
        main: &dyn LocalIndex,
        predicate: &Predicate,
        selection: &mut dyn LocalIndex,
    ) {
        let [position, corner] =
            [reserved::POSITION, reserved::CORNER].map(|names| self.columns(names));
        let passing = |values: &_, among| predicate.lanes(&self.table, values, among);
        self.values(main).select(&passing, &mut |objects, values, arena| {
            if position.is_none() {
                return selection.insert(objects, arena);
            }
            let rows = values.chunks(self.table.width());
            let placed = |(object, values): (&Object, _)| Object {
                at: self.point(values, position).unwrap_or(object.at),
                ..*object
            };
            let corners = rows
                .clone()
                .map(|values| self.point(values, corner).map(FarCorner::new).unwrap_or_default());
            let corners = Vec::from_iter(corners.take_while(|_| corner.is_some()));
            selection.insert_extended(
                &Vec::from_iter(objects.iter().zip(rows).map(placed)),
                &corners,
                arena,
            );
        });
    }

    /// The rectangle of an object that a search has found, if it is one. `values` lends its memory.
    pub fn rectangle(
        &self,
        (id, arena): (InlineStr, &StringArena),
        values: &mut Vec<u64>,
    ) -> Option<Rect> {
        let (corner, beside) = (self.columns(reserved::CORNER)?, self.beside.as_deref()?.valued()?);
        values.clear();
        beside.values_of(at_own_point(id, arena), arena, values);
        Some(Rect {
            min: self.point(values, self.columns(reserved::POSITION))?,
            max: self.point(values, Some(corner))?,
        })
    }

    fn columns(&self, [x, y]: [&[u8]; 2]) -> Option<(usize, usize)> {
        self.table.column(x).zip(self.table.column(y))
    }

    fn point(&self, values: &[u64], columns: Option<(usize, usize)>) -> Option<Point> {
        match columns.map(|(x, y)| [values[x], values[y]].map(|value| self.table.unpack(value))) {
            Some([FieldValue::Number(x), FieldValue::Number(y)]) => Some(Point::new(x, y)),
            _ => None,
        }
    }

    /// Appends these details of an object that a search has found. `values` lends its memory.
    pub fn write_details(
        &self,
        main: &dyn LocalIndex,
        (object, arena): (Object, &StringArena),
        details: Details,
        values: &mut Vec<u64>,
        out: &mut Vec<u8>,
    ) {
        let object = if self.is_in_main() { object } else { at_own_point(object.id, arena) };
        values.clear();
        self.values(main).values_of(object, arena, values);
        for (name, column) in self.table.names().filter(|own| details.covers(own.0)) {
            self.table.write(name, values[column], out);
        }
    }
}
