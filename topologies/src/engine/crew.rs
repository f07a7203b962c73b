//! Starting, feeding and stopping the worker threads of one process.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use nearflow_operators::{Counters, Plan};
use timely::communication::WorkerGuards;
use timely::scheduling::SyncActivator;
use timely::{CommunicationConfig, WorkerConfig};

use super::worker::{Work, WorkerChannels, WorkerCommand};
use crate::alarm::FirstFailure;
use crate::cluster::{Links, Peers};
use crate::config::Config;
use crate::error::Error;
use crate::monitor::SharedMetrics;

/// Orders that wait for a worker before the caller must.
const QUEUE: usize = 8;

pub(super) struct WorkerPool {
    orders: Vec<SyncSender<WorkerCommand>>,
    bells: Vec<SyncActivator>,
    guards: Option<WorkerGuards<()>>,
    /// Receives once every worker has left its loop.
    finished: std::sync::mpsc::Receiver<()>,
    peers: Option<Peers>,
    pub counters: Vec<Arc<Counters>>,
    pub alarm: Arc<FirstFailure>,
    pub board: Arc<SharedMetrics>,
    pub may_poll: Arc<AtomicBool>,
}

impl WorkerPool {
    pub fn start(
        config: Config,
        links: Option<Links>,
        plan: fn(&Config, usize) -> Box<dyn Plan>,
    ) -> Result<Self, Error> {
        let (threads, board) = (config.workers, Arc::<SharedMetrics>::default());
        let peers = links.as_ref().map(Links::peers);
        let alarm = peers.as_ref().map_or_else(Arc::default, Peers::alarm);
        let (builders, network) = match links {
            Some(links) => {
                links.into_allocators(threads, config.is_monitored.then(|| Arc::clone(&board)))
            }
            None if threads == 1 => CommunicationConfig::Thread.try_build(),
            None => CommunicationConfig::Process(threads).try_build(),
        }
        .map_err(Error::Failed)?;
        let counters: Vec<Arc<Counters>> = (0..threads).map(|_| Arc::default()).collect();
        let may_poll = Arc::new(AtomicBool::new(true));
        let ((ready, bells), (running, finished)) = (channel(), channel());
        let (orders, posts): (Vec<_>, Vec<_>) = (counters.iter())
            .map(|counters| {
                let (sender, orders) = sync_channel(QUEUE);
                let (counters, alarm) = (Arc::clone(counters), Arc::clone(&alarm));
                let (ready, running) = (ready.clone(), running.clone());
                (
                    sender,
                    Mutex::new(Some(WorkerChannels {
                        orders,
                        board: Arc::clone(&board),
                        may_poll: Arc::clone(&may_poll),
                        counters,
                        alarm,
                        ready,
                        running,
                    })),
                )
            })
            .unzip();
        drop((ready, running));
        let run = move |worker: &mut timely::worker::Worker| {
            let post = posts[worker.index() % threads]
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .take();
            post.expect("each worker has its own post").serve(worker, &config, plan);
        };
        // Workers do their own polling: see `Idling`.
        let settings = WorkerConfig::default().idle_spin(Duration::ZERO);
        let guards = timely::execute::execute_from(builders, network, settings, run);
        let guards =
            guards.map_err(|cause| Error::Failed(format!("cannot start a worker: {cause}")))?;
        let mut bells: Vec<(usize, SyncActivator)> = bells.iter().take(threads).collect();
        bells.sort_by_key(|(worker, _)| *worker);
        let bells: Vec<_> = bells.into_iter().map(|(_, bell)| bell).collect();
        let to_ring = bells.clone();
        alarm.on_raise(Box::new(move |_| ring(&to_ring)));
        Ok(Self {
            orders,
            bells,
            guards: Some(guards),
            finished,
            peers,
            counters,
            alarm,
            board,
            may_poll,
        })
    }

    pub fn len(&self) -> usize {
        self.counters.len()
    }

    /// Hands out `work`, and tells every worker to move on to timestamp `next`, and to
    /// `next_orders` for standing queries.
    pub fn order(
        &self,
        next: u64,
        next_orders: u64,
        mut work: impl Iterator<Item = Work>,
    ) -> Result<(), Error> {
        self.alarm.check()?;
        let sent = Instant::now();
        for orders in &self.orders {
            orders
                .send(WorkerCommand {
                    work: work.next().unwrap_or_default(),
                    next,
                    next_orders,
                    sent,
                })
                .map_err(|_| self.alarm.cause())?;
        }
        ring(&self.bells);
        Ok(())
    }

    pub fn stop(&mut self) -> Result<(), Error> {
        let Some(guards) = self.guards.take() else { return self.alarm.check() };
        self.orders.clear();
        ring(&self.bells);
        // Nothing is sent: the channel closes when the last worker drops its end.
        let _ = self.finished.recv();
        match (&self.peers, self.alarm.check()) {
            // The threads that talk to a lost peer never end, so they cannot be joined.
            (Some(_), Err(_)) => std::mem::forget(guards),
            (Some(peers), Ok(())) => peers.part(move || drop(guards.join())),
            (None, _) => drop(guards.join()),
        }
        self.alarm.check()
    }
}

impl Drop for WorkerPool {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}

fn ring(bells: &[SyncActivator]) {
    // A worker that has ended needs no waking.
    bells.iter().for_each(|bell| bell.activate().unwrap_or(()));
}
