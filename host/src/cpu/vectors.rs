//! Passes over whole vectors, whose lengths are multiples of the lanes.
//!
//! Each function is safe to call with live vectors of one length that no other thread accesses.

use std::ops::Range;

use fearless_simd::{Level, Simd};

use super::lanes::{LANES, Real, vectorized, widened};
use super::team::{Sums, Team};
use crate::portable::span::Span;

/// The slices of one task.
const PIECE: usize = 1024;

/// A matrix product `A x` and what is done with it.
#[derive(Clone, Copy)]
pub(super) struct Product<T> {
    pub x: Span<T>,
    pub b: Span<T>,
    /// Receives `A x` if `store` is set.
    pub v: Span<T>,
    pub store: bool,
}

/// Gathers `x · A x`, `x · b`, and `x · v` unless `v` is being written.
pub(super) struct Products<T: Real, S: Simd>([T::Lanes<S>; 3]);

impl<T: Real, S: Simd> Products<T, S> {
    #[inline(always)]
    pub fn new(simd: S) -> Self {
        Self([T::splat(simd, 0.0); 3])
    }

    /// Takes the lanes of `x` and of `A x` from `first`.
    ///
    /// # Safety
    /// They are within the vectors, and this thread's.
    #[inline(always)]
    pub unsafe fn add(
        &mut self,
        simd: S,
        product: Product<T>,
        first: usize,
        x: T::Lanes<S>,
        ax: T::Lanes<S>,
    ) {
        // SAFETY: the caller's.
        unsafe {
            self.0[0] = self.0[0] + x * ax;
            self.0[1] = self.0[1] + x * T::load(simd, product.b, first);
            if product.store {
                T::store(product.v, first, ax);
            } else {
                self.0[2] = self.0[2] + x * T::load(simd, product.v, first);
            }
        }
    }

    #[inline(always)]
    pub fn totals(self) -> Sums {
        [T::total(self.0[0]), T::total(self.0[1]), T::total(self.0[2])]
    }
}

/// `y = α y + β x`.
pub(super) unsafe fn combine<T: Real>(
    simd: Level,
    (alpha, y): (f64, Span<T>),
    (beta, x): (f64, Span<T>),
) {
    #[inline(always)]
    unsafe fn run<T: Real, S: Simd>(
        simd: S,
        slices: Range<usize>,
        (alpha, y): (f64, Span<T>),
        (beta, x): (f64, Span<T>),
    ) {
        let (alpha, beta) = (T::splat(simd, alpha), T::splat(simd, beta));
        for first in (slices.start * LANES..slices.end * LANES).step_by(LANES) {
            // SAFETY: see the module.
            unsafe {
                T::store(y, first, alpha * T::load(simd, y, first) + beta * T::load(simd, x, first))
            }
        }
    }
    // SAFETY: see the module.
    Team::for_rows(y.len() / 4).each_piece(y.len() / LANES, PIECE, &|slices| unsafe {
        vectorized!(simd, simd => run(simd, slices, (alpha, y), (beta, x)));
    });
}

/// `x · y`, summed in `f64`.
pub(super) unsafe fn dot<T: Real>(simd: Level, x: Span<T>, y: Span<T>) -> f64 {
    #[inline(always)]
    unsafe fn run<T: Real, S: Simd>(simd: S, slices: Range<usize>, x: Span<T>, y: Span<T>) -> Sums {
        let mut sum = f64::splat(simd, 0.0);
        for first in (slices.start * LANES..slices.end * LANES).step_by(LANES) {
            // SAFETY: see the module.
            let (x, y) = unsafe { (T::load(simd, x, first), T::load(simd, y, first)) };
            sum = sum + widened::<T, S>(simd, x) * widened::<T, S>(simd, y);
        }
        [f64::total(sum), 0.0, 0.0]
    }
    // SAFETY: see the module.
    Team::for_rows(y.len() / 4).sum_pieces(y.len() / LANES, PIECE, &|slices| unsafe {
        vectorized!(simd, simd => run(simd, slices, x, y))
    })[0]
}

/// The vectors of a step along `p`.
#[derive(Clone, Copy)]
pub(super) struct Advance<T> {
    pub p: Span<T>,
    pub q: Span<T>,
    pub r: Span<T>,
    pub correction: Span<f64>,
}

/// `correction += α p` and `r −= α q`. Returns `r · r`.
pub(super) unsafe fn advance<T: Real>(simd: Level, vectors: Advance<T>, alpha: f64) -> f64 {
    #[inline(always)]
    unsafe fn run<T: Real, S: Simd>(
        simd: S,
        slices: Range<usize>,
        vectors: Advance<T>,
        alpha: f64,
    ) -> Sums {
        let Advance { p, q, r, correction } = vectors;
        // Both updates must use the same rounded step.
        let (narrow, mut sum) = (T::splat(simd, alpha), f64::splat(simd, 0.0));
        let wide = widened::<T, S>(simd, narrow);
        for first in (slices.start * LANES..slices.end * LANES).step_by(LANES) {
            // SAFETY: see the module.
            unsafe {
                let step = wide * widened::<T, S>(simd, T::load(simd, p, first));
                f64::store(correction, first, f64::load(simd, correction, first) + step);
                let residual = T::load(simd, r, first) - narrow * T::load(simd, q, first);
                T::store(r, first, residual);
                sum = sum + widened::<T, S>(simd, residual) * widened::<T, S>(simd, residual);
            }
        }
        [f64::total(sum), 0.0, 0.0]
    }
    // SAFETY: see the module.
    Team::for_rows(vectors.p.len() / 2).sum_pieces(
        vectors.p.len() / LANES,
        PIECE,
        &|slices| unsafe { vectorized!(simd, simd => run(simd, slices, vectors, alpha)) },
    )[0]
}

/// `x = Mᵀ b`, where `M` has a row as long as `x` for each element of `b`.
pub(super) unsafe fn apply_dense<T: Real>(simd: Level, matrix: Span<f64>, b: Span<T>, x: Span<T>) {
    #[inline(always)]
    unsafe fn run<T: Real, S: Simd>(simd: S, matrix: Span<f64>, b: Span<T>, x: Span<T>) {
        for first in (0..x.len()).step_by(LANES) {
            let mut sum = f64::splat(simd, 0.0);
            // SAFETY: see the module.
            unsafe {
                for row in 0..b.len() {
                    sum = sum
                        + f64::load(simd, matrix, row * x.len() + first)
                            * f64::splat(simd, b.at(row).into());
                }
                for (lane, value) in f64::values(sum).into_iter().enumerate() {
                    x.put(first + lane, T::rounded(value));
                }
            }
        }
    }
    // SAFETY: see the module.
    unsafe { vectorized!(simd, simd => run(simd, matrix, b, x)) }
}
