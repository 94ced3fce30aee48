//! Keeps DPDK's log off the terminal.

use std::ffi::c_char;
use std::sync::{Mutex, OnceLock, PoisonError};

static READER: OnceLock<fn(&str)> = OnceLock::new();
static FIRST_LINE: Mutex<Option<String>> = Mutex::new(None);

pub(crate) fn redirect(reader: fn(&str)) {
    if READER.set(reader).is_ok() {
        // SAFETY: `sink` lives for ever and may be called from any thread.
        unsafe { dpdk_sys::eddy_log_to(Some(sink)) };
    }
}

/// The first line that DPDK logged since the last call.
pub(crate) fn take_first_line() -> Option<String> {
    FIRST_LINE.lock().unwrap_or_else(PoisonError::into_inner).take()
}

unsafe extern "C" fn sink(text: *const c_char, length: usize) {
    // SAFETY: stdio passes its own buffer and that buffer's length.
    let bytes = unsafe { std::slice::from_raw_parts(text.cast(), length) };
    for line in String::from_utf8_lossy(bytes).lines().map(str::trim).filter(|line| !line.is_empty()) {
        FIRST_LINE.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_with(|| line.to_owned());
        if let Some(reader) = READER.get() {
            reader(line);
        }
    }
}
