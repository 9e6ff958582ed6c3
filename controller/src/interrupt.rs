//! Ctrl-C and SIGTERM, as a request to stop tidily. A second one ends the program at once.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use selfsync_core::conductor::Failure;
use signal_hook::consts::{SIGINT, SIGTERM};

static INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // If these fail, the signal just ends the program, which local daemons also notice.
        _ = signal_hook::flag::register_conditional_default(signal, flag.clone());
        _ = signal_hook::flag::register(signal, flag.clone());
    }
    flag
});

/// The first call begins catching the signals.
pub fn check() -> Result<(), Failure> {
    if INTERRUPTED.load(Ordering::Relaxed) { Err(Failure::other("interrupted")) } else { Ok(()) }
}
