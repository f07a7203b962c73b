//! Filling each index's batch of changes, and sending it once it is full.

use nearflow_model::Details;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{FarCorner, InlineStr, Object, StringArena};

use crate::context::Context;
use crate::entrance::registry::Registry;
use crate::exchange::{ExchangeBatch, LEAST_RUN, RUN, for_each_share};
use crate::fields::MISSING;
use crate::messages::{IndexChanges, ObjectColumns, ObjectExtras};
use crate::plan::Home;

/// How many objects ahead their fields are fetched into cache.
const FIELDS_AHEAD: usize = 12;

/// Small enough that the allocator reuses a batch's memory, and that it stays in cache.
pub(super) const BATCH_OBJECTS: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Leaving,
    Arriving,
}

pub(crate) struct ChangeRouter<'a> {
    pub(super) context: &'a Context,
    pub(super) registry: &'a Registry,
    pub(super) arena: &'a StringArena,
    pub(super) by_kind: bool,
    pub(super) has_records: bool,
    /// The names and columns of the fields that go as packed values.
    pub(super) packed: Vec<(&'a [u8], usize)>,
    pub(super) has_extras: bool,
    pub(super) families: usize,
    /// By worker, then family.
    pub(super) open: Vec<IndexChanges>,
    send: &'a mut dyn FnMut(usize, IndexChanges),
}

/// The extras of a run of objects; all [`Sparse`].
#[derive(Default)]
pub(super) struct ExtraColumns {
    pub(super) kinds: Vec<InlineStr>,
    pub(super) corners: Vec<FarCorner>,
    pub(super) slots: Vec<usize>,
}

impl<'a> ChangeRouter<'a> {
    pub fn new(
        context: &'a Context,
        registry: &'a Registry,
        by_kind: bool,
        send: &'a mut dyn FnMut(usize, IndexChanges),
    ) -> Self {
        let (families, has_records) = (context.plan.families(), registry.fields.are_sent);
        let empty = |n| IndexChanges {
            entrance: context.worker,
            family: n % families,
            has_records,
            ..IndexChanges::default()
        };
        Self {
            context,
            arena: &registry.arena,
            registry,
            by_kind,
            has_records,
            packed: registry.fields.only_tested().collect(),
            has_extras: by_kind || has_records || registry.has_rectangles(),
            families,
            open: (0..context.workers * families).map(empty).collect(),
            send,
        }
    }

    pub(super) fn add(
        &mut self,
        direction: Direction,
        homes: &[Home],
        run: &[Object],
        extras: &ExtraColumns,
    ) {
        let is_plain = !self.by_kind && self.arena.0.is_empty() && extras.corners.is_empty();
        let has_records = self.has_records && direction == Direction::Arriving;
        if is_plain && !has_records && homes.len() >= LEAST_RUN {
            return homes
                .chunks(RUN)
                .for_each(|homes| self.add_plain(direction, homes, run, |_| {}));
        }
        for &Home { object, worker, family } in homes {
            let target = usize::from(worker) * self.families + usize::from(family);
            let (objects, row) = (side(&mut self.open[target], direction), object as usize);
            if is_plain {
                objects.rows.push(run[row]);
            } else {
                let kind = if self.by_kind { extras.kinds.at(row) } else { InlineStr::NONE };
                objects.push(
                    run[row],
                    ObjectExtras { kind, corner: extras.corners.at(row), slot: 0 },
                    self.arena,
                );
            }
            if has_records {
                extras
                    .slots
                    .get(row + FIELDS_AHEAD)
                    .inspect(|&&ahead| self.registry.fields.prefetch(ahead));
                add_fields(self.registry, extras.slots[row], &self.packed, objects);
            }
            if objects.rows.len() == BATCH_OBJECTS {
                self.send_open(target);
                side(&mut self.open[target], direction).rows.reserve_exact(BATCH_OBJECTS);
            }
        }
    }

    /// [`add`](Self::add), for objects that need no other column. `prefetch` gets the number of each home.
    #[inline]
    pub(super) fn add_plain(
        &mut self,
        direction: Direction,
        homes: &[Home],
        run: &[Object],
        prefetch: impl Fn(usize),
    ) {
        let families = self.families;
        let targets =
            homes.iter().map(|home| usize::from(home.worker) * families + usize::from(home.family));
        for_each_share(targets, self.open.len(), |target, rows| {
            if side(&mut self.open[target], direction).rows.len() + rows.len() >= BATCH_OBJECTS {
                self.send_open(target);
                side(&mut self.open[target], direction).rows.reserve_exact(BATCH_OBJECTS);
            }
            let objects = rows.iter().map(|&row| {
                prefetch(row.into());
                run[homes[usize::from(row)].object as usize]
            });
            side(&mut self.open[target], direction).rows.extend(objects);
        });
    }

    #[inline(never)]
    pub(super) fn send_open(&mut self, target: usize) {
        let IndexChanges { entrance, family, has_records, .. } = self.open[target];
        let empty = IndexChanges { entrance, family, has_records, ..IndexChanges::default() };
        (self.send)(target / self.families, std::mem::replace(&mut self.open[target], empty));
    }

    /// Sends what is left. If `own_must_hear`, this worker's Index hears even if nothing in it
    /// changed.
    pub fn finish(mut self, own_must_hear: bool) {
        for target in 0..self.open.len() {
            let own = own_must_hear && target == self.context.worker * self.families;
            if own || self.open[target].records() > 0 {
                self.send_open(target);
            }
        }
    }
}

/// Gives the last object the fields and details of the one in `slot`. It has a record only if the
/// `packed` columns cannot hold them all.
#[inline]
pub(super) fn add_fields(
    registry: &Registry,
    slot: usize,
    packed: &[(&[u8], usize)],
    objects: &mut ObjectColumns,
) {
    if objects.rows.len() == 1 {
        objects.names.extend(packed.iter().map(|(name, _)| objects.arena.add(name)));
    }
    let mut needs_record = packed.is_empty() || registry.fields.sent_details != Details::NONE;
    for &(_, column) in packed {
        let value = registry.fields.plain_value(slot, column);
        needs_record |= value.is_none();
        objects.values.push(value.unwrap_or(MISSING));
    }
    if needs_record {
        objects.set_last_record(|out| registry.write_record(slot, out));
    }
}

#[inline]
fn side(changes: &mut IndexChanges, direction: Direction) -> &mut ObjectColumns {
    if direction == Direction::Leaving { &mut changes.leaving } else { &mut changes.arriving }
}
