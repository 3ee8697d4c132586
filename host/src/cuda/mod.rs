//! The GPU back end, through `cust`.
//!
//! `executor` runs setup's steps, `level` and `mesh` store what setup made, and `cycle` records
//! the cycle's operations, which `recording` turns into graphs. `context`, `queue` and `launch`
//! hold every call of the driver. `device` is what the kernels' threads do.

mod context;
mod cycle;
#[allow(dead_code, reason = "some of it runs only on the device")]
mod device;
mod executor;
mod launch;
mod level;
mod mesh;
mod queue;
mod recording;

pub(crate) use executor::Gpu;
