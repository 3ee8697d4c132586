//! The public calls.

pub mod builder;
#[cfg(any(feature = "mpi", feature = "__internals"))]
pub mod cut;
mod engine;
#[cfg(feature = "__internals")]
mod inspect;
#[cfg(feature = "__internals")]
pub mod internals;
#[cfg(any(feature = "mpi", feature = "__internals"))]
mod ranks;
mod repack;
#[cfg(feature = "cuda")]
mod resident;
pub mod solver;
mod start;
