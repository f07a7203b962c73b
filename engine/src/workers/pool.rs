//! Starting, feeding and stopping the worker threads of one process.

use std::sync::atomic::AtomicBool;
use std::sync::mpsc::{SyncSender, channel, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use nearflow_model::{Error, FirstFailure};
use nearflow_operators::Counters;
use timely::communication::WorkerGuards;
use timely::scheduling::SyncActivator;
use timely::{CommunicationConfig, WorkerConfig};

use super::command::{Work, WorkerCommand};
use super::worker::{PlanMaker, WorkerChannels};
use crate::monitor::SharedMetrics;
use crate::network::Network;
use crate::settings::EngineSettings;

/// Commands that wait for a worker before the caller must.
const QUEUE: usize = 8;

pub(crate) struct WorkerPool {
    commands: Vec<SyncSender<WorkerCommand>>,
    activators: Vec<SyncActivator>,
    guards: Option<WorkerGuards<()>>,
    /// Receives once every worker has left its loop.
    finished: std::sync::mpsc::Receiver<()>,
    network: Option<Box<dyn Network>>,
    pub counters: Vec<Arc<Counters>>,
    pub first_failure: Arc<FirstFailure>,
    pub shared_metrics: Arc<SharedMetrics>,
    pub may_poll: Arc<AtomicBool>,
}

impl WorkerPool {
    pub fn start(
        settings: EngineSettings,
        mut network: Option<Box<dyn Network>>,
        plan: PlanMaker,
    ) -> Result<Self, Error> {
        let (threads, shared_metrics) = (settings.workers, Arc::<SharedMetrics>::default());
        let first_failure = network.as_deref().map_or_else(Arc::default, Network::first_failure);
        let (builders, network_threads) = match &mut network {
            Some(network) => network
                .allocators(threads, settings.is_monitored.then(|| Arc::clone(&shared_metrics))),
            None if threads == 1 => CommunicationConfig::Thread.try_build(),
            None => CommunicationConfig::Process(threads).try_build(),
        }
        .map_err(Error::Failed)?;
        let counters: Vec<Arc<Counters>> = (0..threads).map(|_| Arc::default()).collect();
        let may_poll = Arc::new(AtomicBool::new(true));
        let ((ready, activators), (running, finished)) = (channel(), channel());
        let (mut commands, mut channels) = (Vec::new(), Vec::new());
        for counters in &counters {
            let (sender, receiver) = sync_channel(QUEUE);
            commands.push(sender);
            channels.push(Mutex::new(Some(WorkerChannels {
                commands: receiver,
                shared_metrics: Arc::clone(&shared_metrics),
                may_poll: Arc::clone(&may_poll),
                counters: Arc::clone(counters),
                first_failure: Arc::clone(&first_failure),
                ready: ready.clone(),
                running: running.clone(),
            })));
        }
        drop((ready, running));
        let run = move |worker: &mut timely::worker::Worker| {
            let own = &channels[worker.index() % threads];
            let own = own.lock().unwrap_or_else(PoisonError::into_inner).take();
            own.expect("each worker has its own channels").serve(worker, &settings, plan);
        };
        // Workers do their own polling: see `Idling`.
        let no_spin = WorkerConfig::default().idle_spin(Duration::ZERO);
        let guards = timely::execute::execute_from(builders, network_threads, no_spin, run)
            .map_err(|cause| Error::Failed(format!("cannot start a worker: {cause}")))?;
        let mut activators: Vec<(usize, SyncActivator)> = activators.iter().take(threads).collect();
        activators.sort_by_key(|(worker, _)| *worker);
        let activators: Vec<_> = activators.into_iter().map(|(_, activator)| activator).collect();
        let to_wake = activators.clone();
        first_failure.on_raise(Box::new(move |_| wake(&to_wake)));
        let guards = Some(guards);
        Ok(Self {
            commands,
            activators,
            guards,
            finished,
            network,
            counters,
            first_failure,
            shared_metrics,
            may_poll,
        })
    }

    pub fn len(&self) -> usize {
        self.counters.len()
    }

    /// Hands out `work`, and tells every worker to move on to timestamp `next`, and to
    /// `next_watch_commands` for standing queries.
    pub fn send(
        &self,
        next: u64,
        next_watch_commands: u64,
        mut work: impl Iterator<Item = Work>,
    ) -> Result<(), Error> {
        self.first_failure.check()?;
        let sent = Instant::now();
        for commands in &self.commands {
            commands
                .send(WorkerCommand {
                    work: work.next().unwrap_or_default(),
                    next,
                    next_watch_commands,
                    sent,
                })
                .map_err(|_| self.first_failure.cause())?;
        }
        wake(&self.activators);
        Ok(())
    }

    pub fn stop(&mut self) -> Result<(), Error> {
        let Some(guards) = self.guards.take() else { return self.first_failure.check() };
        self.commands.clear();
        wake(&self.activators);
        // Nothing is sent: the channel closes when the last worker drops its end.
        let _ = self.finished.recv();
        match (&self.network, self.first_failure.check()) {
            // The threads that talk to a lost peer never end, so they cannot be joined.
            (Some(_), Err(_)) => std::mem::forget(guards),
            (Some(network), Ok(())) => network.leave(Box::new(move || drop(guards.join()))),
            (None, _) => drop(guards.join()),
        }
        self.first_failure.check()
    }
}

impl Drop for WorkerPool {
    fn drop(&mut self) {
        if self.network.is_some() {
            // A process that did not finish has failed. Closing its inputs would tell the others
            // that it has sent all that it has, and they would answer without the rest.
            std::mem::forget((
                self.guards.take(),
                std::mem::take(&mut self.commands),
                self.network.take(),
            ));
        }
        let _ = self.stop();
    }
}

fn wake(activators: &[SyncActivator]) {
    // A worker that has ended needs no waking.
    activators.iter().for_each(|activator| activator.activate().unwrap_or(()));
}
