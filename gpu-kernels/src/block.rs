//! What the threads of a block do together, through shared memory.

use crate::device::launch::WARP;
use crate::hardware::{shared_array, thread};
use crate::portable::span::Span;
use crate::portable::step::Summary;

/// Merges the summaries of all threads of the block, and writes the result's words to `target`.
///
/// A summary per thread would not fit in shared memory, so the warps take turns at one per lane.
///
/// # Safety
/// Every thread of the block calls this, and only this block accesses `target`.
#[inline(always)]
pub unsafe fn merge_summaries<S: Summary>(own: S, target: Span<u64>) {
    let words = size_of::<S>().div_ceil(8) as u32;
    let slots = shared_array![u64; crate::device::launch::SHARED_SUMMARY_WORDS];
    let thread = thread::thread_idx_x();
    // SAFETY: between two barriers each slot has one writer, and no reader but that one.
    unsafe {
        let slot = |lane: u32| slots.add((lane * words) as usize).cast::<S>();
        if thread < WARP {
            // The words are copied whole, so a summary's padding must hold something too.
            for word in 0..words {
                slots.add((thread * words + word) as usize).write_volatile(0);
            }
            *slot(thread) = own;
        }
        thread::sync_threads();
        for warp in 1..thread::block_dim_x() / WARP {
            if thread / WARP == warp {
                *slot(thread % WARP) = (*slot(thread % WARP)).merge(own);
            }
            thread::sync_threads();
        }
        let mut half = thread::block_dim_x().min(WARP) / 2;
        while half > 0 {
            if thread < half {
                *slot(thread) = (*slot(thread)).merge(*slot(thread + half));
            }
            thread::sync_threads();
            half /= 2;
        }
        if thread < words {
            target.set(thread, *slots.add(thread as usize));
        }
    }
}
