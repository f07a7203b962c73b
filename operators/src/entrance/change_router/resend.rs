//! Sending all of an Entrance's objects again, when too many have moved to list.

use std::ops::Range;

use nearflow_spatial::Slabs;
use prefetch_index::prefetch_index;

use super::batches::{BATCH_OBJECTS, ChangeRouter, Direction, ExtraColumns};
use crate::entrance::registry::RegistryEntry;
use crate::exchange::{RUN, for_each_share};
use crate::plan::Directory;

impl ChangeRouter<'_> {
    /// Tells every Index to forget this Entrance's objects, as this many will be sent again.
    pub fn reset_indexes(&mut self, coming: usize) {
        for target in (0..self.open.len()).step_by(self.families) {
            (self.open[target].is_reset, self.open[target].coming) = (true, coming);
            self.send_open(target);
        }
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
        let room = (share + share / 8).min(BATCH_OBJECTS);
        if let Some(slabs) = directory.slabs()
            && let Some(pages) = registry.narrow_entries(slots.clone())
        {
            self.open.iter_mut().for_each(|changes| changes.narrow.reserve_exact(room));
            let mut owners = Vec::with_capacity(RUN);
            for run in pages.flat_map(|page| page.chunks(RUN)) {
                self.add_narrow(slabs, run, &mut owners);
            }
            return;
        }
        for changes in &mut self.open {
            changes.arriving.rows.reserve_exact(room);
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

    /// Copies the present objects of a run straight from their entries to their batches.
    #[inline]
    fn add_narrow(&mut self, slabs: &Slabs, run: &[RegistryEntry], owners: &mut Vec<usize>) {
        let positions = run.iter().map(|entry| entry.narrow_object().at);
        let (workers, has_absent) = (slabs.workers(), self.registry.live < self.registry.known());
        owners.clear();
        if has_absent {
            // They go to one worker more, and are dropped there.
            owners.extend(positions.map(|at| if at.exists() { slabs.owner(at) } else { workers }));
        } else {
            slabs.owners(positions, |_, owner| owner, owners);
        }
        let shares = workers + usize::from(has_absent);
        for_each_share(owners.iter().copied(), shares, |worker, rows| {
            if worker == workers {
                return;
            }
            let target = worker * self.families;
            if self.open[target].narrow.len() + rows.len() > BATCH_OBJECTS {
                self.send_open(target);
                self.open[target].narrow.reserve_exact(BATCH_OBJECTS);
            }
            self.open[target].narrow.extend(rows.iter().map(|&row| {
                // The next run loads while this one is copied.
                prefetch_index(run, usize::from(row) + RUN);
                run[usize::from(row)].narrow_object()
            }));
        });
    }
}
