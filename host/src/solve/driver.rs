//! A whole solve: stretches of iterations between true residuals. And one cycle as a preconditioner.

use gpu_kernels::base::span::Span;

use super::cycle;
use super::engine::Engine;
use super::residual::{Borrowed, Load, out_of_range};
use super::stopping::{Callback, Means, Measured, Monitor, Pause, Remedy};
use crate::backend::executor::Buffer;
use crate::backend::primitives::Device;
use crate::types::options::Stop;
use crate::{Cycle, Error, Result, Status};

/// The weight of the sweep that ends a solve. A damped sweep reduces a rough residual most.
const POLISH_WEIGHT: f64 = 0.8;

/// A right-hand side is incompatible only beyond this share, whatever the tolerance.
const COMPATIBLE: f64 = 1e-13;

/// A guess whose residual is this many times the right-hand side would drown that, and is dropped.
const WILD: f64 = 1e12;

/// How a solve ended. Norms are in the caller's units.
pub(crate) struct Outcome {
    pub status: Status,
    pub residual: f64,
    pub stored_relative_residual: Option<f64>,
    pub history: Vec<f64>,
}

impl<E: Device> Engine<E> {
    pub fn solve(
        &mut self,
        b: Borrowed,
        x: Borrowed,
        stop: Stop,
        callback: &mut Callback<'_>,
    ) -> Result<Outcome> {
        self.refresh()?;
        let Load { loaded, unmatched: removed, b: staged_b, x: staged_x } =
            self.load(b, x, true)?;
        let cold = self.measure(Span::EMPTY, loaded.rhs)?;
        let (units, unmatched) =
            (self.setup.system.scale.abs(), removed.as_ref().map_or(0.0, |removed| removed.norm));
        let rhs_norm = cold.norm.hypot(unmatched);
        if !rhs_norm.is_finite() {
            return Err(out_of_range());
        }
        let goal = (stop.tolerance * rhs_norm).max(stop.absolute_tolerance * units);
        if let (Some(space), Some(removed)) = (&self.setup.null_space, removed)
            && unmatched > goal.max(COMPATIBLE * rhs_norm)
        {
            let first_row =
                |part| space.floating.first_row(&self.executor, &self.setup.system, part);
            let error =
                removed.largest.map(first_row).transpose()?.map(|row| Error::Incompatible {
                    row,
                    least_residual: unmatched / rhs_norm,
                    is_solid: self.setup.is_solid(),
                });
            return Err(self.executor.ranks().blame(error));
        }
        if rhs_norm == 0.0 {
            // SAFETY: the buffer is this engine's, and zero bits are the number 0.
            unsafe { self.executor.clear(self.vectors.best.span())? };
            self.unload(self.vectors.best.span(), x, &staged_x)?;
            return Ok(Outcome {
                status: Status::Converged,
                residual: 0.0,
                stored_relative_residual: None,
                history: vec![0.0],
            });
        }

        let start =
            if loaded.guess > 0.0 { self.measure_guess(loaded.rhs, rhs_norm)? } else { cold };
        let mut monitor = Monitor::new(stop, callback, rhs_norm, unmatched, goal);
        monitor.history.push(monitor.relative(start.norm));
        let (status, norm) = self.improve(&mut monitor, start)?;
        let is_short = status == Status::Converged && unmatched > goal;
        let status = if is_short { Status::RoundingFloor } else { status };
        self.unload(self.vectors.best.span(), x, &staged_x)?;
        let has_multipliers =
            self.setup.null_space.as_ref().is_some_and(|space| space.multipliers.is_some());
        let stored = (self.setup.form.is_corrected() && !has_multipliers)
            .then(|| self.stored_residual(&staged_b, cold.scale))
            .transpose()?;
        monitor.history.pop();
        monitor.history.push(monitor.relative(norm));
        Ok(Outcome {
            status,
            residual: norm.hypot(unmatched) / units,
            stored_relative_residual: stored.map(|norm| norm / rhs_norm),
            history: monitor.history,
        })
    }

    /// The residual of the caller's guess, or of 0 if that guess is wild.
    fn measure_guess(&mut self, expected: f64, rhs_norm: f64) -> Result<Measured> {
        let guess = self.vectors.best.span();
        self.centre(guess)?;
        let measured = self.measure(guess, expected)?;
        if measured.norm <= WILD * rhs_norm {
            return Ok(measured);
        }
        // SAFETY: the buffer is this engine's, and zero bits are the number 0.
        unsafe { self.executor.clear(guess)? };
        self.measure(Span::EMPTY, expected)
    }

    fn means(&self) -> Means {
        let format = self.iterating.format;
        Means {
            double: format.double,
            symmetric: format.symmetric,
            may_recoarsen: self.may_recoarsen(),
        }
    }

    /// Improves the best solution, whose residual the back end holds. Returns the true residual's norm.
    pub(super) fn improve(
        &mut self,
        monitor: &mut Monitor<'_, '_>,
        mut best: Measured,
    ) -> Result<(Status, f64)> {
        self.iterating.restart()?;
        while !monitor.is_met(best.norm) {
            if monitor.is_exhausted() {
                return Ok((Status::IterationLimit, best.norm));
            }
            let (before, means) = (best, self.means());
            let pause = loop {
                if let Some(pause) =
                    monitor.record(self.iterating.iterate(&self.executor)?, before, means)
                {
                    break pause;
                }
            };
            let share = if let Pause::Reached(share) = pause { Some(share) } else { None };
            let polished = monitor.may_polish
                && share.is_some_and(|share| share * before.norm <= monitor.due());
            monitor.may_polish &= !polished;
            let after = self.try_correction(before, share.unwrap_or(1.0), polished)?;
            if monitor.is_met(after.norm) || after.inner_norm < before.inner_norm {
                std::mem::swap(&mut self.vectors.best, &mut self.vectors.trial);
                best = after;
            }
            if monitor.is_met(best.norm) {
                break;
            }
            match monitor.judge(pause, before, after, polished, means) {
                Remedy::None => continue,
                Remedy::GiveUp(status) => return Ok((status, best.norm)),
                Remedy::Restart => {}
                Remedy::Widen => self.widen()?,
                Remedy::Recoarsen => self.recoarsen()?,
            }
            self.iterating.restart()?;
            best = self.measure(self.vectors.best.span(), 1.0 / best.scale)?;
        }
        Ok((Status::Converged, best.norm))
    }

    /// Makes the trial solution from the best one and the correction, and measures it. The
    /// recurrence has its residual at `share` of that `before`.
    fn try_correction(&mut self, before: Measured, share: f64, polish: bool) -> Result<Measured> {
        let (trial, correction) =
            (self.vectors.trial.span(), self.iterating.correction(&self.executor)?);
        self.correct(self.vectors.best.span(), correction, 1.0 / before.scale)?;
        if polish {
            cycle::sweep(self.iterating.levels.as_mut())?;
            self.correct(
                trial,
                self.iterating.levels.finest().preconditioned,
                POLISH_WEIGHT / before.scale,
            )?;
        }
        self.measure(
            trial,
            share * before.inner_norm / (self.setup.system.totals.rows as f64).sqrt(),
        )
    }

    /// Sets `z ≈ A⁻¹ r` by one cycle.
    pub fn precondition(&mut self, r: Borrowed, z: Borrowed, kind: Cycle) -> Result<()> {
        self.refresh()?;
        let Load { loaded, x: staged_z, .. } = self.load(r, z, false)?;
        let scale = self.measure(Span::EMPTY, loaded.rhs)?.scale;
        cycle::precondition(&self.iterating.schedule, self.iterating.levels.as_mut(), kind)?;
        self.correct(Span::EMPTY, self.iterating.levels.finest().preconditioned, 1.0 / scale)?;
        self.unload(self.vectors.trial.span(), z, &staged_z)
    }
}
