//! Moving vectors between the caller, the canonical order and a back end's own.
//!
//! The solution is split as `x = prescribed + y`, with `prescribed = b / d` on penalty and fixed
//! rows. The solver finds `y`, whose right-hand side has no huge entries left.

use crate::base::matrix::{Matrix, NONE};
use crate::base::numbers::{larger, Magnitude};
use crate::base::span::Span;
use crate::base::step::{summary, Reduction, Step};
use crate::base::stored::StoredVector;

summary! {
    /// What [`Load`] finds. A fault is given by the caller's first row with it, or `NONE`.
    Loaded {
        /// The largest magnitude in the initial guess.
        guess: f64 = 0.0 => larger,
        /// The largest magnitude among the prescribed values.
        prescribed: f64 = 0.0 => larger,
        /// The largest magnitude in the free rows' right-hand side, unscaled.
        rhs: f64 = 0.0 => larger,
        bad_rhs: u32 = NONE => u32::min,
        bad_guess: u32 = NONE => u32::min,
        loaded_empty_row: u32 = NONE => u32::min,
    }
}

/// The solver's vectors in canonical order.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Outer {
    pub matrix: Matrix,
    /// The canonical row of each of the caller's.
    pub canonical: Span<u32>,
    /// One element per row that is not free.
    pub prescribed: Span<f64>,
    /// One element per free or penalty row.
    pub rhs: Span<f64>,
    /// One element per row; 0 on fixed rows.
    pub y: Span<f64>,
}

/// Takes one row of the caller's `b`, and of `x` unless that is empty.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Load {
    pub outer: Outer,
    pub b: Span<f64>,
    pub x: Span<f64>,
    /// The unscaled diagonal of each row that is not free.
    pub prescribing: Span<f64>,
    pub scale: f64,
}

impl Reduction for Load {
    type Summary = Loaded;

    #[inline(always)]
    unsafe fn run(&self, original: u32, found: &mut Loaded) {
        let Outer { matrix, canonical, prescribed, rhs, y } = self.outer;
        // SAFETY: each row writes its own elements.
        unsafe {
            let row = canonical.get(original);
            let b = self.b.get(original);
            let x = if self.x.is_empty() { 0.0 } else { self.x.get(original) };
            if !(b.is_finite() && x.is_finite()) {
                found.bad_rhs = found.bad_rhs.min(if b.is_finite() { NONE } else { original });
                found.bad_guess = found.bad_guess.min(if x.is_finite() { NONE } else { original });
            }
            if row < matrix.free {
                rhs.set(row, self.scale * b);
                y.set(row, x);
                found.rhs = larger(found.rhs, b.magnitude());
                found.guess = larger(found.guess, x.magnitude());
                return;
            }
            let diagonal = self.prescribing.get(row - matrix.free);
            if diagonal == 0.0 && b != 0.0 {
                found.loaded_empty_row = found.loaded_empty_row.min(original);
            }
            let value = if diagonal == 0.0 { 0.0 } else { b / diagonal };
            prescribed.set(row - matrix.free, value);
            found.prescribed = larger(found.prescribed, value.magnitude());
            y.set(row, 0.0);
            if row < matrix.rows {
                rhs.set(row, 0.0);
            }
        }
    }
}

/// Moves the prescribed values into the right-hand side of one free or penalty row. A penalty
/// row's guess is made to fit its free neighbours', if `warm` is set.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Lift {
    pub outer: Outer,
    pub warm: u32,
}

impl Step for Lift {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        let Outer { matrix, prescribed, rhs, y, .. } = self.outer;
        // SAFETY: of `y`, only free rows are read and only penalty rows written.
        unsafe {
            let (mut lifted, mut pull) = (rhs.get(row), 0.0);
            for entry in matrix.entries(row) {
                let column = matrix.columns.get(entry);
                if !matrix.is_free(column) {
                    lifted -= matrix.values.get(entry) * prescribed.get(column - matrix.free);
                } else if row >= matrix.free {
                    pull += matrix.values.get(entry) * y.get(column);
                }
            }
            rhs.set(row, lifted);
            if row >= matrix.free && self.warm != 0 {
                y.set(row, (lifted - pull) / matrix.centre.get(row));
            }
        }
    }
}

summary! {
    /// The sizes that [`Residual`] meets.
    Sizes {
        /// The sum of the squares of `scale` times the residuals.
        square: f64 = 0.0 => core::ops::Add::add,
        /// The same after the row factors, and the largest residual after them.
        inner_square: f64 = 0.0 => core::ops::Add::add,
        inner_residual: f64 = 0.0 => larger,
        /// The largest residual.
        residual: f64 = 0.0 => larger,
        /// The largest diagonal term, which rounding errors are relative to.
        term: f64 = 0.0 => larger,
    }
}

/// Hands one row of `scale · factors (rhs − A y)` to the back end. An empty `y` counts as 0.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Residual {
    pub outer: Outer,
    pub slots: Span<u32>,
    /// The row factors of a rescaled system, or empty.
    pub factors: Span<f64>,
    /// Out, unless it is empty.
    pub residual: StoredVector,
    pub scale: f64,
}

impl Reduction for Residual {
    type Summary = Sizes;

    #[inline(always)]
    unsafe fn run(&self, row: u32, sizes: &mut Sizes) {
        let Outer { matrix, rhs, y, .. } = self.outer;
        // SAFETY: each row has a slot of its own.
        unsafe {
            self.residual.look_ahead(self.slots, row);
            let mut residual = rhs.get(row);
            if !y.is_empty() {
                let mut product = matrix.centre.get(row) * y.get(row);
                sizes.term = larger(sizes.term, product.magnitude());
                for entry in matrix.entries(row) {
                    product += matrix.values.get(entry) * y.get(matrix.columns.get(entry));
                }
                residual -= product;
            }
            sizes.residual = larger(sizes.residual, residual.magnitude());
            let inner = residual * self.factors.or_one(row);
            let (scaled, inner_scaled) = (self.scale * residual, self.scale * inner);
            sizes.inner_residual = larger(sizes.inner_residual, inner.magnitude());
            sizes.square += scaled * scaled;
            sizes.inner_square += inner_scaled * inner_scaled;
            if !self.residual.is_empty() {
                self.residual.set(self.slots.get(row), inner_scaled);
            }
        }
    }
}

/// Sets one row of `sum = base + scale · factors · correction`. An empty `base` counts as 0.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Correct {
    pub base: Span<f64>,
    /// One per free or penalty row.
    pub slots: Span<u32>,
    pub correction: StoredVector,
    /// The column factors of a rescaled system, or empty.
    pub factors: Span<f64>,
    /// Out, for every row.
    pub sum: Span<f64>,
    pub scale: f64,
}

impl Step for Correct {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: each row writes its own element.
        unsafe {
            self.correction.look_ahead(self.slots, row);
            let mut sum = if self.base.is_empty() { 0.0 } else { self.base.get(row) };
            if (row as usize) < self.slots.len() {
                sum += self.scale
                    * self.factors.or_one(row)
                    * self.correction.get(self.slots.get(row));
            }
            self.sum.set(row, sum);
        }
    }
}

/// Writes one row of the caller's `x`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Unload {
    pub outer: Outer,
    /// Out.
    pub x: Span<f64>,
}

impl Step for Unload {
    #[inline(always)]
    unsafe fn run(&self, original: u32) {
        let Outer { matrix, prescribed, y, .. } = self.outer;
        // SAFETY: each index writes its own element.
        unsafe {
            let row = self.outer.canonical.get(original);

            let base = if row < matrix.free { 0.0 } else { prescribed.get(row - matrix.free) };
            self.x.set(original, base + y.get(row));
        }
    }
}
