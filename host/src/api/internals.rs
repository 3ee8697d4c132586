//! Hooks for this repository's tests and benchmarks. Nothing here is supported.

use std::sync::Arc;

pub use super::inspect::{Colours, GridAxis, Phase, Triplet};
pub use crate::backend::cpu::{Parallelism, critical_path};
pub use crate::ranks::threads::{ThreadRank, Traffic, on_threads};
use crate::{Builder, CsrView, Result, Solver};

/// `Builder::build_on_ranks`, for ranks that are threads.
///
/// # Errors
/// As for that.
pub fn build_on_thread(
    builder: Builder<'_>,
    rank: &Arc<ThreadRank>,
    rows: CsrView<'_>,
) -> Result<Solver> {
    super::ranks::build(builder, rank.clone(), rows, 0)
}

/// The same on several ranks whose first row has the number `origin`, as the last ranks' rows have in
/// a system too large for a test.
///
/// # Errors
/// As for that.
pub fn build_on_thread_from(
    origin: u64,
    builder: Builder<'_>,
    rank: &Arc<ThreadRank>,
    rows: CsrView<'_>,
) -> Result<Solver> {
    super::ranks::build(builder, rank.clone(), rows, origin)
}

/// The phases of the setup and of all updates and solves since, on the CPU back end.
pub fn phases(solver: &Solver) -> Vec<Phase> {
    solver.engine.internals().phases()
}

/// The first grid, if the coarsening is by grid.
pub fn grid(solver: &Solver) -> Option<[GridAxis; 3]> {
    solver.engine.internals().grid()
}

/// The matrix of a level from 1 up, in the caller's units, indexed by the labels of
/// [`Solver::aggregates`]. Some entries may be 0.
///
/// # Errors
/// The back end failed.
pub fn coarse_matrix(solver: &Solver, level: usize) -> Result<Vec<Triplet>> {
    solver.engine.internals().coarse_matrix(level)
}

/// The finest level's colours, if the back end tells.
///
/// # Errors
/// The back end failed.
pub fn colours(solver: &Solver) -> Result<Option<Colours>> {
    solver.engine.internals().colours()
}

/// The builder once for each SIMD level of this machine, with that level's name, scalar first.
pub fn at_every_simd_level(builder: Builder<'_>) -> Vec<(&'static str, Builder<'_>)> {
    let at_level = |(name, simd)| {
        let mut builder = builder;
        builder.options.simd = simd;
        (name, builder)
    };
    crate::backend::cpu::simd_levels().into_iter().map(at_level).collect()
}

/// The builder with every fusion turned off, so that the plain primitives run.
pub fn without_fusions(mut builder: Builder<'_>) -> Builder<'_> {
    builder.options.fused = false;
    builder
}
