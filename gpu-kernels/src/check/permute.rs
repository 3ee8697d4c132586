//! Copying the caller's matrix into canonical form, and judging its values on the way.

use core::ops::Range;

use super::balance::Balance;
use super::inspect::{kind_of, FIXED, FREE};
use crate::base::matrix::{Matrix, Source, NONE};
use crate::base::numbers::{larger, mix, smaller, Magnitude};
use crate::base::span::Span;
use crate::base::step::{summary, Reduction, Step};

/// Inverts an order, and gathers the rows' lengths into it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct PlaceRow {
    /// The caller's row of each canonical row.
    pub order: Span<u32>,
    pub lengths: Span<u32>,
    /// Out: the canonical row of each of the caller's.
    pub canonical: Span<u32>,
    /// Out: the canonical rows' lengths.
    pub ordered_lengths: Span<u32>,
}

impl Step for PlaceRow {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: `order` is a permutation, so every element of `canonical` has one writer.
        unsafe {
            let original = self.order.get(row);
            self.canonical.set(original, row);
            self.ordered_lengths.set(row, self.lengths.get(original));
        }
    }
}

summary! {
    /// What [`Permute`] finds. A fault is given by the caller's first row with it, or `NONE`.
    Verdict {
        /// 0 if the matrix is symmetric to about 7 digits, and otherwise almost surely not.
        asymmetry: u64 = 0 => u64::wrapping_add,
        /// A hash of which entries are zero and which rows sum to zero.
        structure: u64 = 0 => u64::wrapping_add,
        balance: Balance = Balance::EMPTY => Balance::merge,
        /// A row that is malformed or has other columns than the canonical matrix.
        mismatch: u32 = NONE => u32::min,
        bad_value: u32 = NONE => u32::min,
        /// A row whose diagonal has the wrong sign.
        not_positive: u32 = NONE => u32::min,
        /// Rows of another kind than their place says.
        misplaced: u32 = 0 => u32::wrapping_add,
        nonzeros: u32 = 0 => u32::wrapping_add,
        empty: u32 = 0 => u32::wrapping_add,
        /// Fixed rows that have couplings, outweighed by a penalty.
        outweighed: u32 = 0 => u32::wrapping_add,
        hubs: u32 = 0 => u32::wrapping_add,
        /// The most entries of a hub.
        longest_hub: u32 = 0 => u32::max,
    }
}

/// Copies one of the caller's rows, whose columns rise strictly, into the canonical matrix.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Permute {
    pub source: Source,
    pub canonical: Span<u32>,
    /// Out: its values, its centre, and its columns unless those are only verified.
    pub matrix: Matrix,
    /// Out: the unscaled diagonal of each row that is not free.
    pub prescribing: Span<f64>,
    /// Out: the first forest of `parts`. If it is empty, the columns are verified instead of
    /// written, and the source may hold anything.
    pub parents: Span<u32>,
    /// A signed power of two that multiplies every entry.
    pub scale: f64,
    pub hub_length: u32,
}

/// How many rows ahead a row's place is prefetched, and half as many its entries.
const ROWS_AHEAD: u32 = 16;

/// A row may keep its place while it is within this factor of the border between two kinds.
const LEEWAY: f64 = 16.0;

/// Where one row comes from and goes to.
struct Route {
    original: u32,
    row: u32,
    from: Range<u32>,
    to: Range<u32>,
    has_diagonal: bool,
}

/// What one row's off-diagonal entries add up to.
struct Totals {
    /// Over the free columns, and in the caller's units.
    sum: f64,
    asymmetry: u64,
    /// The extremes of the row and its columns, and the least magnitude of an entry.
    lowest: u32,
    highest: u32,
    least: f64,
}

impl Totals {
    #[inline(always)]
    fn new(row: u32) -> Self {
        Self { sum: 0.0, asymmetry: 0, lowest: row, highest: row, least: f64::INFINITY }
    }

    #[inline(always)]
    fn add(&mut self, row: u32, column: u32, value: f64) {
        self.sum += value;
        self.asymmetry = self.asymmetry.wrapping_add(asymmetry_of(row, column, value));
        (self.lowest, self.highest) = (self.lowest.min(column), self.highest.max(column));
        self.least = smaller(value.magnitude(), self.least);
    }
}

/// `column − row` times a hash of the pair of rows and of a value's leading 24 bits. An entry and an
/// equal mirror image cancel. Nothing else does but by chance, whatever symmetries the matrix has.
#[inline(always)]
fn asymmetry_of(row: u32, column: u32, value: f64) -> u64 {
    // With a large odd number added to each row, their product is all but unique to the pair.
    const OFFSET: u64 = 0x6659_fd93;
    let (row, column) = (u64::from(row) + OFFSET, u64::from(column) + OFFSET);
    let hash = mix(row.wrapping_mul(column) ^ value.to_bits().wrapping_add(1 << 27) >> 28);
    hash.wrapping_mul(column.wrapping_sub(row))
}

impl Permute {
    /// Rows are read in order, but written where no hardware prefetcher foresees.
    ///
    /// # Safety
    /// As for [`Reduction::run`].
    #[inline(always)]
    unsafe fn look_ahead(&self, original: u32) {
        if cfg!(target_arch = "x86_64") && original + ROWS_AHEAD < self.source.rows {
            let matrix = self.matrix;
            // SAFETY: both rows exist, and a prefetch may name any address.
            unsafe {
                let later = self.canonical.get(original + ROWS_AHEAD) as usize;
                matrix.offsets.prefetch(later);
                matrix.centre.prefetch(later);
                self.parents.prefetch(later);
                let start =
                    matrix.offsets.get(self.canonical.get(original + ROWS_AHEAD / 2)) as usize;
                matrix.columns.prefetch(start + 3);
                matrix.values.prefetch(start);
                matrix.values.prefetch(start + 6);
            }
        }
    }

    /// Returns `None` if the row does not match.
    ///
    /// # Safety
    /// As for [`Reduction::run`], with `WIDE` as the source's columns are.
    #[inline(always)]
    unsafe fn copy<const WIDE: bool, const VERIFY: bool>(
        &self,
        original: u32,
        verdict: &mut Verdict,
    ) -> Option<()> {
        // SAFETY: the route is sound, and each of the caller's rows has a canonical row of its own.
        unsafe {
            let route = self.route::<VERIFY>(original)?;
            let (diagonal, mut totals) = self.copy_entries::<WIDE, VERIFY>(&route)?;
            let (len, is_free) = (route.to.end - route.to.start, route.row < self.matrix.free);
            if !(diagonal + totals.sum).is_finite() {
                verdict.bad_value = verdict.bad_value.min(original);
            }
            verdict.nonzeros += len + u32::from(diagonal != 0.0);
            if len > self.hub_length {
                verdict.hubs += 1;
                verdict.longest_hub = verdict.longest_hub.max(len);
            }
            let is_plain = totals.highest < self.matrix.free
                && len > 0
                && totals.least != 0.0
                && kind_of(diagonal, totals.least) == FREE;
            if !is_plain {
                totals = self.review(&route, diagonal, verdict);
            }
            verdict.asymmetry = verdict.asymmetry.wrapping_add(totals.asymmetry);
            // A penalty may have either sign: it only prescribes a value.
            let scaled = self.scale * diagonal;
            self.matrix.centre.set(route.row, if is_free { scaled } else { scaled.magnitude() });
            if is_free {
                self.weigh::<VERIFY>(&route, scaled, &totals, verdict);
            }
        }
        Some(())
    }

    /// # Safety
    /// `original` is a row, whose offsets were inspected unless they are verified here.
    #[inline(always)]
    unsafe fn route<const VERIFY: bool>(&self, original: u32) -> Option<Route> {
        let offsets = self.source.offsets;
        // SAFETY: both matrices have an offset for each row, and one more.
        let (row, from, to) = unsafe {
            let row = self.canonical.get(original);
            let from = match VERIFY {
                true => self.source.entries(original)?,
                false => offsets.get(original) as u32..offsets.get(original + 1) as u32,
            };
            (row, from, self.matrix.entries(row))
        };
        let extra = (from.end - from.start).wrapping_sub(to.end - to.start);
        if VERIFY && extra > 1 {
            None
        } else {
            Some(Route { original, row, from, to, has_diagonal: extra == 1 })
        }
    }

    /// Writes the off-diagonal entries, and returns the diagonal one.
    ///
    /// # Safety
    /// The route's row is this thread's, and its columns were inspected unless they are verified here.
    #[inline(always)]
    unsafe fn copy_entries<const WIDE: bool, const VERIFY: bool>(
        &self,
        route: &Route,
    ) -> Option<(f64, Totals)> {
        let (source, start, len) =
            (self.source, route.to.start as usize, (route.to.end - route.to.start) as usize);
        let (columns, values) =
            (self.matrix.columns.part(start, len), self.matrix.values.part(start, len));
        let middle = if route.has_diagonal { u64::from(route.original) } else { u64::MAX };
        let (mut totals, mut shifted) = (Totals::new(route.row), 0);
        // SAFETY: the source's row is longer than the canonical one by exactly its diagonal.
        unsafe {
            for step in 0..len {
                // Entries from the diagonal on are shifted by one, which takes no branch.
                let entry = route.from.start as usize + step;
                let past = usize::from(
                    (source.columns.at::<WIDE>(entry) >= middle) & (route.has_diagonal | !VERIFY),
                );
                let (column, value) =
                    (source.columns.at::<WIDE>(entry + past), source.values.at(entry + past));
                if VERIFY
                    && (column >= u64::from(source.rows)
                        || self.canonical.get(column as u32) != columns.at(step))
                {
                    return None;
                }
                let column = self.canonical.at(column as usize);
                if !VERIFY {
                    columns.put(step, column);
                }
                values.put(step, self.scale * value);
                totals.add(route.row, column, value);
                shifted += past;
            }
            if !route.has_diagonal {
                return Some((0.0, totals));
            }
            let entry = route.from.end as usize - shifted - 1;
            if VERIFY && source.columns.at::<WIDE>(entry) != middle {
                None
            } else {
                Some((source.values.at(entry), totals))
            }
        }
    }

    /// Notes the scaled diagonal and the sum of a free row.
    ///
    /// # Safety
    /// The route's row is this thread's.
    #[inline(always)]
    unsafe fn weigh<const VERIFY: bool>(
        &self,
        route: &Route,
        diagonal: f64,
        totals: &Totals,
        verdict: &mut Verdict,
    ) {
        if diagonal <= 0.0 {
            verdict.not_positive = verdict.not_positive.min(route.original);
        }
        let is_balanced = verdict.balance.note(diagonal, self.scale * totals.sum);
        if !is_balanced {
            verdict.structure = verdict.structure.wrapping_add(mix(u64::from(route.row) + 1));
        }
        if !VERIFY {
            // SAFETY: there is a node for each free row, after the ground's.
            unsafe {
                self.parents.set(route.row + 1, if is_balanced { totals.lowest + 1 } else { 0 })
            };
        }
    }

    /// Goes over a copied row again if it is not free, or has zeros or columns that are not free.
    ///
    /// # Safety
    /// The route's row is this thread's.
    #[inline(always)]
    unsafe fn review(&self, route: &Route, diagonal: f64, verdict: &mut Verdict) -> Totals {
        let (matrix, row, unscale) = (self.matrix, route.row, 1.0 / self.scale);
        let (mut totals, mut largest) = (Totals::new(row), 0.0);
        for entry in route.to.clone() {
            // SAFETY: this thread has just written the entry.
            let (column, value) =
                unsafe { (matrix.columns.get(entry), unscale * matrix.values.get(entry)) };
            largest = larger(largest, value.magnitude());
            if value == 0.0 {
                verdict.nonzeros -= 1;
                verdict.structure =
                    verdict.structure.wrapping_add(mix(mix(u64::from(entry) + (1 << 32))));
            } else if row < matrix.rows && column < matrix.free {
                totals.add(row, column, value);
            } else if row < matrix.rows && column < matrix.rows {
                totals.asymmetry = totals.asymmetry.wrapping_add(asymmetry_of(row, column, value));
            } else if column >= matrix.ghosts {
                totals.sum += value;
            }
        }
        let place = u8::from(row >= matrix.free) + u8::from(row >= matrix.rows);
        let fits = kind_of(diagonal, LEEWAY * largest) <= place
            && place <= kind_of(LEEWAY * diagonal, largest);
        verdict.misplaced += u32::from(!fits);
        if place != FREE {
            // SAFETY: there is an element for each row that is not free.
            unsafe { self.prescribing.set(row - matrix.free, diagonal) };
            verdict.empty += u32::from(diagonal == 0.0);
            verdict.outweighed += u32::from(place == FIXED && largest > 0.0);
            if place != FIXED && matrix.free == 0 && self.scale * diagonal <= 0.0 {
                verdict.not_positive = verdict.not_positive.min(route.original);
            }
        }
        totals
    }
}

impl Reduction for Permute {
    type Summary = Verdict;

    #[inline(always)]
    unsafe fn run(&self, row: u32, verdict: &mut Verdict) {
        // SAFETY: the caller's.
        unsafe {
            self.look_ahead(row);
            let copied = match (self.source.columns.is_wide(), self.parents.is_empty()) {
                (true, false) => self.copy::<true, false>(row, verdict),
                (false, false) => self.copy::<false, false>(row, verdict),
                (true, true) => self.copy::<true, true>(row, verdict),
                (false, true) => self.copy::<false, true>(row, verdict),
            };
            if copied.is_none() {
                verdict.mismatch = verdict.mismatch.min(row);
            }
        }
    }
}
