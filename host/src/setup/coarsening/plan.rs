//! From the inspected input to an order of the rows, and from the reordered matrix to coarse levels.

use gpu_kernels::base::matrix::Matrix;

use super::choice::{self, Choice, Plan};
use super::grids::Grids;
use super::guide::Guide;
use super::meshes::{Meshes, Method};
use super::scalar::{Coarse, ScalarLevels};
use crate::backend::executor::Executor;
use crate::ranks::halo::Halo;
use crate::setup::system::input::Inspected;
use crate::setup::system::order::Ordered;
use crate::{Coarsening, Result};

/// Levels, with the coarsening that made them and the reason for it.
pub(crate) type Built<L> = (L, Coarsening, String);

/// A coarsening that was chosen and has ordered the rows, but has made no level yet.
pub(crate) struct Planned<E: Executor> {
    asked: Coarsening,
    choice: Choice,
    /// The rows' Morton keys. Those of a grid serve the tree too, if its cells do not hold together.
    keys: Option<E::Buffer<u64>>,
    grids: Option<Grids<E>>,
}

impl<E: Executor> Planned<E> {
    /// Also returns the caller's row for each canonical row.
    pub fn new(
        executor: &E,
        input: &Inspected<E>,
        asked: Coarsening,
    ) -> Result<(Self, E::Buffer<u32>)> {
        let mut choice = choice::choose(executor, input, asked)?;
        let mut ordered = Ordered::new(executor, input, choice.plan.frame())?;
        let mut grids = None;
        if let Plan::Grid(fit) = choice.plan {
            match Grids::assign(executor, input, &ordered, &fit, asked != Coarsening::Auto)? {
                Ok(assigned) => grids = Some(assigned),
                Err(objection) => {
                    (choice.plan, choice.reason) = (Plan::Tree(choice.tree), objection);
                    drop(ordered);
                    ordered = Ordered::new(executor, input, Some(&choice.tree))?;
                }
            }
        }
        let keys = matches!(choice.plan, Plan::Grid(_) | Plan::Tree(_)).then_some(ordered.keys);
        Ok((Self { asked, choice, keys, grids }, ordered.order))
    }

    /// Allows for a nonsymmetric system. A grid's half stencils cannot hold one, and only pairs
    /// follows a flow.
    pub fn allow_for_asymmetry(&mut self) {
        self.grids = None;
        match (self.asked, self.choice.plan) {
            (Coarsening::Auto, Plan::Grid(_) | Plan::Tree(_)) => {
                (self.keys, self.choice.reason) = (None, "the matrix is not symmetric".into());
            }
            (Coarsening::Grid, _) => {
                self.choice.reason = "a grid holds only symmetric matrices".into();
            }
            _ => {}
        }
    }

    /// Makes the levels below `fine`, which is in canonical order.
    pub fn build(
        self,
        executor: &E,
        (fine, guide): (Matrix, Guide<E>),
        halo: &Halo,
    ) -> Result<Built<ScalarLevels<E>>> {
        let Self { asked, choice: Choice { plan, mut reason, leaves, .. }, keys, grids } = self;
        let (forced, limit) = (asked != Coarsening::Auto, size_limit(executor, fine)?);
        if let Some(mut grids) = grids {
            match grids.build(executor, fine, limit, forced)? {
                Some(objection) => reason = objection,
                None => {
                    let coarse = Coarse::Grids(grids);
                    return Ok((ScalarLevels::new(executor, coarse)?, Coarsening::Grid, reason));
                }
            }
        }
        let (method, mut coarsening) = match (plan, keys) {
            (Plan::Direct, _) => (Method::Repeat, if forced { asked } else { Coarsening::Pairs }),
            (_, Some(keys)) => (Method::Tree { keys, leaves, forced }, Coarsening::Tree),
            (_, None) => (Method::Pairs, Coarsening::Pairs),
        };
        let meshes = Meshes::new(executor, (fine, guide), halo, method, limit)?;
        match meshes.tree_gave_way {
            Some(0) if !forced => {
                coarsening = Coarsening::Pairs;
                reason += ", and weak couplings would cut up a tree's leaves";
            }
            Some(level) => {
                reason += &format!("; pairs coarsens from level {level}, where leaves fall apart");
            }
            None => {}
        }
        Ok((ScalarLevels::new(executor, Coarse::Meshes(meshes))?, coarsening, reason))
    }
}

fn size_limit<E: Executor>(executor: &E, finest: Matrix) -> Result<u32> {
    // Each rank inverts the whole coarsest level, so its cost is weighed against one rank's rows.
    let [rows] = executor.ranks().totals([finest.rows])?;
    Ok(super::coarsest::size_limit((rows / executor.ranks().count()) as u32))
}

/// The levels below `fine` by pairs, which depends least on the kind of system.
pub(crate) fn by_pairs<E: Executor>(
    executor: &E,
    (fine, guide): (Matrix, Guide<E>),
    halo: &Halo,
    reason: String,
) -> Result<Built<ScalarLevels<E>>> {
    let meshes =
        Meshes::new(executor, (fine, guide), halo, Method::Pairs, size_limit(executor, fine)?)?;
    Ok((ScalarLevels::new(executor, Coarse::Meshes(meshes))?, Coarsening::Pairs, reason))
}
