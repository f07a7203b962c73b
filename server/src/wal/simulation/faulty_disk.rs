//! A disk in memory that tears writes, drops what was not synced, fills up and fails syncs.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard};

use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::wal::disk::{Disk, DiskFile};
use crate::wal::frame::SECTOR;

#[derive(Clone, Default)]
struct Inode {
    /// What reads see.
    cached: Vec<u8>,
    /// What outlives the power.
    durable: Vec<u8>,
    dirty: BTreeSet<usize>,
}

impl Inode {
    /// Writes back the dirty sectors that `lands` accepts. As in Linux, all then count as clean.
    fn write_back(&mut self, mut lands: impl FnMut() -> bool) {
        if lands() {
            self.durable.resize(self.cached.len(), 0);
        }
        for sector in std::mem::take(&mut self.dirty) {
            let end = ((sector + 1) * SECTOR).min(self.durable.len()).min(self.cached.len());
            if sector * SECTOR < end && lands() {
                self.durable[sector * SECTOR..end]
                    .copy_from_slice(&self.cached[sector * SECTOR..end]);
            }
        }
    }
}

/// Names and their new inodes. The changes of one rename happen together.
type NameChange = Vec<(String, Option<usize>)>;

fn change_names(names: &mut BTreeMap<String, usize>, change: &NameChange) {
    for (name, inode) in change {
        match inode {
            Some(inode) => names.insert(name.clone(), *inode),
            None => names.remove(name),
        };
    }
}

pub struct DiskState {
    inodes: Vec<Inode>,
    pub names: BTreeMap<String, usize>,
    durable_names: BTreeMap<String, usize>,
    unsynced: Vec<NameChange>,
    random: SmallRng,
    /// The chance that a call meets a fault.
    pub fault_rate: f64,
    /// The process has been killed, so that no call has any effect.
    pub is_dead: bool,
    /// How many more writes find the disk full.
    full_for: usize,
    pub faults: usize,
}

impl DiskState {
    fn draws_fault(&mut self) -> bool {
        let is_fault = self.random.random_bool(self.fault_rate);
        self.faults += usize::from(is_fault);
        is_fault
    }

    /// Any call can be the one before which the process is killed.
    fn enter(&mut self) -> io::Result<()> {
        self.is_dead = self.is_dead || self.draws_fault();
        if self.is_dead { Err(io::Error::other("killed")) } else { Ok(()) }
    }

    fn change(&mut self, change: NameChange) {
        change_names(&mut self.names, &change);
        self.unsynced.push(change);
    }

    fn inode(&self, name: &str) -> io::Result<usize> {
        self.names.get(name).copied().ok_or(ErrorKind::NotFound.into())
    }

    /// Keeps any part of what was not synced, in any order.
    pub fn lose_power(&mut self) {
        let Self { inodes, random, .. } = self;
        for inode in inodes {
            inode.write_back(|| random.random_bool(0.6));
            inode.cached.clone_from(&inode.durable);
        }
        for change in self.unsynced.drain(..).filter(|_| self.random.random_bool(0.5)) {
            change_names(&mut self.durable_names, &change);
        }
        self.names.clone_from(&self.durable_names);
    }
}

#[derive(Clone)]
pub struct FaultyDisk(Arc<Mutex<DiskState>>);

impl FaultyDisk {
    pub fn new(seed: u64) -> Self {
        let (inodes, names, durable_names, unsynced) = Default::default();
        let random = SmallRng::seed_from_u64(seed);
        let (fault_rate, is_dead, full_for, faults) = Default::default();
        let state = DiskState {
            inodes,
            names,
            durable_names,
            unsynced,
            random,
            fault_rate,
            is_dead,
            full_for,
            faults,
        };
        Self(Arc::new(Mutex::new(state)))
    }

    pub fn state(&self) -> MutexGuard<'_, DiskState> {
        self.0.lock().unwrap()
    }

    fn enter(&self) -> io::Result<MutexGuard<'_, DiskState>> {
        let mut state = self.state();
        state.enter().map(|()| state)
    }
}

impl Disk for FaultyDisk {
    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.enter()?.names.keys().cloned().collect())
    }

    fn read(&self, name: &str, most: u64) -> io::Result<Vec<u8>> {
        let state = self.enter()?;
        Ok(state.inodes[state.inode(name)?].cached.iter().take(most as usize).copied().collect())
    }

    fn open(&self, name: &str, is_new: bool) -> io::Result<Box<dyn DiskFile>> {
        let mut state = self.enter()?;
        if is_new {
            let inode = state.inodes.len();
            state.inodes.push(Inode::default());
            state.change(vec![(name.to_owned(), Some(inode))]);
        }
        Ok(Box::new(FaultyFile(self.clone(), state.inode(name)?)))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let mut state = self.enter()?;
        let inode = state.inode(from)?;
        state.change(vec![(from.to_owned(), None), (to.to_owned(), Some(inode))]);
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let mut state = self.enter()?;
        state.inode(name).map(|_| state.change(vec![(name.to_owned(), None)]))
    }

    fn sync(&self) -> io::Result<()> {
        let mut state = self.enter()?;
        if state.draws_fault() {
            return Err(io::Error::other("the folder's sync failed"));
        }
        state.durable_names = state.names.clone();
        state.unsynced.clear();
        Ok(())
    }
}

struct FaultyFile(FaultyDisk, usize);

impl DiskFile for FaultyFile {
    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.0.enter()?;
        if bytes.is_empty() {
            return Ok(());
        }
        let is_faulty = state.fault_rate > 0.0;
        state.full_for = if is_faulty { state.full_for.saturating_sub(1) } else { 0 };
        if state.draws_fault() {
            state.full_for = state.random.random_range(1..4);
        }
        let taken = if state.full_for > 0 {
            state.random.random_range(0..bytes.len())
        } else {
            bytes.len()
        };
        let (inode, span) = (&mut state.inodes[self.1], offset as usize..offset as usize + taken);
        inode.cached.resize(inode.cached.len().max(span.end), 0);
        inode.dirty.extend(span.start / SECTOR..span.end.div_ceil(SECTOR));
        inode.cached[span].copy_from_slice(&bytes[..taken]);
        if taken < bytes.len() { Err(ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn set_len(&mut self, length: u64) -> io::Result<()> {
        self.0.enter()?.inodes[self.1].cached.resize(length as usize, 0);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        let mut state = self.0.enter()?;
        let fails = state.draws_fault();
        let DiskState { inodes, random, .. } = &mut *state;
        inodes[self.1].write_back(|| !fails || random.random_bool(0.5));
        if fails { Err(io::Error::other("the file's sync failed")) } else { Ok(()) }
    }
}
