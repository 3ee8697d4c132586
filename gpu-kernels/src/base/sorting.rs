//! Sorting a short list on one thread.

use core::ops::Range;

use super::matrix::NONE;
use super::span::Span;

/// Insertion is faster than a heap up to this many items.
const SHORT: u32 = 24;

/// Sorts on one thread, in place and in O(n log n).
///
/// # Safety
/// No other thread accesses `items`.
#[inline(always)]
pub unsafe fn sort_in_place<T: Copy + Ord>(items: Span<T>) {
    let len = items.len() as u32;
    // SAFETY: every index is below `len`.
    unsafe {
        if len <= SHORT {
            for next in 1..len {
                let (item, mut hole) = (items.get(next), next);
                while hole > 0 && items.get(hole - 1) > item {
                    items.set(hole, items.get(hole - 1));
                    hole -= 1;
                }
                items.set(hole, item);
            }
            return;
        }
        // Heapsort: the first `len / 2` rounds build the heap, and the others empty it.
        let (mut root, mut end) = (len / 2, len);
        while end > 1 {
            let item = if root > 0 {
                root -= 1;
                items.get(root)
            } else {
                end -= 1;
                let last = items.get(end);
                items.set(end, items.get(0));
                last
            };
            let mut hole = root;
            while hole < end / 2 {
                let left = 2 * hole + 1;
                let child =
                    left + u32::from(left + 1 < end && items.get(left + 1) > items.get(left));
                if items.get(child) <= item {
                    break;
                }
                items.set(hole, items.get(child));
                hole = child;
            }
            items.set(hole, item);
        }
    }
}

/// The first place of `wanted` within a range of the keys, or `NONE`.
///
/// # Safety
/// The range lies within the keys, which are all written, and no thread is writing them.
#[inline(always)]
pub unsafe fn position(keys: Span<u32>, mut rest: Range<u32>, wanted: u32) -> u32 {
    // Comparing eight at once mostly leaves a CPU no loop whose end it must guess.
    #[cfg(target_arch = "x86_64")]
    while rest.start < rest.end && rest.start as usize + 8 <= keys.len() {
        use core::arch::x86_64 as x86;
        // SAFETY: the eight keys exist, and SSE2 is part of x86-64.
        let matches = unsafe {
            let four = |first: u32| {
                let keys = x86::_mm_loadu_si128(keys.part(first as usize, 4).start().cast());
                x86::_mm_cmpeq_epi32(keys, x86::_mm_set1_epi32(wanted as i32))
            };
            x86::_mm_movemask_epi8(x86::_mm_packs_epi32(four(rest.start), four(rest.start + 4)))
        };
        if matches != 0 {
            let place = rest.start + matches.trailing_zeros() / 2;
            return if place < rest.end { place } else { NONE };
        }
        rest.start += 8;
    }
    // SAFETY: what is left of the range lies within the keys.
    rest.find(|&place| unsafe { keys.get(place) } == wanted).unwrap_or(NONE)
}
