//! The multigrid cycle, over any back end.

use crate::backend::{Backend, Sequence, Visit, Weights};
use crate::{Cycle, Result};

/// Two inner steps are taken each time the levels have shrunk by this much, and one elsewhere, so
/// that a cycle's work stays proportional to the finest level's.
const SHRINK: f64 = 3.0;

/// The weight of the fixed cycle's inner steps. The eigenvalues of a cycle times its matrix lie in
/// `(0, 1]`, and `1 − (1 − w λ)²` keeps them there for any `w` below 2.
const FIXED_WEIGHT: f64 = 1.6;

/// Piecewise constant functions have too much energy, so coarse corrections come out too small.
const OVERCORRECTION: f64 = 1.0;

/// The shape of a cycle: for each level, whether it takes two inner steps.
#[derive(Debug)]
pub(crate) struct Schedule {
    two_steps: Vec<bool>,
    overcorrection: f64,
}

impl Schedule {
    /// The schedule for levels of these sizes.
    pub fn new(sizes: &[usize]) -> Self {
        let (mut two_steps, mut doubled_at) = (vec![false; sizes.len()], sizes[0]);
        for level in 1..sizes.len() - 1 {
            if doubled_at as f64 >= SHRINK * sizes[level] as f64 {
                (two_steps[level], doubled_at) = (true, sizes[level]);
            }
        }
        // A level that only repeats the finest is solved exactly.
        Self {
            two_steps,
            overcorrection: if sizes[1] < sizes[0] {
                crate::knob("OVER", OVERCORRECTION)
            } else {
                1.0
            },
        }
    }

    /// How often one cycle visits each level.
    pub fn visits(&self) -> impl Iterator<Item = usize> {
        self.two_steps.iter().scan(1, |visits, &twice| {
            *visits <<= usize::from(twice);
            Some(*visits)
        })
    }

    /// One iteration of flexible CG.
    pub fn iterate(&self, backend: &mut dyn Backend) -> Result<()> {
        backend.replay(Sequence::Iteration, &|backend| {
            self.run(backend, Cycle::K).cycle(0, Visit::First)?;
            backend.outer_step()
        })
    }

    /// One cycle on the finest level.
    pub fn precondition(&self, backend: &mut dyn Backend, cycle: Cycle) -> Result<()> {
        backend.replay(Sequence::Preconditioner(cycle), &|backend| {
            self.run(backend, cycle).cycle(0, Visit::First)
        })
    }

    fn run<'a>(&'a self, backend: &'a mut dyn Backend, cycle: Cycle) -> Run<'a> {
        let (weights, overcorrection) = match cycle {
            Cycle::K => (Weights::Krylov, self.overcorrection),
            Cycle::Symmetric => (Weights::Fixed(FIXED_WEIGHT), 1.0),
        };
        Run { backend, two_steps: &self.two_steps, weights, overcorrection }
    }
}

struct Run<'a> {
    backend: &'a mut dyn Backend,
    two_steps: &'a [bool],
    weights: Weights,
    overcorrection: f64,
}

impl Run<'_> {
    /// Sets `x ≈ A⁻¹ b` on `level`, starting from zero.
    fn cycle(&mut self, level: usize, visit: Visit) -> Result<()> {
        self.backend.presmooth_and_restrict(level, visit)?;
        self.solve_coarse(level + 1)?;
        self.backend.prolong_and_postsmooth(level, visit, self.overcorrection)
    }

    /// Sets `c ≈ A⁻¹ b` on `level`.
    fn solve_coarse(&mut self, level: usize) -> Result<()> {
        if level + 1 == self.two_steps.len() {
            return self.backend.solve_coarsest();
        }
        self.cycle(level, Visit::First)?;
        if self.two_steps[level] {
            self.backend.first_inner_step(level, self.weights)?;
            self.cycle(level, Visit::Second)?;
            self.backend.second_inner_step(level, self.weights)?;
        }
        Ok(())
    }
}
