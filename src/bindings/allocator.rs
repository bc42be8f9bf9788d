//! Asks Linux for huge pages behind large buffers. Touching fresh memory one small page at a time
//! otherwise costs more than most kernels do.

#![cfg(target_os = "linux")]

use std::alloc::{GlobalAlloc, Layout, System};

const LARGE: usize = 4 << 20;

struct HugePages;

#[global_allocator]
static ALLOCATOR: HugePages = HugePages;

fn advise(pointer: *mut u8, size: usize) -> *mut u8 {
    if size >= LARGE && !pointer.is_null() {
        // SAFETY: the advice changes no contents, and a refusal is harmless.
        unsafe {
            let before = pointer.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            libc::madvise(pointer.wrapping_sub(before).cast(), size + before, libc::MADV_HUGEPAGE);
        }
    }
    pointer
}

// SAFETY: every call is passed on to the system allocator unchanged.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advise(unsafe { System.realloc(pointer, layout, size) }, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}
