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
mod resident;

use crate::engine::{AnyEngine, Engine};
use crate::input::Place;
use crate::options::Options;
use crate::{Backend, CsrView, Error, Points, Result};

use executor::Gpu;

/// Sets up on the GPU. Returns `None` if the options leave the system to the CPU: [`Backend::Auto`]
/// does so when there is no usable device, or too little memory on it.
pub(crate) fn start(
    options: Options,
    matrix: CsrView<'_>,
    points: Option<Points<'_>>,
) -> Result<Option<Box<dyn AnyEngine>>> {
    if options.backend == Backend::Cpu {
        return Ok(None);
    }
    let on_host =
        matrix.place == Place::Host && points.is_none_or(|points| points.place == Place::Host);
    let may_decline = options.backend == Backend::Auto && on_host;
    let error = match Gpu::open().map(|gpu| Engine::new(gpu, options, matrix, points)) {
        Ok(Ok(engine)) => return Ok(Some(Box::new(engine))),
        Err(error) | Ok(Err(error @ Error::OutOfMemory { on_device: true, .. })) if may_decline => {
            error
        }
        Err(error) | Ok(Err(error)) => return Err(error),
    };
    log::info!("solving on the CPU: {error}");
    Ok(None)
}
