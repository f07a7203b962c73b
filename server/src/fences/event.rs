//! Events, as clients hear them and as they are stored.

use nearflow_model::{CrossingKind, EventTime, Id, SteadyTime, change_word};
use nearflow_workloads::write::json::put;
use nearflow_workloads::write::rfc3339;
use serde::Serialize;

/// An event, or else news of a change that waits out its dwell. A million are kept, so it is small.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct FenceEvent {
    pub fence: Id,
    pub id: Id,
    /// The time of day, or for a change that waits the steady time at which it is due.
    time_high: i64,
    time_low: u32,
    kind: u8,
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

impl FenceEvent {
    pub fn new(kind: CrossingKind, [fence, id]: [&str; 2], time: EventTime) -> Self {
        let (time_high, time_low) = time.pack();
        Self { fence: fence.into(), id: id.into(), time_high, time_low, kind: kind.0 as u8 }
    }

    pub fn kind(&self) -> CrossingKind {
        CrossingKind(self.kind.into())
    }

    pub fn time(&self) -> EventTime {
        EventTime::unpack((self.time_high, self.time_low))
    }

    /// Appends it as one JSON object.
    pub fn write_json(&self, number: u64, out: &mut Vec<u8>) {
        #[derive(Serialize)]
        struct EventLine<'a> {
            event: u64,
            time: Option<String>,
            fence: &'a str,
            change: &'a str,
            id: &'a str,
        }
        let (time, change) = (rfc3339(self.time()), change_word(self.kind().has_entered()));
        put(out, &EventLine { event: number, time, fence: &self.fence, change, id: &self.id });
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.push(self.kind);
        out.extend(self.time_low.to_le_bytes());
        out.extend(self.time_high.to_le_bytes());
        for text in [&self.fence, &self.id] {
            out.extend((text.len() as u16).to_le_bytes());
            out.extend_from_slice(text.as_bytes());
        }
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        let ([kind], time_low, time_high) =
            (take(bytes)?, u32::from_le_bytes(take(bytes)?), i64::from_le_bytes(take(bytes)?));
        let mut text = || {
            let length = u16::from_le_bytes(take(bytes)?);
            Id::from_utf8(bytes.split_off(..usize::from(length))?).ok()
        };
        Some(Self { fence: text()?, id: text()?, time_high, time_low, kind })
            .filter(|own| own.kind() <= CrossingKind::UNDONE)
    }
}

/// All that has happened at the fences since the frame before, up to and including a stage.
#[derive(Clone, Debug, Default)]
pub(crate) struct EventFrame {
    pub stage: u64,
    /// Every expiry and every dwell that ends before this is dealt with.
    pub clock: SteadyTime,
    /// The number of the last event before it.
    pub after: u64,
    pub changes: Vec<FenceEvent>,
}

impl EventFrame {
    /// The number of the last event so far.
    pub fn last(&self) -> u64 {
        self.after + self.changes.iter().filter(|own| own.kind().is_event()).count() as u64
    }

    /// Puts the next frame after this one.
    pub fn append(&mut self, mut next: Self) {
        (self.stage, self.clock) = (next.stage, next.clock);
        self.changes.append(&mut next.changes);
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend([self.stage, self.clock.0, self.after].map(u64::to_le_bytes).as_flattened());
        self.changes.iter().for_each(|change| change.encode(out));
    }

    /// Takes all but the changes off the front of `bytes`.
    pub fn decode_head(bytes: &mut &[u8]) -> Option<Self> {
        let mut word = || take(bytes).map(u64::from_le_bytes);
        Some(Self {
            stage: word()?,
            clock: SteadyTime(word()?),
            after: word()?,
            changes: Vec::new(),
        })
    }

    pub fn decode(mut bytes: &[u8]) -> Option<Self> {
        let mut frame = Self::decode_head(&mut bytes)?;
        while !bytes.is_empty() {
            frame.changes.push(FenceEvent::decode(&mut bytes)?);
        }
        Some(frame)
    }
}
