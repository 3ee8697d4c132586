//! Code that is compiled twice: into this library, and by `gpu-kernels` into PTX.
//!
//! It uses only `core`, names its siblings through `super`, and must give the same bits on both
//! sides. It lives in this package so that the packaged library stands alone.

pub mod list;
pub mod span;
pub mod step;
