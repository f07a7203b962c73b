//! The webhook's place among the events, and its retries.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep, timeout};

use super::target::Webhook;
use crate::fences::{EventFrame, FenceEvent};
use crate::state::ServerState;
use crate::throttle::ThrottledWarning;
use crate::wal::EventFiles;

const EVENTS_A_POST: usize = 1000;
const POST_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a failure doubles from the first of these to the second.
const PAUSES: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(5)];

/// Takes up the place that is stored, or for a first webhook that before the oldest event on disk.
pub(crate) fn resume_webhook(
    files: &EventFiles,
    server: &ServerState,
    last: u64,
) -> io::Result<()> {
    let delivered = files.delivered()?.map_or(files.dropped(), |own| own.min(last));
    server.delivered.get_or_init(|| Arc::new(AtomicU64::new(delivered)));
    files.set_delivered(delivered)
}

struct Delivery {
    webhook: Webhook,
    server: Arc<ServerState>,
    files: Option<Arc<EventFiles>>,
    /// The last event that the receiver has had, or has been told that it will not have.
    told: u64,
    /// The same, or else the last of those that are lost since.
    place: Arc<AtomicU64>,
    /// The events of one file.
    from_disk: EventFrame,
    loss_warning: ThrottledWarning,
}

/// Runs until the service stops.
pub(crate) async fn deliver_events(
    webhook: Webhook,
    files: Option<Arc<EventFiles>>,
    server: Arc<ServerState>,
) {
    let place = Arc::clone(server.delivered.get_or_init(Arc::default));
    let (told, (from_disk, loss_warning)) = (place.load(Ordering::Relaxed), Default::default());
    let mut delivery = Delivery { webhook, server, files, told, place, from_disk, loss_warning };
    let (mut pause, warning) = (PAUSES[0], ThrottledWarning::default());
    loop {
        delivery.wait_for_work().await;
        let Err(cause) = delivery.post_next().await else {
            pause = PAUSES[0];
            continue;
        };
        delivery.server.metrics.webhook_failures.inc();
        warning.warn(format_args!(
            "the webhook at {} has failed, and will be tried again: {cause}",
            delivery.webhook.authority()
        ));
        let until = Instant::now() + pause;
        while Instant::now() < until {
            sleep(PAUSES[0]).await;
            delivery.skip_lost();
        }
        pause = PAUSES[1].min(2 * pause);
    }
}

impl Delivery {
    /// Among replicas, only the leader posts. The others follow its place.
    async fn wait_for_work(&mut self) {
        let Some(replica) = self.server.replica().cloned() else {
            return self.server.events.wait_after(self.told).await;
        };
        loop {
            // In this order, a new leader has the last place that an earlier one has shared.
            let (may_post, shared) = (replica.may_post(), replica.share_delivered(self.told));
            if shared > self.told {
                let _ = self.move_to(shared).await;
            } else if !may_post {
                sleep(PAUSES[0]).await;
            } else if timeout(PAUSES[0], self.server.events.wait_after(self.told)).await.is_ok() {
                return;
            }
        }
    }

    /// Moves past the events that are no longer anywhere, and returns the place.
    fn skip_lost(&self) -> u64 {
        let dropped = self
            .files
            .as_ref()
            .map_or_else(|| self.server.events.dropped(), |files| files.dropped());
        let place = self.place.fetch_max(dropped, Ordering::Relaxed);
        if place < dropped {
            let limit =
                if self.files.is_some() { "--max-undelivered-bytes" } else { "--keep-events" };
            self.server.metrics.webhook_lost_events.inc_by(dropped - place);
            self.loss_warning.warn(format_args!("the webhook has lost the events {} to {dropped}, as it is too far behind ({limit})", self.told + 1));
        }
        place.max(dropped)
    }

    async fn events_after(&mut self, after: u64) -> io::Result<Vec<FenceEvent>> {
        if let Some(kept) = self.server.events.read(after) {
            self.from_disk = EventFrame::default();
            return Ok(kept);
        }
        let Some(files) = self.files.clone() else { return Ok(Vec::new()) };
        // The newest file may hold events that have not been published.
        let (published, cached) = (self.server.events.last(), &self.from_disk);
        if after >= cached.after + cached.changes.len() as u64 {
            self.from_disk = spawn_blocking(move || files.read_after(after)).await??;
            self.from_disk.changes.truncate((published - self.from_disk.after) as usize);
        }
        let rest = self.from_disk.changes.iter().skip((after - self.from_disk.after) as usize);
        Ok(rest.take(EVENTS_A_POST).cloned().collect())
    }

    async fn post_next(&mut self) -> Result<(), String> {
        let after = self.skip_lost();
        let events = self.events_after(after).await.map_err(|cause| cause.to_string())?;
        if events.is_empty() {
            // They have only just been dropped, which the next call finds.
            sleep(PAUSES[0]).await;
            return Ok(());
        }
        let lost = if after > self.told {
            format!(r#""lost":{{"first":{},"last":{after}}},"#, self.told + 1)
        } else {
            String::new()
        };
        let mut body = format!(r#"{{{lost}"events":["#).into_bytes();
        for (number, event) in (after + 1..).zip(&events) {
            event.write_json(number, &mut body);
            body.push(b',');
        }
        body.pop();
        body.extend(b"]}");
        let posted = timeout(POST_TIMEOUT, self.webhook.post(body)).await;
        posted
            .map_err(|_| format!("it did not answer within {POST_TIMEOUT:?}"))?
            .map_err(|cause| cause.to_string())?;
        self.move_to(after + events.len() as u64).await
    }

    async fn move_to(&mut self, told: u64) -> Result<(), String> {
        self.told = told;
        // The place is stored first, so that no file is removed which a restart would take for lost.
        let saved =
            self.files.clone().map(|files| spawn_blocking(move || files.set_delivered(told)));
        let saved = match saved {
            Some(saving) => saving.await.unwrap_or_else(|cause| Err(cause.into())),
            None => Ok(()),
        };
        self.place.store(told, Ordering::Relaxed);
        saved.map_err(|cause| format!("its place cannot be stored: {cause}"))
    }
}
