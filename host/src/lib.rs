//! Auxiliary-grid algebraic multigrid for the sparse symmetric systems of mesh-based PDEs.
//!
//! A [`Builder`] takes the options and each unknown's position, and sets up a [`Solver`] for one
//! matrix. That solves any number of right-hand sides, takes new values on the same pattern, or
//! preconditions another Krylov method.
//!
//! ```
//! use auxamg::{CsrView, Solver};
//!
//! let (offsets, columns, points) = ([0, 2, 4], [0, 1, 0, 1], [[0.0, 0.0], [1.0, 0.0]]);
//! let matrix = CsrView::new(&offsets, &columns, &[2.0, -1.0, -1.0, 2.0]);
//! let mut solver = Solver::builder().tolerance(1e-10).points(&points).build(matrix)?;
//!
//! let mut x = [0.0; 2]; // the initial guess
//! let report = solver.solve(&[1.0, 1.0], &mut x)?;
//! println!("{}\n{report}", solver.hierarchy());
//!
//! solver.update_values(CsrView::new(&offsets, &columns, &[3.0, -1.0, -1.0, 3.0]))?;
//! solver.solve(&[1.0, 1.0], &mut x)?;
//! assert!((x[0] - 0.5).abs() < 1e-9);
//! # Ok::<(), auxamg::Error>(())
//! ```
//!
//! Boundary conditions may stay in the matrix, and pure Neumann problems need no pinning: see
//! [`Adjustment`]. Nonsymmetric and indefinite systems are refused with an [`Error`].
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `cli` (default) | The `auxamg` command, with `io` and `gallery`. |
//! | `io` | Readers and writers for Matrix Market, NumPy and text files. |
//! | `gallery` | Seeded model problems. |
//! | `faer` | faer's sparse matrices in, and `FaerPreconditioner` out. |
//! | `sprs` | sprs's matrices in. |
//! | `cuda` | The GPU back end. It links the CUDA driver library. |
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
mod interop;
mod options;
mod outer;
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
#[cfg(feature = "faer")]
pub use interop::faer::FaerPreconditioner;
pub use options::{Backend, Coarsening, Cycle, Precision, Smoother};
pub use report::{Progress, Report, Status};
pub use solver::Solver;
