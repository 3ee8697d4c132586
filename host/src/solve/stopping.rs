//! When to pause the iteration for a true residual, and what to make of that.
//!
//! The back end iterates on a scaled residual in the hierarchy's precision. Each time that has
//! fallen as far as its precision can be trusted, the true residual takes its place. Only a true
//! residual ends a solve.

use std::ops::ControlFlow;

use super::krylov::Iteration;
use crate::types::options::Stop;
use crate::{Progress, Status};

/// How far the recurrence is trusted below its peak, in `f32` and in `f64`.
const TRUST: [f64; 2] = [1e-4, 1e-9];

/// A stretch of iterations ends at the latest this far below the rounding floor, but not before it
/// has gained this much.
const LEAST_GAIN: f64 = 0.1;

/// After this many iterations without falling that far, `f32` is given up, and `f64` is checked if
/// it is within the given factor of the rounding floor.
const PATIENCE: usize = 48;
const IN_SIGHT_OF_FLOOR: f64 = 1e3;

/// The estimate of the rounding floor is good to about this factor.
const NEAR_FLOOR: f64 = 8.0;

/// What an iteration leaves of the residual is rough, so one damped sweep more than halves it. A
/// solve therefore pauses this many times above its target, to try that sweep once.
const POLISH_GAIN: f64 = 2.2;

/// A restarted method stagnates if a whole basis leaves this share of the residual.
const STAGNANT: f64 = 0.8;

/// The rate of convergence is taken over this many iterations, and not before twice as many: the
/// first few raise the residual of a smooth right-hand side.
const RATE_WINDOW: usize = 8;

/// Another setup and a solve with it cost as much as 60 iterations at best, and may gain nothing. So
/// they are tried only if this many are still to come.
const WORTH_A_SETUP: f64 = 80.0;

pub(crate) type Callback<'a> = dyn FnMut(Progress) -> ControlFlow<()> + Send + 'a;

/// A true residual that the back end holds.
#[derive(Clone, Copy)]
pub(super) struct Measured {
    /// Its norm in the caller's system.
    pub norm: f64,
    /// Its norm in the rescaled system, which is the one that the iteration reduces.
    pub inner_norm: f64,
    /// What the back end's copy was multiplied by.
    pub scale: f64,
    /// About the least norm that rounding allows.
    pub floor: f64,
}

/// Why a stretch of iterations between true residuals ended.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pause {
    /// The recurrence fell to this share of what it started from.
    Reached(f64),
    /// The method has to restart.
    BasisFull,
    /// Another hierarchy is likely to finish sooner.
    PoorRate,
    Slow,
    Breakdown,
    End(Status),
}

/// What to do after a pause.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Remedy {
    /// Go on from the new solution, with the method's directions.
    None,
    /// Go on from the best solution, without them.
    Restart,
    /// The same, with the hierarchy in `f64`.
    Widen,
    /// The same, with another coarsening.
    Recoarsen,
    GiveUp(Status),
}

/// What the levels in use are, and what could replace them.
#[derive(Clone, Copy)]
pub(super) struct Means {
    pub double: bool,
    pub symmetric: bool,
    pub may_recoarsen: bool,
}

/// The goal and the history of one solve.
pub(super) struct Monitor<'a, 'b> {
    pub history: Vec<f64>,
    /// Whether the closing sweep is still to be tried.
    pub may_polish: bool,
    stop: Stop,
    callback: &'a mut Callback<'b>,
    rhs_norm: f64,
    /// The norm of the part of the right-hand side that no solution can match.
    unmatched: f64,
    /// The norm to reach for the rest.
    target: f64,
    /// The iterations and the recurrence's greatest norm in this stretch.
    stretch: (usize, f64),
    /// The pauses that brought too little.
    setbacks: usize,
}

impl<'a, 'b> Monitor<'a, 'b> {
    /// The whole residual's norm is to reach `goal`.
    pub fn new(
        stop: Stop,
        callback: &'a mut Callback<'b>,
        rhs_norm: f64,
        unmatched: f64,
        goal: f64,
    ) -> Self {
        let is_in_reach = goal >= unmatched && goal > 0.0;
        let target =
            if is_in_reach { goal * (1.0 - (unmatched / goal).powi(2)).sqrt() } else { 0.0 };
        let history = Vec::with_capacity(stop.max_iterations.min(Stop::DEFAULT.max_iterations) + 1);
        Self {
            history,
            may_polish: true,
            stop,
            callback,
            rhs_norm,
            unmatched,
            target,
            stretch: (0, 0.0),
            setbacks: 0,
        }
    }

    pub fn relative(&self, norm: f64) -> f64 {
        norm.hypot(self.unmatched) / self.rhs_norm
    }

    pub fn is_met(&self, norm: f64) -> bool {
        norm <= self.target
    }

    pub fn is_exhausted(&self) -> bool {
        self.history.len() > self.stop.max_iterations
    }

    /// The norm of the recurrence at which the true residual may meet the target.
    pub fn due(&self) -> f64 {
        if self.may_polish { POLISH_GAIN * self.target } else { self.target }
    }

    /// Records an iteration of the stretch that began at `start`, and says if that ends it.
    pub fn record(&mut self, iteration: Iteration, start: Measured, means: Means) -> Option<Pause> {
        let share = iteration.norm.map(|norm| norm / (start.scale * start.inner_norm));
        let peak = self.stretch.1.max(start.norm);
        let norm = share.map_or(peak, |share| share * start.norm);
        let (length, peak) = (self.stretch.0 + 1, peak.max(norm));
        let relative_residual = self.relative(norm);
        let progress = Progress { iteration: self.history.len(), relative_residual };
        self.history.push(relative_residual);

        let trusted = (TRUST[usize::from(means.double)] * peak).max(LEAST_GAIN * start.floor);
        let pause = match share {
            _ if (self.callback)(progress).is_break() => Some(Pause::End(Status::Stopped)),
            _ if self.is_exhausted() => Some(Pause::End(Status::IterationLimit)),
            None => Some(Pause::Breakdown),
            _ if iteration.is_last => Some(Pause::BasisFull),
            Some(share) if norm <= trusted.min(LEAST_GAIN * start.norm).max(self.due()) => {
                Some(Pause::Reached(share))
            }
            _ if means.may_recoarsen
                && norm > IN_SIGHT_OF_FLOOR * start.floor
                && self.rate_is_poor() =>
            {
                Some(Pause::PoorRate)
            }
            _ if length >= PATIENCE
                && (!means.double || norm < IN_SIGHT_OF_FLOOR * start.floor) =>
            {
                Some(Pause::Slow)
            }
            _ => None,
        };
        self.stretch = if pause.is_some() { (0, 0.0) } else { (length, peak) };
        pause
    }

    /// Whether the iterations still to come, at the present rate, would pay for another setup.
    fn rate_is_poor(&self) -> bool {
        let count = self.history.len();
        if count <= 2 * RATE_WINDOW {
            return false;
        }
        let least_before = |end: usize| self.history[end - 2].min(self.history[end - 1]);
        let (now, then) = (least_before(count), least_before(count - RATE_WINDOW));
        let to_go = (now / self.relative(self.target).max(f64::EPSILON)).ln();
        to_go * RATE_WINDOW as f64 > WORTH_A_SETUP * (then / now).ln()
    }

    /// Judges the true residual `after` a stretch that began at `before`, and that did not meet the target.
    pub fn judge(
        &mut self,
        pause: Pause,
        before: Measured,
        after: Measured,
        polished: bool,
        means: Means,
    ) -> Remedy {
        let share = after.inner_norm / before.inner_norm;
        let (improved, near_floor) = (share < 1.0, after.norm <= NEAR_FLOOR * after.floor);
        match pause {
            Pause::End(status) => return Remedy::GiveUp(status),
            Pause::PoorRate => return Remedy::Recoarsen,
            Pause::Reached(expected) if share < 0.5 || (improved && share <= 2.0 * expected) => {
                return Remedy::None;
            }
            Pause::Slow if means.double && improved && !near_floor => return Remedy::None,
            Pause::BasisFull if share < STAGNANT => return Remedy::Restart,
            // Residuals do not fall steadily, so a pause above the target may find none better.
            _ if polished => return Remedy::Restart,
            _ => self.setbacks += 1,
        }
        if near_floor {
            let is_final = !improved || self.setbacks > 1;
            return if is_final { Remedy::GiveUp(Status::RoundingFloor) } else { Remedy::Restart };
        } else if !means.double {
            self.setbacks = 0;
            return Remedy::Widen;
        }
        match pause {
            Pause::Breakdown if means.symmetric => Remedy::GiveUp(Status::Indefinite),
            Pause::Breakdown => Remedy::GiveUp(Status::Diverged),
            Pause::Slow => Remedy::Restart,
            _ if improved && self.setbacks <= 1 + usize::from(means.symmetric) => Remedy::Restart,
            _ if means.symmetric => Remedy::GiveUp(Status::RoundingFloor),
            _ => Remedy::GiveUp(Status::Stagnated),
        }
    }
}
