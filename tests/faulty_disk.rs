//! Preloaded in front of the C library, this makes a disk misbehave as its environment says.
//!
//! - `LOSES=ENDING`: as on NFS over quota, writes to such a file seem to succeed from byte `AFTER` on, but are lost,
//!   and only `fsync` or `close` says so.
//! - `HOLDS=ENDING`: as under a virus scanner, every other rename to such a name is denied.
//! - `LOGS=1`: each sync and rename is reported on standard error.

#![cfg(target_os = "linux")]
#![allow(clippy::missing_safety_doc, reason = "each function has the contract of the one that it stands in for")]

use std::collections::BTreeSet;
use std::env::var;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

const RTLD_NEXT: *mut c_void = -1isize as *mut c_void;
const SEEK_CUR: c_int = 1;
const EACCES: c_int = 13;
const EDQUOT: c_int = 122;

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> *mut c_void;
    safe fn lseek(descriptor: c_int, offset: isize, whence: c_int) -> isize;
    safe fn __errno_location() -> *mut c_int;
}

/// The descriptors with a loss that has not been reported yet.
static UNHEARD: Mutex<BTreeSet<c_int>> = Mutex::new(BTreeSet::new());

/// Calls the C library's own function.
macro_rules! original {
    ($name:literal($($argument:ident: $Type:ty),*) -> $Result:ty) => {
        // SAFETY: the signature is the C library's, and the arguments are those that the caller gave for it.
        unsafe {
            let function = dlsym(RTLD_NEXT, $name.as_ptr());
            std::mem::transmute::<*mut c_void, extern "C" fn($($Type),*) -> $Result>(function)($($argument),*)
        }
    };
}

fn fail(code: c_int) -> c_int {
    // SAFETY: this is the thread's own `errno`.
    unsafe { *__errno_location() = code };
    -1
}

fn path_of(descriptor: c_int) -> String {
    std::fs::read_link(format!("/proc/self/fd/{descriptor}")).unwrap_or_default().display().to_string()
}

fn log(event: &str, path: &str) {
    if var("LOGS").is_ok() {
        eprintln!("{event} {}", path.rsplit('/').next().unwrap_or_default());
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn write(descriptor: c_int, bytes: *const c_void, count: usize) -> isize {
    let room = var("AFTER").map_or(0, |bytes| bytes.parse().unwrap());
    if var("LOSES").is_ok_and(|ending| path_of(descriptor).ends_with(&ending)) && lseek(descriptor, 0, SEEK_CUR) >= room
    {
        UNHEARD.lock().unwrap().insert(descriptor);
        lseek(descriptor, count as isize, SEEK_CUR);
        return count as isize;
    }
    original!(c"write"(descriptor: c_int, bytes: *const c_void, count: usize) -> isize)
}

/// As on Linux, a loss is reported only once.
#[unsafe(no_mangle)]
pub extern "C" fn fsync(descriptor: c_int) -> c_int {
    log("sync", &path_of(descriptor));
    if UNHEARD.lock().unwrap().remove(&descriptor) { fail(EDQUOT) } else { 0 }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn close(descriptor: c_int) -> c_int {
    let has_lost = UNHEARD.lock().unwrap().remove(&descriptor);
    let outcome = original!(c"close"(descriptor: c_int) -> c_int);
    if has_lost { fail(EDQUOT) } else { outcome }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn rename(from: *const c_char, to: *const c_char) -> c_int {
    static IS_FREE: AtomicBool = AtomicBool::new(false);
    // SAFETY: the caller gives a C string.
    let name = unsafe { CStr::from_ptr(to) }.to_string_lossy();
    if var("HOLDS").is_ok_and(|ending| name.ends_with(&ending)) && !IS_FREE.fetch_not(Ordering::Relaxed) {
        return fail(EACCES);
    }
    log("rename", &name);
    original!(c"rename"(from: *const c_char, to: *const c_char) -> c_int)
}
