//! A Krylov step after the point smoother, without a product of its own.
//!
//! When the backward sweep changes `x` by `δ`, each row has seen the old values in its lower part
//! and the new ones elsewhere. So `A x = t + L δ`, where `t` is `b` less what rounding left of the
//! row's residual, and `x · A x = x · t + δ · U x` if `A` is symmetric. The sweep gathers those inner
//! products as it goes. One pass over the lower part then completes the product and takes the step,
//! and on the finest level it is the next cycle's forward sweep too. Without symmetry, that pass
//! gathers the inner products with `A x`.
//!
//! The `unsafe` blocks rely on the facts that the module `sweeps` states.

use fearless_simd::{Level as SimdLevel, Simd};
use gpu_kernels::base::span::Span;

use super::layout::{LOWER, UPPER};
use super::level::{Ell, Tile, View};
use super::sweeps::{per_row, warm};
use crate::backend::cpu::simd::{LANES, Real, vectorized, widened};
use crate::backend::cpu::threads::team::Sums;
use crate::backend::cpu::vectors::{Product, Products};

/// The vectors and scalars of a step of flexible CG.
#[derive(Clone, Copy)]
pub(crate) struct CgStep<T> {
    /// The preconditioned residual, which the forward sweep overwrites.
    pub z: Span<T>,
    /// `A z = t + L δ`.
    pub t: Span<T>,
    pub delta: Span<T>,
    /// In `f64`, since `q` would not follow its rounding.
    pub p: Span<f64>,
    pub q: Span<T>,
    pub r: Span<T>,
    pub correction: Span<f64>,
    /// The `α` of the step before, if that left the correction alone. Otherwise this one does.
    pub owed: Option<f64>,
    pub alpha: f64,
    pub beta: f64,
}

impl<T: Real> View<T> {
    /// Sweeps one tile backward. Stores `t` as the product, and `δ`, unless those are empty. They may
    /// overwrite `b` and `other`, in that order.
    ///
    /// # Safety
    /// See the module.
    #[inline(always)]
    unsafe fn sweep_and_measure<S: Simd>(
        self,
        simd: S,
        tile: &Tile,
        product: Product<T>,
        delta: Span<T>,
    ) -> Sums {
        let (x, zero, mut products) = (product.x, T::splat(simd, 0.0), Products::<T, S>::new(simd));
        let (one, least) = (T::splat(simd, 1.0), T::splat(simd, T::LEAST));
        warm(tile, x);
        for group in tile.groups.iter().rev() {
            for slice in group.slices.clone() {
                let first = slice * LANES;
                // SAFETY: the slice is this task's, and `order` keeps its neighbours still.
                unsafe {
                    let old = T::load(simd, x, first);
                    let shift = if group.hubs { T::splat(simd, x.at(first).into()) } else { old };
                    // Dividing first keeps that out of the chain of latencies at the slice's end.
                    let inverse = T::load(simd, self.inverse_diagonal, first);
                    let diagonal = one / (inverse + least);
                    let lower = self.add_part(simd, (LOWER, slice), x, Some(shift), zero);
                    let (mut upper, mut weights) = (zero, zero);
                    for entry in self.entries((UPPER, slice)) {
                        let values = entry.values(simd);
                        upper = upper + values * (entry.gather(simd, x) - shift);
                        weights = weights + values;
                    }
                    let sums = if self.slices.at(slice).has_sums {
                        T::load(simd, self.sums, first)
                    } else {
                        zero
                    };
                    let b = T::load(simd, product.b, first);
                    let residual = b - (sums * old + per_row::<T, S>(simd, group, lower + upper));
                    let new = old + residual * inverse;
                    let change = new - old;
                    T::store(x, first, new);
                    products.add(simd, product, first, new, b - (residual - change * diagonal));
                    products
                        .add_energy(change * per_row::<T, S>(simd, group, upper + weights * shift));
                    if !delta.is_empty() {
                        T::store(delta, first, change);
                    }
                }
            }
        }
        products.totals()
    }

    /// Completes `v = t + L δ` in place on one tile, and subtracts `weight · v` from `b`. Returns its
    /// part of the dot products with `onto`.
    ///
    /// # Safety
    /// See the module.
    #[inline(always)]
    unsafe fn complete<S: Simd>(
        self,
        simd: S,
        tile: &Tile,
        [b, v, delta]: [Span<T>; 3],
        weight: f64,
        onto: [Span<T>; 2],
    ) -> Sums {
        let (zero, weight) = (T::splat(simd, 0.0), T::splat(simd, weight));
        let mut dots = [zero; 2];
        warm(tile, delta);
        for group in &tile.groups {
            for slice in group.slices.clone() {
                let first = slice * LANES;
                // SAFETY: the slice is this task's, and nothing writes `δ` in this pass.
                unsafe {
                    let lower = self.add_part(simd, (LOWER, slice), delta, None, zero);
                    let product = T::load(simd, v, first) + per_row::<T, S>(simd, group, lower);
                    T::store(v, first, product);
                    if !b.is_empty() {
                        T::store(b, first, T::load(simd, b, first) - weight * product);
                    }
                    for (dot, onto) in dots.iter_mut().zip(onto) {
                        if !onto.is_empty() {
                            *dot = *dot + product * T::load(simd, onto, first);
                        }
                    }
                }
            }
        }
        [T::total(dots[0]), T::total(dots[1]), 0.0]
    }

    /// Takes the step on one tile, and sweeps it forward. Returns its part of `r · r`.
    ///
    /// # Safety
    /// See the module.
    #[inline(always)]
    unsafe fn advance<S: Simd>(self, simd: S, tile: &Tile, step: CgStep<T>) -> Sums {
        let CgStep { z, t, delta, p, q, r, correction, .. } = step;
        // Both precisions must use the same rounded scalars.
        let (alpha, beta) = (T::splat(simd, step.alpha), T::splat(simd, step.beta));
        let (wide_alpha, wide_beta) = (
            f64::splat(simd, T::rounded(step.alpha).into()),
            f64::splat(simd, T::rounded(step.beta).into()),
        );
        let (zero, mut square) = (T::splat(simd, 0.0), T::splat(simd, 0.0));
        warm(tile, delta);
        for group in &tile.groups {
            for slice in group.slices.clone() {
                let (first, mut missing, mut lower) = (slice * LANES, zero, zero);
                // SAFETY: the slice is this task's, and `order` keeps its neighbours still.
                unsafe {
                    for entry in self.entries((LOWER, slice)) {
                        let values = entry.values(simd);
                        let (changes, swept) = (entry.gather(simd, delta), entry.gather(simd, z));
                        (missing, lower) = (missing + values * changes, lower + values * swept);
                    }
                    let earlier = f64::load(simd, p, first);
                    let direction =
                        widened::<T, S>(simd, T::load(simd, z, first)) - wide_beta * earlier;
                    f64::store(p, first, direction);
                    if let Some(owed) = step.owed {
                        let terms = f64::splat(simd, owed) * earlier + wide_alpha * direction;
                        f64::store(correction, first, f64::load(simd, correction, first) + terms);
                    }
                    let product = T::load(simd, t, first) + per_row::<T, S>(simd, group, missing)
                        - beta * T::load(simd, q, first);
                    T::store(q, first, product);
                    let residual = T::load(simd, r, first) - alpha * product;
                    T::store(r, first, residual);
                    square = square + residual * residual;
                    let rest = residual - per_row::<T, S>(simd, group, lower);
                    T::store(z, first, rest * T::load(simd, self.inverse_diagonal, first));
                }
            }
        }
        [T::total(square), 0.0, 0.0]
    }
}

/// These methods have the safety condition of those in `sweeps`.
impl<T: Real> Ell<T> {
    /// The backward sweep, with the inner products of [`multiply`](Self::multiply).
    pub unsafe fn postsmooth_and_measure(
        &self,
        simd: SimdLevel,
        product: Product<T>,
        delta: Span<T>,
    ) -> Sums {
        // SAFETY: the caller lends the vectors, and `order` keeps neighbours apart.
        self.sweep(true, &|tile| unsafe {
            vectorized!(simd, simd => self.view.sweep_and_measure(simd, tile, product, delta))
        })
    }

    /// Completes `v = t + L δ` in place, and subtracts `weight · v` from `b` unless that is empty.
    /// Returns `v · y` for each `y` of `onto` that is not.
    pub unsafe fn complete(
        &self,
        simd: SimdLevel,
        b_v_delta: [Span<T>; 3],
        weight: f64,
        onto: [Span<T>; 2],
    ) -> Sums {
        // SAFETY: the caller lends the vectors, and a task writes only its own tile's slices.
        self.order.sum(self.team, &|tile| unsafe {
            vectorized!(simd, simd => self.view.complete(simd, &self.tiles[tile], b_v_delta, weight, onto))
        })
    }

    /// Takes a step of flexible CG, and returns `r · r`. `z` then holds the forward sweep on the new residual.
    pub unsafe fn advance(&self, simd: SimdLevel, step: CgStep<T>) -> f64 {
        // SAFETY: the caller lends the vectors, and `order` keeps neighbours apart.
        self.sweep(false, &|tile| unsafe {
            vectorized!(simd, simd => self.view.advance(simd, tile, step))
        })[0]
    }
}
