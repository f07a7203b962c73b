//! The command's allocator. The benchmark and its peers use this file too.

use std::ffi::c_long;

// Batches are allocated on one thread and freed on another, which the system allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay` in `mimalloc.h`, which the bindings leave out.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
const PURGE_DELAY_MS: c_long = 10_000;

/// Has mimalloc keep freed memory for ten seconds, and not one, unless `MIMALLOC_PURGE_DELAY` says
/// otherwise. A tick then finds the last one's buffers, and the kernel need not clear fresh pages.
///
/// It must be called before any thread is started.
#[allow(unsafe_code)]
pub fn keep_freed_memory() {
    // SAFETY: this stores one number, and checks the option's range first. It is unsafe only beside
    // other threads that read the options, and there are none yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MS) }
}
