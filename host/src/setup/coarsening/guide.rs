//! The symmetric matrix that the aggregates of a level follow.

use gpu_kernels::base::matrix::Matrix;
use gpu_kernels::check::symmetry::Symmetrise;

use crate::Result;
use crate::backend::executor::{Buffer, Executor};

pub(crate) enum Guide<E: Executor> {
    /// The level is symmetric.
    Itself,
    /// The off-diagonal entries of its symmetric part, and on a coarse level the diagonal.
    SymmetricPart(E::Buffer<f64>, Option<E::Buffer<f64>>),
}

impl<E: Executor> Guide<E> {
    /// The guide as a matrix on the pattern of its level.
    pub fn of(&self, level: Matrix) -> Matrix {
        let Self::SymmetricPart(values, diagonals) = self else { return level };
        let matrix = Matrix { values: values.span(), ..level };
        diagonals.as_ref().map_or(matrix, |all| Matrix {
            centre: all.span(),
            holds_sums: 0,
            ..matrix
        })
    }

    /// The guide of the next level.
    ///
    /// # Safety
    /// That level is alive in the executor's memory, and has been summed.
    pub unsafe fn next(self, executor: &E, matrix: Matrix) -> Result<Self> {
        if matches!(self, Self::Itself) {
            return Ok(self);
        }
        drop(self);
        let (values, diagonals) =
            (executor.allocate(matrix.values.len())?, executor.allocate(matrix.centre.len())?);
        let step = Symmetrise { matrix, values: values.span(), diagonals: diagonals.span() };
        // SAFETY: the caller keeps the level alive, and the buffers are as long as its own.
        unsafe { executor.for_each(matrix.rows, step)? };
        executor.lap("setup: symmetry", 32 * matrix.values.len());
        Ok(Self::SymmetricPart(values, Some(diagonals)))
    }
}
