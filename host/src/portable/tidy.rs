//! Sorting the columns of each row and summing duplicates, for input that needs it.

use super::matrix::Source;
use super::span::Span;
use super::step::Step;

/// Sorts on one thread, in place and in O(n log n).
///
/// # Safety
/// No other thread accesses `items`.
#[inline(always)]
pub unsafe fn sort_in_place<T: Copy + Ord>(items: Span<T>) {
    let len = items.len() as u32;
    // SAFETY: every index is below `len`.
    unsafe {
        if len <= 24 {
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

/// Sorts one row of a source whose offsets and columns are sound.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct SortRow {
    pub source: Source,
    /// Out, per entry: a column in the high half, and the entry that it came from in the low.
    pub sorted: Span<u64>,
    /// Out: each row's number of distinct columns.
    pub lengths: Span<u32>,
}

impl Step for SortRow {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: rows own disjoint ranges of `sorted`.
        unsafe {
            let entries = self.source.entries(row).unwrap_or(0..0);
            for entry in entries.clone() {
                self.sorted.set(entry, self.source.columns.get(entry) << 32 | u64::from(entry));
            }
            sort_in_place(self.sorted.part(entries.start as usize, entries.len()));
            let (mut previous, mut distinct) = (u64::MAX, 0);
            for entry in entries {
                let column = self.sorted.get(entry) >> 32;
                distinct += u32::from(column != previous);
                previous = column;
            }
            self.lengths.set(row, distinct);
        }
    }
}

/// Writes one sorted row with its duplicates summed.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MergeRow {
    pub source: Source,
    pub sorted: Span<u64>,
    pub offsets: Span<u32>,
    /// Out.
    pub columns: Span<u32>,
    /// Out.
    pub values: Span<f64>,
}

impl Step for MergeRow {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: `offsets` gives each row as many entries as `SortRow` counted.
        unsafe {
            let (mut next, mut previous, mut sum) = (self.offsets.get(row), u64::MAX, 0.0);
            for entry in self.source.entries(row).unwrap_or(0..0) {
                let item = self.sorted.get(entry);
                if item >> 32 != previous {
                    (next, previous, sum) = (next + 1, item >> 32, 0.0);
                    self.columns.set(next - 1, previous as u32);
                }
                sum += self.source.values.get(item as u32);
                self.values.set(next - 1, sum);
            }
        }
    }
}
