//! The rigid motions of a free body, as vectors in canonical order.

use super::matrix::Nodal;
use super::rigid::{only_at, restrict};
use crate::base::matrix::Matrix;
use crate::base::numbers::Magnitude;
use crate::base::span::Span;
use crate::base::step::Step;
use crate::by_shape;

/// Writes one free row of a rigid motion.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct WriteMotion {
    /// The finest.
    pub level: Nodal,
    /// Out.
    pub vector: Span<f64>,
    /// Which unknown of a coarse node at the origin is 1.
    pub motion: u64,
}

impl Step for WriteMotion {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: each row has a node, and writes its own element.
        unsafe {
            let unknown = self.level.unknowns.get(row);
            let point = self.level.points.get(unknown / 4);
            let value = by_shape!(self.level.size, self.level.dimension, {
                let weights = restrict::<f64, B, C>(only_at(unknown % 4, 1.0), point);
                (0..)
                    .zip(weights)
                    .map(|(motion, weight)| if motion == self.motion { weight } else { 0.0 })
                    .sum()
            });
            self.vector.set(row, value);
        }
    }
}

/// Finds the magnitude of one free row of `A x`, and the sum of its terms' magnitudes.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MeasureForce {
    pub matrix: Matrix,
    pub x: Span<f64>,
    /// Out.
    pub forces: Span<f64>,
    /// Out.
    pub terms: Span<f64>,
}

impl Step for MeasureForce {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        let matrix = self.matrix;
        // SAFETY: `x` has every free row and is only read, and each row writes its own elements.
        unsafe {
            let mut force = matrix.centre.get(row) * self.x.get(row);
            let mut terms = force.magnitude();
            for entry in
                matrix.entries(row).filter(|&entry| matrix.is_free(matrix.columns.get(entry)))
            {
                let term = matrix.values.get(entry) * self.x.get(matrix.columns.get(entry));
                (force, terms) = (force + term, terms + term.magnitude());
            }
            self.forces.set(row, force.magnitude());
            self.terms.set(row, terms);
        }
    }
}
