//! The GPU's own code that is compiled twice: into the library, for the parameters' layout and
//! the kernels' names, and by `gpu-kernels` into PTX. It uses only `core` and `crate::portable`.

pub mod blocks;
pub mod colouring;
pub mod ell;
pub mod krylov;
pub mod launch;
pub mod list;
pub mod operations;
pub mod real;
pub mod runs;
pub mod scalars;
pub mod scan;
pub mod sort;
pub mod stencil;
pub mod sweeps;
pub mod work;
