//! What a connection needs of the protocol that it speaks.

use std::sync::Arc;

use nearflow_model::AnswerChange;

use crate::fences::FenceEvent;
use crate::messages::{ReplyBatch, RequestBatch};
use crate::state::ServerState;
use crate::watches::ClientWatches;

/// One client's side of a protocol.
pub trait Protocol: Send {
    fn new(server: Arc<ServerState>) -> Self;

    /// Whether the client has ever given the secret, or needs none.
    fn was_admitted(&self) -> bool;

    /// Moves whole requests from `input` to the request batch, until that is full. False if no more
    /// must be read.
    fn read_requests(&mut self, input: &mut &[u8], batch: &mut RequestBatch) -> bool;

    /// What makes a whole request of the last bytes, when the client closes.
    const CLOSING: &[u8];

    /// Writes the next replies, until they run out or `out` is `enough` bytes long.
    fn write_replies(&mut self, out: &mut Vec<u8>, replies: &mut ReplyBatch, enough: usize);

    fn write_change(&self, out: &mut Vec<u8>, change: &AnswerChange);

    /// The number of the last event that the client has been sent, if it listens to the fences.
    fn heard(&self) -> Option<u64> {
        None
    }

    /// Sends it the next.
    fn write_event(&mut self, _out: &mut Vec<u8>, _event: &FenceEvent) {}

    /// Tells the client that the watch `name` has been ended.
    fn write_watch_error(&self, out: &mut Vec<u8>, name: &str, error: &str);

    fn write_error(out: &mut Vec<u8>, error: &str);

    fn watches(&mut self) -> &mut ClientWatches;
}
