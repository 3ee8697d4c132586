//! The coarse levels: choosing a coarsening, aggregating, and the Galerkin products.

pub mod aggregation;
pub mod border;
mod choice;
pub mod coarsest;
pub mod fit;
mod grids;
pub(crate) mod guide;
mod meshes;
pub mod plan;
pub mod scalar;
mod survey;
mod verdict;
