//! Taking each change to the indexes that must hear of it.

use nearflow_model::flat::Sparse;
use nearflow_spatial::{InlineStr, Object, Relocation, StringArena};

use super::batches::{BATCH_OBJECTS, ChangeRouter, Direction, ExtraColumns, add_fields};
use crate::entrance::registry::Versions;
use crate::exchange::RUN;
use crate::messages::{IndexChanges, ObjectExtras};
use crate::plan::{Directory, Home};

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

impl ChangeRouter<'_> {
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
