//! The GPU's own code that is compiled twice: into the library, for the parameters' layout and
//! the kernels' names, and by `gpu-kernels` into PTX. It uses only `core` and `crate::portable`.

pub mod launch;
pub mod list;
pub mod scan;
pub mod sort;
