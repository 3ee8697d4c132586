//! The stored hierarchy, and the cycle's steps on it.
//!
//! Every `unsafe` block that runs a pass gives it vectors that were allocated with its level's
//! length, and that the `&mut self` of the step keeps from all other threads.

use super::Cpu;
use super::colouring::Mesh;
use super::ell::Ell;
use super::lanes::{LANES, Real};
use super::layout::{INSIDE, INVERSE, LOWER, UPPER};
use super::memory::Array;
use super::planes::Planes;
use super::team::Sums;
use super::vectors::{self, Advance, Product};
use crate::Result;
use crate::backend::{Backend, Finest, Level, Scalars, Sequence, Visit, Weights};
use crate::executor::{Buffer, Executor};
use crate::portable::krylov::{final_weights, first_weight, ratio};
use crate::portable::span::Span;

enum Operator<T> {
    Mesh(Box<Ell<T>>),
    Grid(Planes<T>),
}

/// Calls the same method on either kind of operator.
macro_rules! on_either {
    ($operator:expr, $inner:ident => $call:expr) => {
        match $operator {
            Operator::Mesh($inner) => $call,
            Operator::Grid($inner) => $call,
        }
    };
}

/// The vectors that [`Backend`] names, with `p` and `q` as the finest level's `d` and `v`.
struct Vectors<T> {
    b: Array<T>,
    c: Array<T>,
    d: Array<T>,
    v: Array<T>,
    /// `c · v` and `c · b` of the first inner step.
    first_step: [f64; 2],
}

impl<T: Real> Vectors<T> {
    fn new(cpu: &Cpu, len: usize) -> Result<Self> {
        Ok(Self {
            b: cpu.zeros(len)?,
            c: cpu.zeros(len)?,
            d: cpu.zeros(len)?,
            v: cpu.zeros(len)?,
            first_step: [0.0; 2],
        })
    }

    fn solution(&self, visit: Visit) -> Span<T> {
        if visit == Visit::First { self.c.span() } else { self.d.span() }
    }
}

pub(super) struct Stored<T> {
    cpu: Cpu,
    /// Every level but the coarsest.
    operators: Vec<Operator<T>>,
    vectors: Vec<Vectors<T>>,
    /// The coarsest level's unknowns lie after one slice of zeros. Its inverse has padded rows.
    coarsest_slots: Array<u32>,
    coarsest_size: usize,
    inverse: Array<f64>,
    rows: usize,
    correction: Array<f64>,
    scalars: Scalars,
    /// The bytes that the coarse levels have moved in this cycle.
    coarse_bytes: usize,
}

impl<T: Real> Stored<T> {
    /// # Safety
    /// The levels' spans are alive.
    pub unsafe fn new(cpu: &Cpu, levels: &[Level], by_blocks: bool) -> Result<Self> {
        let coarsest_size = levels
            .iter()
            .map(|level| if let Level::Coarsest { size, .. } = level { *size as usize } else { 0 })
            .sum::<usize>();
        let padded = coarsest_size.next_multiple_of(LANES);
        let coarsest_slots = cpu.zeros::<u32>(padded)?;
        let (mut operators, mut vectors) = (Vec::new(), vec![Vectors::new(cpu, LANES + padded)?]);
        let (mut slots, mut rows) = (coarsest_slots.span(), 0);
        // SAFETY: the caller's. Each level's slots live as long as the finer level that reads them.
        unsafe {
            (0..coarsest_size).for_each(|unknown| slots.put(unknown, (LANES + unknown) as u32));
            for (depth, &level) in levels.iter().enumerate().rev() {
                let operator = match level {
                    Level::Mesh { matrix, aggregate, members } => {
                        rows = matrix.rows as usize;
                        let mesh = Mesh { matrix, aggregate, members };
                        Operator::Mesh(Box::new(Ell::new(
                            cpu,
                            mesh,
                            slots,
                            by_blocks && depth == 0,
                        )?))
                    }
                    Level::Grid(stencil) => Operator::Grid(Planes::new(cpu, stencil, slots)?),
                    Level::Coarsest { .. } => continue,
                };
                slots = on_either!(&operator, level => level.slots.span());
                vectors.insert(0, Vectors::new(cpu, on_either!(&operator, level => level.len()))?);
                operators.insert(0, operator);
            }
        }
        let stored = Self {
            cpu: cpu.clone(),
            correction: cpu.zeros(vectors[0].b.span().len())?,
            operators,
            vectors,
            coarsest_slots,
            coarsest_size,
            inverse: cpu.zeros(coarsest_size * padded)?,
            rows,
            scalars: Scalars::default(),
            coarse_bytes: 0,
        };
        // SAFETY: the caller's.
        unsafe { stored.copy_inverse(levels) };
        cpu.lap("setup: store levels", (8 + 6 * size_of::<T>()) * rows);
        Ok(stored)
    }

    /// # Safety
    /// The levels' spans are alive.
    unsafe fn copy_inverse(&self, levels: &[Level]) {
        let Some(Level::Coarsest { inverse, .. }) = levels.last() else { return };
        let (size, padded) = (self.coarsest_size, self.coarsest_slots.span().len());
        for (row, column) in (0..size).flat_map(|row| (0..size).map(move |column| (row, column))) {
            // SAFETY: the caller's.
            unsafe {
                self.inverse.span().put(row * padded + column, inverse.at(row * size + column))
            }
        }
    }

    /// Accounts for a pass over `level` that streams these parts of a mesh level, or this share of
    /// a grid level's couplings, and `arrays` of its length.
    fn account(&mut self, level: usize, phase: &'static str, parts: &[usize], arrays: usize) {
        let bytes = match &self.operators[level] {
            Operator::Mesh(ell) => ell.bytes_of(parts) + ell.len() * size_of::<T>() * arrays,
            Operator::Grid(planes) => {
                planes.bytes() * parts.len().min(2) + planes.len() * size_of::<T>() * arrays
            }
        };
        if level == 0 {
            self.cpu.lap(phase, bytes);
        } else {
            self.coarse_bytes += bytes;
        }
    }

    /// `x · A x`, `x · b`, and either `v = A x` or `x · v`.
    fn multiply(&mut self, level: usize, x: Span<T>, store: bool) -> Sums {
        let product =
            Product { x, b: self.vectors[level].b.span(), v: self.vectors[level].v.span(), store };
        // SAFETY: see the module.
        let sums = unsafe {
            on_either!(&self.operators[level], level => level.multiply(self.cpu.simd, product))
        };
        self.account(level, "solve: finest SpMV", &[LOWER, UPPER, INSIDE], 5);
        sums
    }
}

impl<T: Real> Backend for Stored<T> {
    unsafe fn refresh(&mut self, levels: &[Level]) -> Result<()> {
        // SAFETY: the caller's.
        unsafe {
            for (operator, &level) in self.operators.iter_mut().zip(levels) {
                match (operator, level) {
                    (Operator::Mesh(ell), Level::Mesh { matrix, aggregate, members }) => {
                        ell.fill(&self.cpu, Mesh { matrix, aggregate, members }, None);
                    }
                    (Operator::Grid(planes), Level::Grid(stencil)) => {
                        planes.fill(&self.cpu, stencil)
                    }
                    _ => debug_assert!(false, "the levels are not those that were stored"),
                }
            }
            self.copy_inverse(levels);
        }
        Ok(())
    }

    fn finest(&self) -> Finest {
        Finest {
            slots: on_either!(&self.operators[0], level => level.slots.span()).part(0, self.rows),
            residual: T::stored(self.vectors[0].b.span()),
            preconditioned: T::stored(self.vectors[0].c.span()),
            correction: self.correction.span(),
        }
    }

    fn replay(
        &mut self,
        _: Sequence,
        steps: &dyn Fn(&mut dyn Backend) -> Result<()>,
    ) -> Result<()> {
        self.cpu.lap("", 0);
        steps(self)
    }

    fn presmooth_and_restrict(&mut self, level: usize, visit: Visit) -> Result<()> {
        let (simd, b, x) =
            (self.cpu.simd, self.vectors[level].b.span(), self.vectors[level].solution(visit));
        let coarse = self.vectors[level + 1].b.span();
        // SAFETY: see the module.
        unsafe {
            on_either!(&self.operators[level], level => level.presmooth(simd, b, x));
            on_either!(&self.operators[level], level => level.restrict(simd, x, coarse));
        }
        self.account(
            level,
            "solve: finest presmoothing and restriction",
            &[LOWER, UPPER, INVERSE],
            7,
        );
        Ok(())
    }

    fn prolong_and_postsmooth(&mut self, level: usize, visit: Visit, weight: f64) -> Result<()> {
        if level == 0 {
            self.cpu.lap("solve: coarse levels", std::mem::take(&mut self.coarse_bytes));
        }
        let (simd, b, x) =
            (self.cpu.simd, self.vectors[level].b.span(), self.vectors[level].solution(visit));
        let coarse = self.vectors[level + 1].c.span();
        // SAFETY: see the module.
        unsafe {
            on_either!(&self.operators[level], level => level.prolong(simd, x, coarse, weight));
            on_either!(&self.operators[level], level => level.postsmooth(simd, b, x));
        }
        self.account(
            level,
            "solve: finest prolongation and postsmoothing",
            &[LOWER, UPPER, INVERSE],
            7,
        );
        Ok(())
    }

    fn solve_coarsest(&mut self) -> Result<()> {
        let (vectors, padded) =
            (&self.vectors[self.operators.len()], self.coarsest_slots.span().len());
        let (b, x) = (
            vectors.b.span().part(LANES, self.coarsest_size),
            vectors.c.span().part(LANES, padded),
        );
        // SAFETY: see the module.
        unsafe { vectors::apply_dense(self.cpu.simd, self.inverse.span(), b, x) };
        Ok(())
    }

    fn first_inner_step(&mut self, level: usize, weights: Weights) -> Result<()> {
        let [energy, gain, _] = self.multiply(level, self.vectors[level].c.span(), true);
        let weight = match weights {
            Weights::Krylov => first_weight(energy, gain),
            Weights::Fixed(weight) => weight,
        };
        let vectors = &mut self.vectors[level];
        vectors.first_step = [energy, gain];
        // SAFETY: see the module.
        unsafe {
            vectors::combine(self.cpu.simd, (1.0, vectors.b.span()), (-weight, vectors.v.span()))
        };
        self.account(level, "", &[], 3);
        Ok(())
    }

    fn second_inner_step(&mut self, level: usize, weights: Weights) -> Result<()> {
        let (c, d) = (self.vectors[level].c.span(), self.vectors[level].d.span());
        let [first, second] = match weights {
            Weights::Krylov => {
                final_weights(self.vectors[level].first_step, self.multiply(level, d, false))
            }
            Weights::Fixed(weight) => [weight; 2],
        };
        // SAFETY: see the module.
        unsafe { vectors::combine(self.cpu.simd, (first, c), (second, d)) };
        self.account(level, "", &[], 3);
        Ok(())
    }

    fn outer_step(&mut self) -> Result<()> {
        const PHASE: &str = "solve: outer vector updates";
        let (simd, Vectors { b, c, d, v, .. }) = (self.cpu.simd, &self.vectors[0]);
        let (z, step) = (
            c.span(),
            Advance { p: d.span(), q: v.span(), r: b.span(), correction: self.correction.span() },
        );
        // SAFETY: see the module.
        unsafe {
            let beta = ratio(vectors::dot(simd, z, step.q), self.scalars.curvature);
            vectors::combine(simd, (-beta, step.p), (1.0, z));
            self.account(0, PHASE, &[], 5);
            let [curvature, gain, _] = self.multiply(0, step.p, true);
            self.scalars = Scalars {
                curvature,
                residual_square: vectors::advance(simd, step, ratio(gain, curvature)),
            };
        }
        self.account(0, PHASE, &[], 4 + 16 / size_of::<T>());
        Ok(())
    }

    fn restart(&mut self) -> Result<()> {
        if self.scalars.curvature.is_finite() && self.scalars.residual_square.is_finite() {
            // The next β is 0, which is as good as clearing vectors that are finite.
            self.scalars = Scalars::default();
            return Ok(());
        }
        self.scalars = Scalars::default();
        for Vectors { b, c, d, v, .. } in &self.vectors[1..] {
            // SAFETY: see the module.
            [b, c, d, v]
                .into_iter()
                .try_for_each(|vector| unsafe { self.cpu.clear(vector.span()) })?;
        }
        let Vectors { c, d, v, .. } = &self.vectors[0];
        // SAFETY: see the module.
        [c, d, v].into_iter().try_for_each(|vector| unsafe { self.cpu.clear(vector.span()) })
    }

    fn scalars(&mut self) -> Result<Scalars> {
        Ok(self.scalars)
    }

    fn residual_square(&mut self) -> Result<f64> {
        let residual = self.vectors[0].b.span();
        // SAFETY: see the module.
        Ok(unsafe { vectors::dot(self.cpu.simd, residual, residual) })
    }

    #[cfg(feature = "__internals")]
    fn colours(&self) -> Option<Vec<(u32, u32)>> {
        let Operator::Mesh(ell) = &self.operators[0] else { return None };
        let mut colour_of_slice = vec![0; ell.len() / LANES];
        for (phase, tiles) in (0..).zip(&ell.phases) {
            for (turn, group) in
                ell.tiles[tiles.clone()].iter().flat_map(|tile| (0..).zip(&tile.groups))
            {
                colour_of_slice[group.slices.clone()].fill(phase << 16 | turn);
            }
        }
        // SAFETY: every row has a slot, and a block if there are blocks.
        let colour = |row: u32| unsafe {
            let block = ell.blocks.as_ref().map_or(row, |blocks| blocks.span().get(row));
            (colour_of_slice[ell.slots.span().get(row) as usize / LANES], block)
        };
        Some((0..self.rows as u32).map(colour).collect())
    }
}
