//! Catching a panic, in a way that a panic hook can know of.

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// What will become of a panic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PanicFate {
    /// Nothing expects it.
    Uncaught,
    /// [`contain_panic`] will catch it.
    Caught,
    /// A destructor has panicked on the way to [`contain_panic`], so the process will abort. This
    /// is what to tell the user instead.
    Aborts(&'static str),
}

thread_local! {
    /// The fates of this thread's next panic, and of any after that.
    static FATES: Cell<[PanicFate; 2]> = const { Cell::new([PanicFate::Uncaught; 2]) };
}

/// Runs `work`, and returns the message of its panic, if it has one. The caller must not trust what
/// `work` was changing. `if_aborting` is for [`PanicFate::Aborts`].
pub fn contain_panic<T>(if_aborting: &'static str, work: impl FnOnce() -> T) -> Result<T, String> {
    let outer = FATES.replace([PanicFate::Caught, PanicFate::Aborts(if_aborting)]);
    let outcome = catch_unwind(AssertUnwindSafe(work));
    FATES.set(outer);
    outcome.map_err(|panic| panic_message(&*panic).to_owned())
}

/// For a panic hook to call, once for each panic.
pub fn take_panic_fate() -> PanicFate {
    let [next, later] = FATES.get();
    FATES.set([later; 2]);
    next
}

/// The text that a panic was raised with.
pub fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_panic_of_contained_work_is_caught() {
        let fates = contain_panic("advice", || [(); 2].map(|()| take_panic_fate()));
        assert_eq!(fates, Ok([PanicFate::Caught, PanicFate::Aborts("advice")]));
        assert_eq!(take_panic_fate(), PanicFate::Uncaught);
    }
}
