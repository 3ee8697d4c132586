//! Stored levels under the outer Krylov method that suits them.

use gpu_kernels::base::span::Span;
use gpu_kernels::base::stored::StoredVector;

use super::cycle;
use super::gcr::{Advance, Gcr};
use super::schedule::Schedule;
use crate::backend::primitives::{Device, Format, Primitives, Sequel};
use crate::setup::Setup;
use crate::{Krylov, Result};

enum Method<E: Device> {
    /// Its state is in the finest level's vectors and scalars.
    Cg,
    Gcr(Box<Gcr<E>>),
}

/// What came of an iteration.
pub(super) struct Iteration {
    /// The norm of the back end's residual; `None` after a breakdown.
    pub norm: Option<f64>,
    /// Whether the method must restart before another.
    pub is_last: bool,
}

pub(crate) struct Iterating<E: Device> {
    pub levels: Box<dyn Primitives>,
    pub schedule: Schedule,
    pub format: Format,
    method: Method<E>,
}

impl<E: Device> Iterating<E> {
    /// # Safety
    /// The setup is on `device`, which outlives the result and is the one passed to its methods.
    pub(super) unsafe fn new(device: &E, setup: &mut Setup<E>, format: Format) -> Result<Self> {
        setup.restore(device)?;
        let (canonical, spread) = (setup.levels(), setup.coarse.spread().cloned());
        let shed = &mut || setup.shed();
        // SAFETY: the borrow keeps the setup's levels alive, but for what the back end lets it shed.
        let levels = unsafe {
            match &spread {
                Some(spread) => device.store_spread(&canonical, spread, format, shed),
                None => device.store(&canonical, format, shed),
            }
        };
        shed();
        let levels = device.ranks().agreed(levels)?;
        let mut sizes = setup.sizes();
        sizes[0].0 = setup.system.totals.free;
        let method = if format.symmetric { Method::Cg } else { Method::Gcr(Box::new(Gcr::new())) };
        let schedule = Schedule::new(&sizes, &setup.elongated(), setup.character());
        Ok(Self { levels, schedule, format, method })
    }

    pub fn krylov(&self) -> Krylov {
        match self.method {
            Method::Cg => Krylov::Cg,
            Method::Gcr(_) => Krylov::Gcr,
        }
    }

    /// One cycle, and one step of the method.
    pub(super) fn iterate(&mut self, device: &E) -> Result<Iteration> {
        let levels = self.levels.as_mut();
        let (square, is_last) = match &mut self.method {
            Method::Cg => {
                cycle::iterate(&self.schedule, levels, Sequel::CgStep)?;
                let scalars = levels.scalars()?;
                (
                    Some(scalars.gain).filter(|square| scalars.energy > 0.0 && square.is_finite()),
                    false,
                )
            }
            Method::Gcr(gcr) => {
                cycle::iterate(&self.schedule, levels, Sequel::Product)?;
                // SAFETY: the method lives exactly as long as these levels.
                match unsafe { gcr.step(device, levels.finest().without_ghosts())? } {
                    Advance::To(square) => (Some(square), false),
                    Advance::Last(square) => (Some(square), true),
                    Advance::Overflow => (levels.restart().map(|()| None)?, true),
                }
            }
        };
        Ok(Iteration { norm: square.map(f64::sqrt), is_last })
    }

    /// Forgets all directions.
    pub(super) fn restart(&mut self) -> Result<()> {
        match &mut self.method {
            Method::Cg => return self.levels.restart(),
            Method::Gcr(gcr) => gcr.restart(),
        }
        Ok(())
    }

    /// Starts a new correction, after the residual was written from outside.
    pub(super) fn residual_replaced(&mut self) -> Result<()> {
        if let Method::Gcr(gcr) = &mut self.method {
            gcr.residual_replaced();
        }
        self.levels.residual_replaced()
    }

    /// What the iterations since then add to the solution.
    pub(super) fn correction(&mut self, device: &E) -> Result<StoredVector> {
        let correction = self.levels.correction();
        if let Method::Gcr(gcr) = &self.method {
            let ghosts = self.levels.finest().ghosts;
            // SAFETY: the correction is that of the method's levels.
            unsafe { gcr.write_correction(device, correction.after(ghosts))? };
        }
        Ok(StoredVector { single: Span::EMPTY, double: correction })
    }
}
