//! Catching a panic, in a way that a panic hook can know of.

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

thread_local! {
    static IS_CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `work`, and returns the message of its panic, if it has one. The caller must not trust what
/// `work` was changing.
pub fn contain_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let was_contained = IS_CONTAINED.replace(true);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    IS_CONTAINED.set(was_contained);
    outcome.map_err(|panic| panic_message(&*panic).to_owned())
}

/// Whether this thread is inside [`contain_panic`], so that a hook should leave a panic alone.
pub fn is_panic_contained() -> bool {
    IS_CONTAINED.get()
}

/// The text that a panic was raised with.
pub fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic")
}
