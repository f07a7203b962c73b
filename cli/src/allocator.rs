//! The allocator of the command and of the Python package. The benchmark and its peers use this file too.

use std::ffi::c_long;
use std::time::Duration;

// Batches are allocated on one thread and freed on another, which the system allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` in `mimalloc.h`, which the bindings leave out.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
const PURGE_DELAY_MS: c_long = 10_000;
const PURGE_CHECK: Duration = Duration::from_secs(2);

/// Has mimalloc keep freed memory for ten seconds, and not one, unless `MIMALLOC_PURGE_DELAY` says
/// otherwise. A tick then finds the last one's buffers, and the kernel need not clear fresh pages.
///
/// It must be called before any thread is started.
#[allow(unsafe_code)]
pub fn keep_freed_memory() {
    // SAFETY: this stores one number, and checks the option's range first. It is unsafe only beside
    // other threads that read the options, and there are none yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) }
    // Without this thread the memory is only kept longer, so a failure to start it is no fault.
    drop(std::thread::Builder::new().name("purge".to_owned()).spawn(purge_when_due));
}

/// mimalloc looks at the time only when it frees more, which a quiet service never does.
fn purge_when_due() {
    // It does nothing for a thread that has never allocated.
    std::hint::black_box(Box::new(0));
    loop {
        std::thread::sleep(PURGE_CHECK);
        collect();
    }
}

/// Gives up this thread's pages that others have emptied, and purges what has been free long enough.
#[allow(unsafe_code)]
pub fn collect() {
    // SAFETY: this touches only memory that is free, and any thread may call it at any time.
    unsafe { libmimalloc_sys::mi_collect(false) }
}
