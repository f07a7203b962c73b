//! Stepping through the versions of an epoch: each one's updates, then its expiries, and then the
//! positions that its `of` queries ask from.

use nearflow_model::flat::{Flat, Plain};
use nearflow_model::{EventTime, QueryForm, VersionTimes};

use super::clock::ExpiryClock;
use super::registry::Registry;
use super::reporter::Reporter;
use crate::messages::{AdmittedQueries, AdmittedUpdates, SearchRequests};

/// How many updates ahead their objects are fetched into cache.
const LOOK_AHEAD: usize = 12;

/// A row of one of several batches, with its version and its object's slot.
#[derive(Clone, Copy)]
struct VersionedRow {
    version: u16,
    batch: u32,
    row: u32,
    slot: u32,
}

impl VersionedRow {
    fn new(version: u16, batch: usize, row: usize, slot: usize) -> Self {
        Self { version, batch: batch as u32, row: row as u32, slot: slot as u32 }
    }
}

/// The snapshots after version zero. Where several processes ask in one epoch, their versions are
/// taken in step, each at the latest of their times.
pub(super) fn later_versions(admitted_queries: &mut [AdmittedQueries]) -> Vec<VersionTimes> {
    let lists = admitted_queries
        .iter_mut()
        .map(|admitted_queries| std::mem::take(&mut admitted_queries.later));
    let merged = lists.reduce(|a, b| {
        let (mut longer, shorter) = if a.len() < b.len() { (b, a) } else { (a, b) };
        for (own, other) in longer.iter_mut().zip(shorter) {
            *own =
                VersionTimes { now: own.now.max(other.now), latest: own.latest.max(other.latest) };
        }
        longer
    });
    merged.unwrap_or_default()
}

/// Takes a registry from version zero through the `later` snapshots, and gives each `of` query the
/// position of its object in its own version.
pub(super) fn apply_versions(
    registry: &mut Registry,
    (clock, reporter): (&mut ExpiryClock, Option<&Reporter>),
    later: &[VersionTimes],
    admitted_updates: &[AdmittedUpdates],
    admitted_queries: &mut [AdmittedQueries],
) {
    let (updates, followers) =
        (updates(registry, admitted_updates), followers(registry, admitted_queries));
    let (mut next, mut followers) = (0, followers.into_iter().peekable());
    let mut locate =
        |version: u16, registry: &Registry, admitted_queries: &mut [AdmittedQueries]| {
            while let Some(VersionedRow { batch, row, slot, .. }) =
                followers.next_if(|follower| follower.version <= version)
            {
                admitted_queries[batch as usize].followers.rows[row as usize].query.at =
                    registry.position(slot as usize);
            }
        };
    locate(0, registry, admitted_queries);
    let reads_back = admitted_queries.iter().any(|batch| !batch.shapeless.rows.is_empty());
    for (version, snapshot) in (1..).zip(later) {
        registry.advance_to(version);
        clock.advance(snapshot.latest, EventTime::START);
        while let Some(update) = updates.get(next).filter(|update| update.version <= version) {
            updates.get(next + LOOK_AHEAD).inspect(|ahead| registry.prefetch(ahead.slot as usize));
            let (rows, row) =
                (&admitted_updates[update.batch as usize].updates, update.row as usize);
            if registry.has_provisional_expiries() {
                // In a cluster, the snapshot does not know the times of other processes' updates.
                clock.advance(rows.rows[row].time, EventTime::START);
                clock.before_updates(registry);
            }
            let (slot, is_plain) = (update.slot as usize, registry.is_plain(rows));
            match reporter
                .map(|reporter| reporter.key(&admitted_updates[update.batch as usize], row))
            {
                Some(key) => registry.apply_reported(slot, (rows, row), is_plain, key),
                None => registry.apply_row(slot, rows, row, is_plain),
            }
            next += 1;
        }
        clock.show(clock.resolve(snapshot.now), registry);
        locate(version, registry, admitted_queries);
        if reads_back {
            read_back(registry, admitted_queries, version);
        }
    }
    debug_assert_eq!(next, updates.len(), "every update's version has a snapshot");
}

/// Answers the `get` and `list` queries of one version. Each then has its hits in the place of a selector.
pub(super) fn read_back(
    registry: &Registry,
    admitted_queries: &mut [AdmittedQueries],
    version: u16,
) {
    for AdmittedQueries { shapeless: SearchRequests { rows, arena, .. }, .. } in admitted_queries {
        let first = rows.partition_point(|request| request.query.version < version);
        let own = rows[first..].iter_mut().take_while(|request| request.query.version == version);
        for request in own.filter(|request| request.query.form != QueryForm::SELF_JOIN) {
            let hits = registry.read_back(&request.query, arena);
            request.query.selector =
                arena.build(|out| hits.write::<Plain>(out).expect("memory takes any write"));
        }
    }
}

/// By version, and within one in the order of the batches.
fn updates(registry: &mut Registry, admitted_updates: &[AdmittedUpdates]) -> Vec<VersionedRow> {
    let mut rows =
        Vec::with_capacity(admitted_updates.iter().map(|admitted| admitted.versions.len()).sum());
    for (batch, AdmittedUpdates { updates, versions, .. }) in admitted_updates.iter().enumerate() {
        registry.register_all(updates, |row, slot| {
            rows.push(VersionedRow::new(versions[row], batch, row, slot))
        });
    }
    rows.sort_by_key(|row| row.version);
    rows
}

/// The queries that follow a known object, by version.
fn followers(registry: &Registry, admitted_queries: &[AdmittedQueries]) -> Vec<VersionedRow> {
    let mut rows = Vec::new();
    for (batch, AdmittedQueries { followers: requests, .. }) in admitted_queries.iter().enumerate()
    {
        registry.find_all(
            &requests.rows,
            |request| &request.query.of,
            &requests.arena,
            |row, slot| {
                let version = requests.rows[row].query.version;
                rows.extend(slot.map(|slot| VersionedRow::new(version, batch, row, slot)));
            },
        );
    }
    rows.sort_by_key(|row| row.version);
    rows
}
