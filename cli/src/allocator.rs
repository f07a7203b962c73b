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
pub fn delay_purges() {
    // SAFETY: this stores one number, and checks the option's range first. It is unsafe only beside
    // other threads that read the options, and there are none yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) }
}

/// [`delay_purges`], with a thread that purges for as long as the process lives.
pub fn keep_freed_memory() {
    delay_purges();
    purge_while(|| true);
}

/// Starts a thread that purges what is due every two seconds, until `go_on` says to stop. mimalloc itself looks at
/// the time only when it frees more, which a quiet program never does.
pub fn purge_while(mut go_on: impl FnMut() -> bool + Send + 'static) {
    let purge = move || {
        // It does nothing for a thread that has never allocated.
        std::hint::black_box(Box::new(0));
        while go_on() {
            std::thread::sleep(PURGE_CHECK);
            collect();
        }
    };
    // Without this thread the memory is only kept longer, so a failure to start it is no fault.
    drop(std::thread::Builder::new().name("purge".to_owned()).spawn(purge));
}

/// Gives up this thread's pages that others have emptied, and purges what has been free long enough.
#[allow(unsafe_code)]
pub fn collect() {
    // SAFETY: this touches only memory that is free, and any thread may call it at any time.
    unsafe { libmimalloc_sys::mi_collect(false) }
}
