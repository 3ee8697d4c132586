//! Auxiliary-grid algebraic multigrid for the sparse symmetric systems of mesh-based PDEs.
#![warn(missing_docs)]

mod backend;
mod builder;
mod cpu;
#[cfg(feature = "cuda")]
mod cuda;
mod cycle;
mod engine;
mod error;
mod executor;
mod hierarchy;
mod input;
mod options;
mod portable;
mod report;
mod setup;
mod solve;
mod solver;

#[cfg(feature = "gallery")]
pub mod gallery;
#[cfg(feature = "__internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "io")]
pub mod io;

pub use builder::Builder;
/// The release of `cust` whose buffers [`CsrView::on_device`] and its like take.
#[cfg(feature = "cuda")]
pub use cust;
pub use error::{Error, Part, Result};
pub use hierarchy::{Adjustment, Hierarchy, Level};
pub use input::{CsrView, Index, Points};
pub use options::{Backend, Coarsening, Cycle, Precision, Smoother};
pub use report::{Progress, Report, Status};
pub use solver::Solver;
