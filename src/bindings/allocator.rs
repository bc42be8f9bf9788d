//! Asks Linux for huge pages behind large buffers. Touching fresh memory one small page at a time
//! otherwise costs more than most kernels do.

#![cfg(target_os = "linux")]

use std::alloc::{GlobalAlloc, Layout, System};

const LARGE: usize = 4 << 20;
/// glibc's `malloc` serves up to this much from a cache of the thread's own, and its `calloc` does
/// not.
const SMALL: usize = 1024;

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

// SAFETY: all memory comes from the system allocator and goes back to it, with its layout.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advise(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if layout.size() > SMALL {
            return advise(unsafe { System.alloc_zeroed(layout) }, layout.size());
        }
        // The hint keeps the compiler from merging the two steps into `calloc` again.
        let pointer = std::hint::black_box(unsafe { System.alloc(layout) });
        if !pointer.is_null() {
            unsafe { pointer.write_bytes(0, layout.size()) };
        }
        pointer
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advise(unsafe { System.realloc(pointer, layout, size) }, size)
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}
