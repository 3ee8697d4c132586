//! Auxiliary-grid algebraic multigrid for the sparse symmetric systems of mesh-based PDEs.
#![warn(missing_docs)]

mod builder;
#[cfg(feature = "cuda")]
mod cuda;
mod error;
mod executor;
mod hierarchy;
mod input;
mod options;
mod portable;
mod report;
mod solver;

#[cfg(feature = "gallery")]
pub mod gallery;
#[cfg(feature = "__internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(feature = "io")]
pub mod io;

pub use builder::Builder;
pub use error::{Error, Part, Result};
pub use hierarchy::{Adjustment, Hierarchy, Level};
pub use input::{CsrView, Index, Points};
pub use options::{Backend, Coarsening, Cycle, Precision, Smoother};
pub use report::{Progress, Report, Status};
pub use solver::Solver;
