//! Gathering unknowns into aggregates, and judging those.

pub mod aggregates;
pub mod cohesion;
pub mod family;
pub mod grid;
pub mod groups;
pub mod pairs;
pub mod relation;
pub mod sample;
pub mod strength;
pub mod tree;
