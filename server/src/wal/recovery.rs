//! Starting from the data folders of all processes.

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use nearflow_model::{Arrival, EventTime, SteadyTime, UpdateRows};
use nearflow_spatial::Space;
use serde::{Deserialize, Serialize};

use super::checkpoint::confirm;
use super::commit::Stamp;
use super::contents::{FolderContents, LogEnd, StartPoint, common_stage, start_points};
use super::disk::{Disk, LockedFolder};
use super::event_log::EventLog;
use super::exchange::{ShareExchange, gather, swap_or_fail};
use super::fence_recovery::{
    FenceRecovery, batches_of, check_events_reach, later_commits, may_have_fences, take_commands,
};
use super::files::{LOG, REPLICA_FILE, keep_only_from, numbered, remove_partial};
use super::format_1;
use super::identity::Identity;
use super::log::Wal;
use super::log_file::LogFile;
use super::logged_state::{LoggedState, split_by_owner};
use crate::error::{Result, ServiceError};
use crate::fences::EventFrame;

/// A data folder that is locked, and is that of this process.
pub struct DataFolder {
    pub(crate) path: PathBuf,
    disk: Arc<dyn Disk>,
    identity: Identity,
    starts: Vec<StartPoint>,
    least_log_bytes: u64,
}

/// What a process has found in its folder.
#[derive(Serialize, Deserialize)]
struct FolderClaim {
    /// None in a new folder.
    data_set: Option<u64>,
    is_confirmed: bool,
    /// A random number, to name the data set if it is new.
    proposal: u64,
    /// The stages that it can start from.
    starts: Vec<u64>,
}

/// What a process has found of the fences.
#[derive(Serialize, Deserialize)]
struct FenceClaim {
    may_have_fences: bool,
    /// That of its last commit.
    last_stage: u64,
    /// Where the events end, if it is the first process.
    evented: (u64, SteadyTime),
}

/// Where a process's history ends.
#[derive(Serialize, Deserialize)]
struct HistoryEnd {
    stage: u64,
    /// The steady time then, and what it would be by now.
    times: Option<[SteadyTime; 2]>,
    time_of_day: EventTime,
    has_format_1: bool,
}

pub(crate) struct Recovered {
    pub log: Wal,
    /// The last update of each object that this process owns.
    pub updates: UpdateRows,
    /// The last stage of any process, and the time to go on from.
    pub stage: u64,
    pub now: SteadyTime,
    /// These two are for a replica: its last commit, and what the steady clock would show if it had run on.
    pub last: Option<Stamp>,
    pub by_now: SteadyTime,
    /// On the first process, with the latest events.
    pub events: Option<(EventLog, EventFrame)>,
    /// Unless no process has heard of a fence.
    pub fences: Option<FenceRecovery>,
}

/// An error about a folder, under its name.
pub(crate) fn folder_error(folder: &Path, cause: &io::Error) -> ServiceError {
    let message = format!("{}: {cause}", folder.display());
    match cause.kind() {
        ErrorKind::InvalidInput => ServiceError::Refused(message),
        _ => ServiceError::Failed(message),
    }
}

/// For a data set or a replica. It is never zero.
pub(crate) fn random_name() -> u64 {
    RandomState::new().hash_one(0).max(1)
}

impl DataFolder {
    /// Locks the folder, or makes it, and checks that no file is missing.
    pub fn open(
        path: &Path,
        space: Space,
        process_of: (usize, usize),
        least_log_bytes: u64,
    ) -> Result<Self> {
        let wanted = Identity::new(space, process_of);
        LockedFolder::for_writing(path)
            .and_then(|disk| Self::on(Arc::new(disk), wanted, least_log_bytes))
            .map(|folder| Self { path: path.to_owned(), ..folder })
            .map_err(|cause| folder_error(path, &cause))
    }

    /// Refuses a replica's folder to a service that would change it alone.
    pub fn check_alone(path: &Path) -> Result<()> {
        let reason = format!(
            "{}: this is the folder of a replica, so it needs --replicas; to leave the group for good, remove {REPLICA_FILE}",
            path.display()
        );
        if path.join(REPLICA_FILE).exists() { Err(ServiceError::Refused(reason)) } else { Ok(()) }
    }

    pub(super) fn on(
        disk: Arc<dyn Disk>,
        wanted: Identity,
        least_log_bytes: u64,
    ) -> io::Result<Self> {
        // What a process that was killed had renamed is now about to be relied on.
        disk.sync()?;
        let identity = match Identity::load(&*disk)? {
            Some(stored) => stored.check(&wanted).map(|()| stored)?,
            None => {
                LogFile::create(&*disk, 0)?;
                wanted.save(&*disk).map(|()| wanted)?
            }
        };
        let starts = start_points(&*disk, identity.last_log)?;
        Ok(Self { path: PathBuf::new(), disk, identity, starts, least_log_bytes })
    }

    /// Replays the folders of all processes, which must all call this.
    pub(crate) fn recover(
        mut self,
        exchange: &dyn ShareExchange,
        time_of_day: EventTime,
        remembers: Duration,
        kept_events: usize,
    ) -> io::Result<Recovered> {
        let start = self.agree_on_start(exchange)?;
        let Self { path, disk, identity, starts, least_log_bytes } = self;
        let process_of @ (_, processes) = (identity.process, identity.processes);
        let mut own = FolderContents::read(&*disk, start, identity.last_log)?;
        let by_now =
            own.last.map_or(SteadyTime::nearest(time_of_day), |last| last.steady_at(time_of_day));
        // A replica's time stands still between its entries.
        let time_of_day =
            if own.is_of_replica && !own.has_format_1 { EventTime::START } else { time_of_day };
        let is_of_replica = own.is_of_replica;
        let events = (identity.process == 0)
            .then(|| EventLog::open(Arc::clone(&disk), kept_events))
            .transpose()?;
        let repair = |end: &LogEnd| {
            if end.torn_bytes > 0 && !is_of_replica {
                let (log, bytes) = (path.join(numbered(LOG, end.number)), end.torn_bytes);
                let log = log.display();
                tracing::warn!(
                    "{log}: cut off a torn tail of {bytes} bytes, which was never acknowledged"
                );
            }
            LogFile::repair(&*disk, &numbered(LOG, end.number), end.length, &end.last_commit)
        };
        let files = own.log_ends.iter().map(repair).try_fold(None, |_, file| file.map(Some))?;
        let claim = FenceClaim {
            may_have_fences: may_have_fences(&own.commits),
            last_stage: own.last.map_or(0, |last| last.stage),
            evented: events
                .as_ref()
                .map(|(log, _)| (log.end().stage, log.end().clock))
                .unwrap_or_default(),
        };
        let claims = gather(exchange, processes, Ok(claim))?;
        let (mut state, fences) =
            replay(std::mem::take(&mut own.commits), &claims, start.stage, exchange)?;
        let (evented, clock) = claims[0].evented;

        let stages = starts.iter().map(|start| start.stage).chain(own.last.map(|last| last.stage));
        let end = HistoryEnd {
            stage: stages.max().unwrap_or(0),
            times: own.last.map(|last| [last.now, last.steady_at(time_of_day)]),
            time_of_day,
            has_format_1: own.has_format_1,
        };
        let ends = gather(exchange, processes, Ok(end))?;
        let (mut stage, now) =
            (ends.iter().map(|end| end.stage).fold(evented, u64::max), resume_at(&ends).max(clock));
        let mut log = Wal {
            disk,
            identity,
            file: files.expect("a folder has a log"),
            start,
            checkpoint_bytes: own.checkpoint_bytes,
            log_bytes: own.log_ends.iter().map(|end| end.length).sum(),
            least_log_bytes,
            buffer: Vec::new(),
            is_of_replica,
        };
        // Every process has now recorded the data set, and has read all that it needs.
        if !std::mem::replace(&mut log.identity.is_confirmed, true) {
            log.identity.save(&*log.disk)?;
        }
        remove_partial(&*log.disk)?;
        keep_only_from(&*log.disk, start.number)?;
        if ends.iter().any(|end| end.has_format_1) {
            let healed = format_1::heal(&mut state.updates, now.to_event_time());
            if healed > 0 {
                let folder = path.display();
                tracing::warn!(
                    "{folder}: {healed} objects were dated by a clock that was ahead, and are now dated at this start"
                );
            }
            stage += 1;
            let stamp = Stamp { stage, now, arrival: Arrival::new(time_of_day, now, remembers) };
            let number = log.start_next_log()?;
            let written = state.write_checkpoint(&*log.disk, number, stamp, process_of);
            let checkpoint =
                confirm(&*log.disk, exchange, process_of, StartPoint { number, stage }, written)?;
            log.end_checkpoint(checkpoint);
            (log.log_bytes, own.last) = (0, Some(stamp));
        }
        let (last, by_now) = (own.last, by_now.max(now));
        Ok(Recovered { log, updates: state.updates, stage, now, last, by_now, events, fences })
    }

    /// Checks that all processes have the folders of one data set, or names a new one.
    fn agree_on_start(&mut self, exchange: &dyn ShareExchange) -> io::Result<StartPoint> {
        let own = FolderClaim {
            data_set: self.identity.data_set,
            is_confirmed: self.identity.is_confirmed,
            proposal: random_name(),
            starts: self.starts.iter().map(|start| start.stage).collect(),
        };
        let claims = gather(exchange, self.identity.processes, Ok(own))?;
        if let Some(witness) = claims.iter().position(|claim| claim.is_confirmed) {
            let is_other = |claim: &FolderClaim| claim.data_set != claims[witness].data_set;
            if let Some(process) = claims.iter().position(is_other) {
                return Err(io::Error::other(match claims[process].data_set {
                    None => format!(
                        "the data of process {process} is missing: its folder is new, but that of process {witness} is not"
                    ),
                    Some(_) => format!(
                        "the data of process {process} belongs to another cluster than that of process {witness}"
                    ),
                }));
            }
        } else {
            self.identity.data_set = Some(claims[0].proposal);
            self.identity.save(&*self.disk)?;
        }
        let stage = common_stage(&Vec::from_iter(claims.into_iter().map(|claim| claim.starts)))?;
        Ok(*self.starts.iter().rfind(|start| start.stage == stage).expect("the stage is common"))
    }
}

/// The last state of this process's objects, and the way there if there may be fences. `start` is the stage of the
/// checkpoint.
fn replay(
    commits: Vec<u8>,
    claims: &[FenceClaim],
    start: u64,
    exchange: &dyn ShareExchange,
) -> io::Result<(LoggedState, Option<FenceRecovery>)> {
    let (processes, (evented, clock)) = (claims.len(), claims[0].evented);
    let (split, has_fences) =
        (evented.max(start), claims.iter().any(|claim| claim.may_have_fences));
    let (has_later, commits) =
        (has_fences && claims.iter().any(|claim| claim.last_stage > split), [commits]);
    let mut later = Vec::new();
    if has_later {
        let for_first =
            |own: Vec<u8>| [own].into_iter().chain(vec![Vec::new(); processes - 1]).collect();
        later = batches_of(&swap_or_fail(
            exchange,
            later_commits(&commits, split, u64::MAX).map(for_first),
        )?)?;
    }
    let [commits] = commits;
    let shares = swap_or_fail(exchange, split_by_owner(commits, processes))?;
    let mut state = LoggedState::replay(&shares, u64::MAX)?;
    let mut earlier = has_later
        .then(|| LoggedState::replay(&shares, split))
        .transpose()?
        .map(|state| state.updates);
    let at_split = earlier.as_mut().unwrap_or(&mut state.updates);
    check_events_reach(start, evented, at_split)?;
    let commands = take_commands(at_split, clock);
    Ok((state, has_fences.then_some(FenceRecovery { earlier, commands, clock, later })))
}

/// The steady time to go on from. Only the wall clocks know how long the service was down. The least
/// of their guesses counts, so that one fast host expires nothing early.
fn resume_at(ends: &[HistoryEnd]) -> SteadyTime {
    let times = || ends.iter().filter_map(|end| end.times);
    let earliest_wall = ends.iter().map(|end| SteadyTime::nearest(end.time_of_day)).min();
    let guess = times().map(|[_, by_now]| by_now).min().or(earliest_wall).unwrap_or_default();
    times().map(|[then, _]| then).fold(guess, SteadyTime::max)
}
