//! XXX

mod codec;
mod pact;

pub use codec::WireCodec;
pub(crate) use pact::{
    BatchInput, BatchOutput, BatchStream, ExchangeBatch, Stash, has_passed, last_round, moment,
    same_moment,
};
