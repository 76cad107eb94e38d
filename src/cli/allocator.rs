//! The system's allocator, which also asks Linux for huge pages under large blocks.
//!
//! Such a block comes fresh from the kernel each time. On a model of a million states, a fault for each 4 kB of it took
//! two fifths of the run.

use std::alloc::{GlobalAlloc, Layout, System};

/// A smaller block would gain little, and could waste half of what it takes.
#[cfg(target_os = "linux")]
const LEAST_BYTES: usize = 8 << 20;

/// For the program `exsweep`. A library leaves that choice to its user.
pub struct Allocator;

// SAFETY: every block is the system's, and is passed on as it is.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { advised(System.alloc(layout), layout.size()) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        unsafe { advised(System.alloc_zeroed(layout), layout.size()) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        unsafe { advised(System.realloc(block, layout, bytes), bytes) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

/// # Safety
/// The block must be null, or have so many bytes.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
unsafe fn advised(block: *mut u8, bytes: usize) -> *mut u8 {
    use nix::sys::mman::{MmapAdvise, madvise};

    // All its pages are advised, so that it stays one mapping, which can grow without being copied.
    const PAGE: usize = 4096;
    let before = block.addr() % PAGE;
    if let Some(start) = std::ptr::NonNull::new(block.wrapping_sub(before)).filter(|_| bytes >= LEAST_BYTES) {
        // SAFETY: those pages are mapped, and this advice changes neither contents nor access.
        let _only_advice = unsafe { madvise(start.cast(), before + bytes, MmapAdvise::MADV_HUGEPAGE) };
    }
    block
}

#[cfg(not(target_os = "linux"))]
#[allow(unsafe_code)]
unsafe fn advised(block: *mut u8, _: usize) -> *mut u8 {
    block
}
