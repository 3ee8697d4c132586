//! What a finished setup tells the back end, the cycle and the report.

use gpu_kernels::check::balance::SumDiagonal;

use super::Setup;
use super::levels::Kind;
use super::nodal::nodes::Nodes;
use crate::backend::executor::Executor;
use crate::backend::primitives::CanonicalLevel;
use crate::ranks::Ranks;
use crate::{Adjustment, Coarsening, Result};

/// What the shape of the cycle depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Character {
    /// Aggregates are cells or leaves.
    Compact,
    /// Aggregates are matched rows, or leaves that were cut as small.
    Paired,
    /// Aggregates are leaves that move as rigid bodies.
    Rigid,
    Nonsymmetric,
}

impl<E: Executor> Setup<E> {
    /// Whether the levels are made of nodes.
    pub fn is_solid(&self) -> bool {
        matches!(self.coarse.kind, Kind::Rigid(_))
    }

    pub fn character(&self) -> Character {
        match &self.coarse.kind {
            _ if !self.form.symmetric => Character::Nonsymmetric,
            Kind::Rigid(_) => Character::Rigid,
            _ if self.coarse.coarsening == Coarsening::Pairs => Character::Paired,
            Kind::Scalar(levels) if levels.are_nearly_all_by_pairs() => Character::Paired,
            Kind::Scalar(_) => Character::Compact,
        }
    }

    /// For each coarse level, whether many of its aggregates are elongated. It is empty for cells and
    /// for rigid leaves.
    pub fn elongated(&self) -> Vec<bool> {
        match &self.coarse.kind {
            Kind::Scalar(levels) => levels.elongated(),
            Kind::Rigid(_) => Vec::new(),
        }
    }

    /// The ratio of the operator's greatest diagonal to its least, over the free rows.
    pub fn contrast(&self) -> f64 {
        let balance = self.form.balance(&self.system);
        if self.system.totals.free == 0 {
            1.0
        } else {
            balance.greatest_diagonal / balance.least_diagonal
        }
    }

    /// The ratio of their mean to their harmonic mean. Unlike the contrast, it weighs how many rows
    /// are stiff and how many soft. It takes a pass over the diagonal.
    pub fn mean_contrast(&self, executor: &E) -> Result<f64> {
        let operator = self.form.operator(&self.system);
        // SAFETY: the finest level's centre is its diagonal, and has every free row.
        let own = unsafe { executor.reduce(operator.free, SumDiagonal(operator.centre))? };
        let sums = executor.ranks().join_each([own.sum, own.inverse_sum], |a, b| a + b)?;
        Ok(sums.map(|sum| sum / self.system.totals.free.max(1) as f64).iter().product())
    }

    /// Whether [`recoarsen`](Self::recoarsen) would make other levels than these.
    pub fn may_recoarsen(&self) -> bool {
        !self.is_solid() && (self.coarse.coarsening != Coarsening::Pairs || self.coarse.is_aged)
    }

    /// The levels as a back end takes them, valid while this setup is unchanged.
    pub fn levels(&self) -> Vec<CanonicalLevel> {
        self.coarse.below(self.form.operator(&self.system))
    }

    /// The unknowns and nonzeros of each level.
    pub fn sizes(&self) -> Vec<(usize, usize)> {
        let mut sizes = vec![(self.system.totals.rows, self.system.totals.nonzeros)];
        sizes.extend(self.coarse.sizes());
        sizes
    }

    /// What was done to the system between input and hierarchy, on all ranks.
    pub fn adjustments(&self, ranks: &Ranks) -> Vec<Adjustment> {
        let (matrix, verdict, null_space) =
            (&self.system.matrix, &self.system.verdict, self.null_space.as_ref());
        let constraints = self.rewrite.as_ref().map_or(0, |rewrite| rewrite.constraint_rows);
        let multipliers =
            null_space.and_then(|space| space.multipliers.as_ref()).map_or(0, |all| all.count());
        let parts = null_space.map_or(0, |space| space.floating.first_here()) - multipliers;
        let fixed = self.system.size() as u32 - matrix.rows - constraints - multipliers;
        type Counted = (fn(usize) -> Adjustment, u32);
        let counted: [Counted; 9] = [
            (Adjustment::FixedRows, fixed - verdict.empty - verdict.outweighed),
            (Adjustment::PenaltyRows, matrix.rows - matrix.free + verdict.outweighed),
            (Adjustment::EmptyRows, verdict.empty - self.system.halo.ghosts.elements.len() as u32),
            (|_| Adjustment::Negated, u32::from(self.system.scale < 0.0)),
            (Adjustment::FloatingParts, parts),
            (Adjustment::HubRows, verdict.hubs),
            (Adjustment::ConstraintRows, constraints),
            (Adjustment::Multipliers, multipliers),
            (|_| Adjustment::CoarsenedAgain, u32::from(self.coarse.is_second_try)),
        ];
        let totals = counted
            .map(|(adjustment, own)| (adjustment, ranks.fold(own as usize, usize::saturating_add)));
        let present = totals.into_iter().filter(|&(_, count)| count > 0);
        present
            .map(|(adjustment, count)| adjustment(count))
            .chain(self.nodes.as_ref().map(Nodes::adjustment))
            .chain(self.form.adjustments())
            .collect()
    }
}
