//! The checked system: what is recognised in the caller's matrix, and undone.

pub mod checked;
pub mod floating;
mod forest;
pub mod form;
mod ghosts;
pub mod input;
pub mod mirrors;
pub mod multipliers;
pub mod null_space;
pub mod order;
pub mod rescaling;
pub mod rewrite;
pub mod rounding;
mod seams;
mod signs;
