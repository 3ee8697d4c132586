//! Copying the caller's matrix into canonical form, and judging its values on the way.

use super::inspect::{FIXED, FREE, kind_of, summary};
use super::matrix::{Matrix, NONE, Source, flushed_sum, larger, mix, smaller};
use super::span::Span;
use super::step::{Reduction, Step};

/// Inverts an order, and gathers the rows' lengths into it.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Rank {
    /// The caller's row of each canonical row.
    pub order: Span<u32>,
    pub lengths: Span<u32>,
    /// Out: the canonical row of each of the caller's.
    pub rank: Span<u32>,
    /// Out: the canonical rows' lengths.
    pub ordered_lengths: Span<u32>,
}

impl Step for Rank {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: `order` is a permutation, so every element of `rank` has one writer.
        unsafe {
            let original = self.order.get(row);
            self.rank.set(original, row);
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
        /// The range of the free rows' scaled diagonals.
        least_diagonal: f64 = f64::INFINITY => smaller,
        greatest_diagonal: f64 = f64::NEG_INFINITY => larger,
        /// A row that is malformed or has other columns than the canonical matrix.
        mismatch: u32 = NONE => u32::min,
        bad_value: u32 = NONE => u32::min,
        /// A row whose diagonal has the wrong sign.
        not_positive: u32 = NONE => u32::min,
        /// Rows of another kind than their place says.
        misplaced: u32 = 0 => u32::wrapping_add,
        nonzeros: u32 = 0 => u32::wrapping_add,
        /// Free rows that sum to zero over the free columns.
        balanced: u32 = 0 => u32::wrapping_add,
        empty: u32 = 0 => u32::wrapping_add,
        /// Fixed rows that have couplings, outweighed by a penalty.
        outweighed: u32 = 0 => u32::wrapping_add,
        hubs: u32 = 0 => u32::wrapping_add,
    }
}

/// Copies one row, whose columns rise strictly, into the canonical matrix.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Permute {
    pub source: Source,
    pub order: Span<u32>,
    pub rank: Span<u32>,
    /// Its values and centre are written, and its columns unless `verify` is set.
    pub matrix: Matrix,
    /// Out: the unscaled diagonal of each row that is not free.
    pub prescribing: Span<f64>,
    /// A signed power of two that multiplies every entry.
    pub scale: f64,
    pub hub_length: u32,
    /// Whether to compare columns instead of writing them. The source may then hold anything.
    pub verify: u32,
}

/// A term that cancels against that of the mirrored entry if their leading 24 bits agree.
#[inline(always)]
fn mirror_term(row: u32, column: u32, value: f64) -> u64 {
    let (row, column) = (u64::from(row), u64::from(column));
    let place = mix((row * column).wrapping_add((row + column) << 32));
    let rounded = ((value + 0.0).to_bits() >> 27).wrapping_add(1) >> 1;
    let term = place.wrapping_mul(rounded);
    if row < column { term } else { term.wrapping_neg() }
}

impl Permute {
    /// Rows are read in an order that no hardware prefetcher foresees.
    ///
    /// # Safety
    /// As for [`Reduction::run`].
    #[inline(always)]
    unsafe fn look_ahead(&self, row: u32) {
        if cfg!(target_arch = "x86_64") && row + 24 < self.source.rows {
            // SAFETY: both rows exist, and a prefetch may name any address.
            unsafe {
                self.source.offsets.prefetch(self.order.get(row + 24) as usize);
                let start = self.source.offsets.get(self.order.get(row + 12)) as u32 as usize;
                for entry in [start, start + 6] {
                    self.source.columns.prefetch(entry);
                    self.source.values.prefetch(entry);
                }
            }
        }
    }

    /// Returns `None` if the row does not match.
    ///
    /// # Safety
    /// As for [`Reduction::run`].
    #[inline(always)]
    unsafe fn copy<const VERIFY: bool>(&self, row: u32, verdict: &mut Verdict) -> Option<()> {
        let (source, matrix) = (self.source, self.matrix);
        // SAFETY: the source's offsets and columns were inspected, or are checked here.
        unsafe {
            let original = self.order.get(row);
            let (from, to) = (source.entries(original)?, matrix.entries(row));
            let has_diagonal = (from.len() as u32).wrapping_sub(to.len() as u32);
            if VERIFY && has_diagonal > 1 {
                return None;
            }
            let (mut couplings, mut free_sum, mut asymmetry) = (0.0, 0.0, 0u64);
            let (mut diagonal_at, mut zeros) = (from.end.wrapping_sub(1), 0);
            for step in 0..to.len() as u32 {
                // Entries from the diagonal on are shifted by one, which takes no branch.
                let past = u32::from(source.columns.get(from.start + step) >= u64::from(original));
                let entry = from.start + step + (past & has_diagonal);
                diagonal_at = diagonal_at.wrapping_sub(past);
                let column = source.columns.get(entry);
                if VERIFY && column >= u64::from(source.rows) {
                    return None;
                }
                let (column, value) = (self.rank.get(column as u32), source.values.get(entry));
                if !VERIFY {
                    matrix.columns.set(to.start + step, column);
                } else if matrix.columns.get(to.start + step) != column {
                    return None;
                }
                matrix.values.set(to.start + step, self.scale * value);
                couplings += value.abs();
                if value == 0.0 {
                    zeros += 1;
                    let place = mix(u64::from(to.start + step) + (1 << 32));
                    verdict.structure = verdict.structure.wrapping_add(mix(place));
                }
                if column < matrix.rows {
                    asymmetry = asymmetry.wrapping_add(mirror_term(row, column, value));
                    free_sum += if column < matrix.free { value } else { 0.0 };
                }
            }
            if VERIFY && has_diagonal == 1 && source.columns.get(diagonal_at) != u64::from(original)
            {
                return None;
            }
            let diagonal = if has_diagonal == 1 { source.values.get(diagonal_at) } else { 0.0 };
            if !(diagonal.is_finite() && couplings.is_finite()) {
                verdict.bad_value = verdict.bad_value.min(original);
            }
            let place = u8::from(row >= matrix.free) + u8::from(row >= matrix.rows);
            verdict.misplaced += u32::from(kind_of(diagonal, couplings) != place);
            verdict.nonzeros += to.len() as u32 - zeros + u32::from(diagonal != 0.0);
            verdict.hubs += u32::from(to.len() as u32 > self.hub_length);
            let scaled = self.scale * diagonal;
            // A penalty may have either sign: it only prescribes a value.
            matrix.centre.set(row, scaled.abs());
            if place != FIXED {
                verdict.asymmetry = verdict.asymmetry.wrapping_add(asymmetry);
                if scaled <= 0.0 && (place == FREE || matrix.free == 0) {
                    verdict.not_positive = verdict.not_positive.min(original);
                }
            }
            if place == FREE {
                verdict.least_diagonal = smaller(verdict.least_diagonal, scaled);
                verdict.greatest_diagonal = larger(verdict.greatest_diagonal, scaled);
                if flushed_sum(scaled, self.scale * free_sum) == 0.0 {
                    verdict.balanced += 1;
                    verdict.structure =
                        verdict.structure.wrapping_add(mix(mix(u64::from(row) + 1)));
                }
            } else {
                self.prescribing.set(row - matrix.free, diagonal);
                verdict.empty += u32::from(diagonal == 0.0);
                verdict.outweighed += u32::from(place == FIXED && couplings > 0.0);
            }
            Some(())
        }
    }
}

impl Reduction for Permute {
    type Summary = Verdict;

    #[inline(always)]
    unsafe fn run(&self, row: u32, verdict: &mut Verdict) {
        // SAFETY: the caller's.
        unsafe {
            self.look_ahead(row);
            let copied = match self.verify {
                0 => self.copy::<false>(row, verdict),
                _ => self.copy::<true>(row, verdict),
            };
            if copied.is_none() {
                verdict.mismatch = verdict.mismatch.min(self.order.get(row));
            }
        }
    }
}

summary! {
    /// What [`CompareMirror`] finds, in the caller's numbering.
    Asymmetry {
        /// The first entry that differs from its mirror image: row in the high half, column in
        /// the low.
        entry: u64 = u64::MAX => u64::min,
        /// Nonzeros below and above the diagonal.
        below: u32 = 0 => u32::wrapping_add,
        above: u32 = 0 => u32::wrapping_add,
    }
}

/// Compares each entry of one row with its mirror image, allowing for rounding.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct CompareMirror {
    /// The finest level, whose rows are still sorted by the caller's columns.
    pub matrix: Matrix,
    pub order: Span<u32>,
}

impl Reduction for CompareMirror {
    type Summary = Asymmetry;

    #[inline(always)]
    unsafe fn run(&self, row: u32, found: &mut Asymmetry) {
        let matrix = self.matrix;
        // SAFETY: only reads, at sound offsets and columns.
        unsafe {
            let original = self.order.get(row);
            for entry in matrix.entries(row) {
                let (column, value) = (matrix.columns.get(entry), matrix.values.get(entry));
                if column >= matrix.rows || value == 0.0 {
                    continue;
                }
                let (mut rest, mut mirror) = (matrix.entries(column), 0.0);
                while !rest.is_empty() {
                    let middle = rest.start + rest.len() as u32 / 2;
                    let candidate = matrix.columns.get(middle);
                    if candidate == row {
                        mirror = matrix.values.get(middle);
                        break;
                    } else if self.order.get(candidate) < original {
                        rest.start = middle + 1;
                    } else {
                        rest.end = middle;
                    }
                }
                let other = self.order.get(column);
                found.below += u32::from(other < original);
                found.above += u32::from(other > original);
                let diagonal = smaller(matrix.centre.get(row), matrix.centre.get(column));
                if (value - mirror).abs() > 2e-7 * larger(diagonal, value.abs()) {
                    found.entry = found.entry.min(u64::from(original) << 32 | u64::from(other));
                }
            }
        }
    }
}
