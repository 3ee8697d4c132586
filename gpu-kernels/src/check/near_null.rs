//! A near-null vector as column factors: the caller's, or one that a rough solve gives.

use crate::base::matrix::{Matrix, NONE};
use crate::base::numbers::larger;
use crate::base::span::Span;
use crate::base::step::{summary, Reduction, Step};

summary! {
    /// What [`TakeNearNull`] finds among the free rows.
    NearNullFaults {
        /// The caller's first row whose element is not finite, and the first where it is 0, or `NONE`.
        not_finite: u32 = NONE => u32::min,
        zero: u32 = NONE => u32::min,
    }
}

/// Takes one element of the caller's near-null vector. A row that is not free may have 0.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct TakeNearNull {
    pub given: Span<f64>,
    pub canonical: Span<u32>,
    /// Out.
    pub factors: Span<f64>,
    pub free: u32,
}

impl Reduction for TakeNearNull {
    type Summary = NearNullFaults;

    #[inline(always)]
    unsafe fn run(&self, original: u32, faults: &mut NearNullFaults) {
        // SAFETY: each of the caller's rows has a canonical row of its own.
        unsafe {
            let (row, value) = (self.canonical.get(original), self.given.get(original));
            if !value.is_finite() {
                faults.not_finite = faults.not_finite.min(original);
            } else if value == 0.0 && row < self.free {
                faults.zero = faults.zero.min(original);
            }
            self.factors.set(row, if value == 0.0 { 1.0 } else { value });
        }
    }
}

/// Sets one row of the caller's right-hand side so that the rescaled system's is its diagonal.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct LoadDiagonal {
    pub rescaled: Matrix,
    pub row_factors: Span<f64>,
    /// Out.
    pub rhs: Span<f64>,
}

impl Step for LoadDiagonal {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: each row writes its own element.
        unsafe {
            let load = if row < self.rescaled.free { self.rescaled.centre.get(row) } else { 0.0 };
            self.rhs.set(row, load / self.row_factors.get(row));
        }
    }
}

/// Turns one element of the solution for [`LoadDiagonal`] into a factor, and counts it if it is not
/// positive. If the couplings are negative, the exact solution is at least 1.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct SolutionToFactor {
    pub solution: Span<f64>,
    pub column_factors: Span<f64>,
    pub free: u32,
}

impl Reduction for SolutionToFactor {
    type Summary = u32;

    #[inline(always)]
    unsafe fn run(&self, row: u32, not_positive: &mut u32) {
        // SAFETY: each row changes its own element.
        unsafe {
            let value = if row < self.free {
                self.solution.get(row) / self.column_factors.get(row)
            } else {
                1.0
            };
            let is_sound = value > 0.0 && value.is_finite();
            *not_positive += u32::from(!is_sound);
            self.solution.set(row, if is_sound { larger(1.0, value) } else { 1.0 });
        }
    }
}

/// The weight of a Jacobi sweep. Below 1 it damps the roughest errors too.
const DAMPING: f64 = 0.7;

/// One row of a damped Jacobi sweep on `A x = 0` over the free rows, which keeps `x` positive.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct RelaxNearNull {
    pub matrix: Matrix,
    /// Empty for all 1.
    pub before: Span<f64>,
    /// Out, for every row.
    pub after: Span<f64>,
}

impl Step for RelaxNearNull {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        let (matrix, mut pull) = (self.matrix, 0.0);
        // SAFETY: the old vector is only read, and each row writes its own new element.
        unsafe {
            if row >= matrix.free {
                return self.after.set(row, 1.0);
            }
            // A prescribed neighbour counts as the row itself, so that the vector stays level there.
            for entry in matrix.entries(row) {
                let column = matrix.columns.get(entry);
                pull -= matrix.values.get(entry)
                    * self.before.or_one(if matrix.is_free(column) { column } else { row });
            }
            let solved = larger(0.0, pull / matrix.centre.get(row));
            self.after.set(row, (1.0 - DAMPING) * self.before.or_one(row) + DAMPING * solved);
        }
    }
}
