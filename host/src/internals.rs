//! Hooks for this repository's tests and benchmarks. Nothing here is supported.

use crate::Solver;

/// The time and memory traffic of one phase of setup or solve.
#[derive(Clone, Debug)]
pub struct Phase {
    /// Such as "setup: sort" or "solve: level 0 presmooth".
    pub name: String,
    /// Wall time, summed over all calls.
    pub seconds: f64,
    /// The bytes that the phase must read and write, summed over all calls.
    pub bytes: u64,
}

/// The phases of the latest setup and of the solves since, on the CPU back end.
pub fn phases(_solver: &Solver) -> Vec<Phase> {
    Vec::new()
}
