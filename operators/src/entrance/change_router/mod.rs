//! Filling and sending one batch of changes for each index.

use std::ops::Range;

use nearflow_model::Details;
use nearflow_model::flat::Sparse;
use nearflow_spatial::{FarCorner, InlineStr, Object, Relocation, StringArena};

use super::registry::{Registry, Versions};
use crate::context::Context;
use crate::exchange::{ExchangeBatch, LEAST_RUN, RUN, for_each_share};
use crate::fields::MISSING;
use crate::messages::{IndexChanges, ObjectColumns, ObjectExtras};
use crate::plan::{Directory, Home};

/// Small enough that the allocator reuses a batch's memory, and that it stays in cache.
const BATCH_OBJECTS: usize = 2048;

/// How many objects ahead their fields are fetched into cache.
const FIELDS_AHEAD: usize = 12;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Leaving,
    Arriving,
}

pub(super) struct ChangeRouter<'a> {
    context: &'a Context,
    registry: &'a Registry,
    arena: &'a StringArena,
    by_kind: bool,
    has_records: bool,
    /// The names and columns of the fields that go as packed values.
    packed: Vec<(&'a [u8], usize)>,
    has_extras: bool,
    families: usize,
    /// By worker, then family.
    open: Vec<IndexChanges>,
    send: &'a mut dyn FnMut(usize, IndexChanges),
}

/// The extras of a run of objects; all [`Sparse`].
#[derive(Default)]
struct ExtraColumns {
    kinds: Vec<InlineStr>,
    corners: Vec<FarCorner>,
    slots: Vec<usize>,
}

impl ExtraColumns {
    fn homes(
        &self,
        directory: &dyn Directory,
        run: &[Object],
        arena: &StringArena,
        homes: &mut Vec<Home>,
    ) {
        if self.corners.is_empty() {
            directory.homes(run, arena, homes)
        } else {
            directory.homes_extended(run, &self.corners, arena, homes)
        }
    }
}

/// Calls `each` with runs of the objects. Each has a number, by which `extras` finds any that it has.
#[inline]
fn in_runs(
    objects: impl Iterator<Item = (Object, usize)>,
    extras: Option<impl Fn(usize) -> ObjectExtras>,
    mut each: impl FnMut(&[Object], &ExtraColumns),
) {
    let room = objects.size_hint().1.map_or(RUN, |most| most.min(RUN));
    let (mut run, mut columns) = (Vec::with_capacity(room), ExtraColumns::default());
    objects.for_each(|(object, number)| {
        if let Some(extras) = &extras {
            let ObjectExtras { kind, corner, slot } = extras(number);
            columns.slots.push(slot);
            columns.kinds.put(run.len(), kind);
            columns.corners.put(run.len(), corner);
        }
        run.push(object);
        if run.len() == RUN {
            each(&run, &columns);
            run.clear();
            columns.kinds.clear();
            columns.corners.clear();
            columns.slots.clear();
        }
    });
    if !run.is_empty() {
        each(&run, &columns);
    }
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

    /// Tells every Index to forget this Entrance's objects, as this many will be sent again.
    pub fn reset_indexes(&mut self, coming: usize) {
        for target in (0..self.open.len()).step_by(self.families) {
            (self.open[target].is_reset, self.open[target].coming) = (true, coming);
            self.send_open(target);
        }
    }

    /// Sends objects out of their homes, or into them. `extras` takes the number beside each.
    #[inline]
    pub fn route(
        &mut self,
        direction: Direction,
        directory: &dyn Directory,
        objects: impl Iterator<Item = (Object, usize)>,
        extras: impl Fn(usize) -> ObjectExtras,
    ) {
        let mut homes = Vec::new();
        in_runs(objects, self.has_extras.then_some(extras), |run, extras| {
            homes.clear();
            extras.homes(directory, run, self.arena, &mut homes);
            self.add(direction, &homes, run, extras);
        });
    }

    /// Sends the unmoved objects in every `step`-th of these slots to their homes.
    pub fn resend(&mut self, directory: &dyn Directory, slots: Range<usize>, step: usize) {
        let registry = self.registry;
        if step > 1 || self.has_extras {
            let objects = registry.unmoved(slots.step_by(step));
            return self
                .route(Direction::Arriving, directory, objects, |slot| registry.extras(slot));
        }
        let share = slots.len() / self.context.workers;
        for changes in &mut self.open {
            changes.arriving.rows.reserve_exact((share + share / 8).min(BATCH_OBJECTS));
        }
        let (mut run, mut homes) = (Vec::new(), Vec::new());
        for start in slots.clone().step_by(RUN) {
            registry.copy_unmoved(start..slots.end.min(start + RUN), &mut run);
            homes.clear();
            directory.homes(&run, self.arena, &mut homes);
            if self.arena.0.is_empty() {
                let prefetch_next = registry.prefetcher(start + RUN);
                for homes in homes.chunks(RUN) {
                    self.add_plain(Direction::Arriving, homes, &run, &prefetch_next);
                }
            } else {
                self.add(Direction::Arriving, &homes, &run, &ExtraColumns::default());
            }
        }
    }

    /// Whether [`relocate`](Self::relocate) may be used.
    pub fn takes_relocations(&self) -> bool {
        !self.by_kind && !self.registry.has_rectangles() && self.context.plan.is_plain()
    }

    /// Sends moves that start and end somewhere, each with its object's slot. One that keeps its home goes as one row.
    pub fn relocate(
        &mut self,
        directory: &dyn Directory,
        mut moves: impl Iterator<Item = (Relocation, usize)>,
    ) {
        let (mut ends, mut homes, mut extras) = (Vec::new(), Vec::new(), ExtraColumns::default());
        loop {
            for (one, slot) in moves.by_ref().take(RUN) {
                ends.extend([one.object, one.moved()]);
                if self.has_records {
                    self.registry.fields.prefetch(slot);
                    extras.slots.extend([slot; 2]);
                }
            }
            if ends.is_empty() {
                return;
            }
            directory.homes(&ends, self.arena, &mut homes);
            for ([from, to], [old, new]) in ends.as_chunks().0.iter().zip(homes.as_chunks().0) {
                if old.worker != new.worker {
                    self.add(Direction::Leaving, &[*old], &ends, &extras);
                    self.add(Direction::Arriving, &[*new], &ends, &extras);
                    continue;
                }
                let target = usize::from(old.worker);
                let IndexChanges { relocations, leaving, moved, origins, .. } =
                    &mut self.open[target];
                if self.has_records {
                    origins.push(from.at);
                    moved.rows.push(to.adopted(self.arena, &mut moved.arena));
                    add_fields(
                        self.registry,
                        extras.slots[new.object as usize],
                        &self.packed,
                        moved,
                    );
                    if origins.len() == BATCH_OBJECTS {
                        self.send_open(target);
                        self.open[target].moved.rows.reserve_exact(BATCH_OBJECTS);
                    }
                    continue;
                }
                let object = from.adopted(self.arena, &mut leaving.arena);
                relocations.push(Relocation { object, to: to.at });
                if relocations.len() == BATCH_OBJECTS {
                    self.send_open(target);
                    self.open[target].relocations.reserve_exact(BATCH_OBJECTS);
                }
            }
            ends.clear();
            homes.clear();
            extras.slots.clear();
        }
    }

    /// Moves objects from the homes that they have lost to those that they have gained.
    pub fn hand_over(
        &mut self,
        old: &dyn Directory,
        new: &dyn Directory,
        objects: impl Iterator<Item = (Object, usize)>,
        extras: impl Fn(usize) -> ObjectExtras,
    ) {
        in_runs(objects, self.has_extras.then_some(extras), |run, extras| {
            let [before, after] = [old, new].map(|directory| {
                let mut homes = Vec::with_capacity(run.len());
                extras.homes(directory, run, self.arena, &mut homes);
                homes.sort();
                homes
            });
            self.add(Direction::Leaving, &difference(&before, &after), run, extras);
            self.add(Direction::Arriving, &difference(&after, &before), run, extras);
        });
    }

    /// Sends each position to the delta of its home.
    pub fn route_versions(&mut self, directory: &dyn Directory, versions: &Versions) {
        let is_plain = !self.by_kind && self.arena.0.is_empty();
        let (mut homes, mut run, mut rows) = (Vec::new(), Vec::new(), Vec::new());
        for (start, objects) in (0..).step_by(RUN).zip(versions.objects.chunks(RUN)) {
            homes.clear();
            run.clear();
            rows.clear();
            for (row, object) in (start..).zip(objects).filter(|(_, object)| object.at.exists()) {
                run.push(*object);
                rows.push(row);
            }
            directory.homes(&run, self.arena, &mut homes);
            for &Home { object, worker, .. } in &homes {
                let (row, target) = (rows[object as usize], usize::from(worker) * self.families);
                let (changes, object) = (&mut self.open[target], versions.objects[row]);
                if is_plain {
                    changes.versions.rows.push(object);
                } else {
                    let kind = if self.by_kind { versions.kinds.at(row) } else { InlineStr::NONE };
                    changes.versions.push(
                        object,
                        ObjectExtras { kind, ..ObjectExtras::default() },
                        self.arena,
                    );
                }
                if let Some(record) = versions.records.get(row) {
                    changes
                        .versions
                        .set_last_record(|out| out.extend_from_slice(versions.arena.bytes(record)));
                }
                changes.validities.push(versions.validities[row]);
                if changes.validities.len() == BATCH_OBJECTS {
                    self.send_open(target);
                    self.open[target].versions.rows.reserve_exact(BATCH_OBJECTS);
                    self.open[target].validities.reserve_exact(BATCH_OBJECTS);
                }
            }
        }
    }

    fn add(&mut self, direction: Direction, homes: &[Home], run: &[Object], extras: &ExtraColumns) {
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
    fn add_plain(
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
    fn send_open(&mut self, target: usize) {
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
fn add_fields(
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

/// The homes in one sorted list that the other lacks.
fn difference(these: &[Home], those: &[Home]) -> Vec<Home> {
    let mut those = those.iter().peekable();
    let is_missing = |home: &&Home| {
        while those.next_if(|other| other < home).is_some() {}
        those.peek() != Some(home)
    };
    these.iter().filter(is_missing).copied().collect()
}
