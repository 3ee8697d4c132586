//! A global allocator that counts the bytes in use.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;
static IN_USE: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// What this thread has allocated less what it has freed, and the most that this has been.
    static OWN: Cell<(isize, isize)> = const { Cell::new((0, 0)) };
}

fn count_own(change: isize) {
    let (in_use, peak) = OWN.get();
    OWN.set((in_use + change, peak.max(in_use + change)));
}

/// Counts a block that replaces `freed` bytes, unless its allocation failed.
fn count(block: *mut u8, size: usize, freed: usize) -> *mut u8 {
    if !block.is_null() {
        let change = size.wrapping_sub(freed);
        count_own(change as isize);
        PEAK.fetch_max(IN_USE.fetch_add(change, Relaxed).wrapping_add(change), Relaxed);
    }
    block
}

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's.
        count(unsafe { System.alloc(layout) }, layout.size(), 0)
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's.
        count(unsafe { System.alloc_zeroed(layout) }, layout.size(), 0)
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's.
        count(unsafe { System.realloc(block, layout, size) }, size, layout.size())
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count_own(-(layout.size() as isize));
        IN_USE.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller's.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Runs `work`, and also returns the most bytes in use meanwhile beyond those in use before.
pub fn peak_of<T>(work: impl FnOnce() -> T) -> (T, usize) {
    let before = IN_USE.load(Relaxed);
    PEAK.store(before, Relaxed);
    let result = work();
    (result, PEAK.load(Relaxed) - before)
}

/// [`peak_of`] for work that stays on this thread, while others allocate too.
pub fn own_peak_of<T>(work: impl FnOnce() -> T) -> (T, usize) {
    OWN.set((0, 0));
    let result = work();
    (result, OWN.get().1 as usize)
}
