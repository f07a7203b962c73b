//! Filling and sending one batch of changes for each index.

use nearflow_spatial::{Name, Object, Text};

use crate::atlas::Context;
use crate::plan::{Directory, Home};
use crate::records::{Changes, Objects};

/// Small enough that the allocator reuses a batch's memory, and that it stays in cache.
const BATCH_OBJECTS: usize = 2048;

pub(super) struct Dispatch<'a> {
    context: &'a Context,
    text: &'a Text,
    by_kind: bool,
    shelves: usize,
    /// By worker, then shelf.
    open: Vec<Changes>,
    homes: Vec<Home>,
    new_homes: Vec<Home>,
    send: &'a mut dyn FnMut(usize, Changes),
}

fn leaving(changes: &mut Changes) -> &mut Objects {
    &mut changes.leaving
}

fn arriving(changes: &mut Changes) -> &mut Objects {
    &mut changes.arriving
}

impl<'a> Dispatch<'a> {
    pub fn new(
        context: &'a Context,
        text: &'a Text,
        by_kind: bool,
        send: &'a mut dyn FnMut(usize, Changes),
    ) -> Self {
        let shelves = context.plan.shelves();
        let empty =
            |n| Changes { entrance: context.worker, shelf: n % shelves, ..Changes::default() };
        let open = (0..context.workers * shelves).map(empty).collect();
        Self {
            context,
            text,
            by_kind,
            shelves,
            open,
            homes: Vec::new(),
            new_homes: Vec::new(),
            send,
        }
    }

    pub fn start_afresh(&mut self) {
        self.open.iter_mut().step_by(self.shelves).for_each(|changes| changes.afresh = true);
    }

    #[inline]
    pub fn leave(&mut self, directory: &dyn Directory, object: Object, kind: Name) {
        self.add_at_homes(directory, object, kind, leaving);
    }

    #[inline]
    pub fn arrive(&mut self, directory: &dyn Directory, object: Object, kind: Name) {
        self.add_at_homes(directory, object, kind, arriving);
    }

    #[inline]
    fn add_at_homes(
        &mut self,
        directory: &dyn Directory,
        object: Object,
        kind: Name,
        side: impl Fn(&mut Changes) -> &mut Objects,
    ) {
        self.homes.clear();
        directory.homes(&object, self.text, &mut self.homes);
        for home in 0..self.homes.len() {
            self.add(self.homes[home], object, kind, &side);
        }
    }

    /// Moves an object from the homes that it has lost to those that it has gained.
    pub fn hand_over(
        &mut self,
        old: &dyn Directory,
        new: &dyn Directory,
        object: Object,
        kind: Name,
    ) {
        self.homes.clear();
        self.new_homes.clear();
        old.homes(&object, self.text, &mut self.homes);
        new.homes(&object, self.text, &mut self.new_homes);
        if self.homes == self.new_homes {
            return;
        }
        let (before, after) =
            (std::mem::take(&mut self.homes), std::mem::take(&mut self.new_homes));
        for &home in before.iter().filter(|home| !after.contains(home)) {
            self.add(home, object, kind, leaving);
        }
        for &home in after.iter().filter(|home| !before.contains(home)) {
            self.add(home, object, kind, arriving);
        }
        (self.homes, self.new_homes) = (before, after);
    }

    #[inline]
    fn add(
        &mut self,
        home: Home,
        object: Object,
        kind: Name,
        side: impl Fn(&mut Changes) -> &mut Objects,
    ) {
        let place = home.worker * self.shelves + home.shelf;
        let objects = side(&mut self.open[place]);
        objects.push(object, if self.by_kind { kind } else { Name::NONE }, self.text);
        if objects.rows.len() == BATCH_OBJECTS {
            self.post(place);
            side(&mut self.open[place]).rows.reserve_exact(BATCH_OBJECTS);
        }
    }

    #[inline(never)]
    fn post(&mut self, place: usize) {
        let Changes { entrance, shelf, .. } = self.open[place];
        let empty = Changes { entrance, shelf, ..Changes::default() };
        (self.send)(place / self.shelves, std::mem::replace(&mut self.open[place], empty));
    }

    /// Sends what is left. After a hand-over, this worker's Index hears even if nothing in it
    /// changed, because the next revision waits for a tally from every Index.
    pub fn finish(mut self, handed_over: bool) {
        for place in 0..self.open.len() {
            let Changes { afresh, leaving, arriving, .. } = &self.open[place];
            let own = handed_over && place == self.context.worker * self.shelves;
            if *afresh || own || !leaving.rows.is_empty() || !arriving.rows.is_empty() {
                self.post(place);
            }
        }
    }
}
