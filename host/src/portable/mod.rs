//! Code that is compiled twice: into this library, and by `gpu-kernels` into PTX.
//!
//! It uses only `core`, names its siblings through `super`, and must give the same bits on both
//! sides. It lives in this package so that the packaged library stands alone.

pub mod aggregates;
pub mod cohesion;
pub mod dense;
pub mod galerkin;
pub mod grid;
pub mod inspect;
pub mod keys;
pub mod krylov;
pub mod list;
pub mod matrix;
pub mod pairs;
pub mod parts;
pub mod patches;
pub mod permute;
pub mod sample;
pub mod span;
pub mod step;
pub mod symmetry;
pub mod tidy;
pub mod tree;
pub mod vectors;
