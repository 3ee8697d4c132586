//! The CPU back end: rayon threads, and SIMD chosen at run time.

mod backend;
mod blocks;
mod colouring;
mod crew;
mod ell;
mod entries;
mod executor;
mod fill;
mod fused;
mod lanes;
mod layout;
mod memory;
mod order;
mod planes;
mod profile;
mod sort;
mod stored;
mod sweeps;
mod team;
mod vectors;

pub(crate) use executor::Cpu;
#[cfg(feature = "__internals")]
pub(crate) use lanes::simd_levels;
pub(crate) use team::Pool;
