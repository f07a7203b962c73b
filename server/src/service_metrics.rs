//! What one process counts about its clients, its log and its clock.

use std::fmt::Display;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::throttle::ThrottledWarning;

/// In seconds.
const BUCKETS: [f64; 16] = [
    1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0,
];

/// Why a request that was well formed is refused.
#[derive(Clone, Copy)]
pub(crate) enum RefusalReason {
    Log,
    Connections,
    AnswerSize,
    Transaction,
    Watches,
    Watched,
}

/// The label of each reason, in their order.
const REASONS: [&str; 6] =
    ["log", "max-connections", "max-k", "max-transaction-hits", "max-watches", "max-watched"];

pub(crate) struct ServiceMetrics {
    pub requests: Counter,
    pub dropped_clients: Counter,
    pub query_seconds: Histogram,
    pub update_seconds: Histogram,
    pub log_bytes: Counter,
    pub commit_seconds: Histogram,
    pub checkpoints: Counter,
    pub checkpoint_failures: Counter,
    pub clock_steps: Counter,
    pub webhook_failures: Counter,
    pub webhook_lost_events: Counter,
    refusals: Family<[(&'static str, &'static str); 1], Counter>,
    refusal_warnings: [ThrottledWarning; REASONS.len()],
    drop_warning: ThrottledWarning,
}

impl ServiceMetrics {
    pub fn new() -> Self {
        let metrics = Self {
            requests: Counter::default(),
            dropped_clients: Counter::default(),
            query_seconds: Histogram::new(BUCKETS),
            update_seconds: Histogram::new(BUCKETS),
            log_bytes: Counter::default(),
            commit_seconds: Histogram::new(BUCKETS),
            checkpoints: Counter::default(),
            checkpoint_failures: Counter::default(),
            clock_steps: Counter::default(),
            webhook_failures: Counter::default(),
            webhook_lost_events: Counter::default(),
            refusals: Family::default(),
            refusal_warnings: Default::default(),
            drop_warning: ThrottledWarning::default(),
        };
        // An alert on a rate needs the zero before the first refusal.
        REASONS
            .into_iter()
            .for_each(|label| drop(metrics.refusals.get_or_create(&[("reason", label)])));
        metrics
    }

    /// Counts refused requests, and says so in the log now and then.
    pub fn refuse(&self, reason: RefusalReason, count: usize, message: impl Display) {
        self.refusals.get_or_create(&[("reason", REASONS[reason as usize])]).inc_by(count as u64);
        self.refusal_warnings[reason as usize].warn(format_args!("refused: {message}"));
    }

    pub fn drop_client(&self, address: impl Display, reason: &str) {
        self.dropped_clients.inc();
        self.drop_warning.warn(format_args!("dropped the client {address}: {reason}"));
    }

    pub fn register(&self, registry: &mut Registry) {
        for (name, help, counter) in [
            ("requests", "Requests to this process", &self.requests),
            ("dropped_clients", "Clients that this process has dropped", &self.dropped_clients),
            ("log_bytes", "Bytes that this process has logged", &self.log_bytes),
            ("checkpoints", "Checkpoints made", &self.checkpoints),
            (
                "checkpoint_failures",
                "Checkpoints that could not be made",
                &self.checkpoint_failures,
            ),
            ("clock_steps", "Steps of this host's wall clock", &self.clock_steps),
            ("webhook_failures", "Posts of the webhook that have failed", &self.webhook_failures),
            (
                "webhook_lost_events",
                "Events that the webhook has given up",
                &self.webhook_lost_events,
            ),
        ] {
            registry.register(name, help, counter.clone());
        }
        for (name, help, histogram) in [
            (
                "query_duration_seconds",
                "From reading a run of requests with a query to its replies",
                &self.query_seconds,
            ),
            (
                "update_duration_seconds",
                "From reading a run of requests without a query to its replies",
                &self.update_seconds,
            ),
            ("log_commit_duration_seconds", "Writing and syncing one commit", &self.commit_seconds),
        ] {
            registry.register(name, help, histogram.clone());
        }
        registry.register(
            "refusals",
            "Requests refused, by the limit or the log",
            self.refusals.clone(),
        );
    }
}
