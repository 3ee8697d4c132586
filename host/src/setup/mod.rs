//! From the caller's matrix and points to a hierarchy, on any executor.
//!
//! Every `unsafe` block here runs steps on spans of buffers that its function owns or borrows, and
//! that were allocated with the lengths that the steps' fields ask for.

mod aggregation;
mod choice;
mod coarsest;
mod floating;
mod grids;
mod input;
mod lattice;
mod meshes;
mod order;
mod system;
mod update;

use crate::backend::Level;
use crate::executor::{Buffer, Executor};
use crate::options::Options;
use crate::portable::matrix::NONE;
use crate::portable::span::Span;
use crate::{Adjustment, Coarsening, CsrView, Error, Points, Result};

use choice::{Choice, Plan};
use coarsest::Coarsest;
pub(crate) use floating::Floating;
use grids::Grids;
use input::Inspected;
pub(crate) use input::expect_length;
use meshes::{Meshes, Method};
use order::Ordered;
use system::System;
pub(crate) use system::inverse_power_of_two;
pub(crate) use update::Update;

/// The levels below the finest.
enum Coarse<E: Executor> {
    Grids(Grids<E>),
    Meshes(Meshes<E>),
}

/// A checked system and its hierarchy, in canonical form.
pub(crate) struct Setup<E: Executor> {
    pub system: System<E>,
    pub floating: Option<Floating<E>>,
    pub coarsening: Coarsening,
    pub reason: String,
    coarse: Coarse<E>,
    coarsest: Coarsest<E>,
}

impl<E: Executor> Setup<E> {
    pub fn new(
        executor: &E,
        options: &Options,
        matrix: CsrView<'_>,
        points: Option<Points<'_>>,
    ) -> Result<Self> {
        let input = Inspected::new(executor, matrix, points)?;
        let Choice { mut plan, mut reason, tree } =
            choice::choose(executor, &input, options.coarsening)?;
        let forced = options.coarsening != Coarsening::Auto;

        let mut ordered = Ordered::new(executor, &input, plan.lattice())?;
        let mut grids = None;
        if let Plan::Grid(fit) = plan {
            match Grids::assign(executor, &input, &ordered, &fit, forced)? {
                Ok(assigned) => grids = Some(assigned),
                Err(objection) => {
                    (plan, reason) = (Plan::Tree(tree), objection);
                    drop(ordered);
                    ordered = Ordered::new(executor, &input, Some(&tree))?;
                }
            }
        }
        let keys = matches!(plan, Plan::Grid(_) | Plan::Tree(_)).then_some(ordered.keys);
        let forest = executor.allocate(input.free() as usize + 1)?;
        let mut system = System::new(executor, input, ordered.order, forest.span())?;
        let floating = Floating::find(executor, &mut system, Some(forest))?;

        // The grid's keys serve the tree too, if its cells turn out not to hold together.
        let (fine, limit) = (system.matrix.view(), coarsest::size_limit(system.matrix.rows));
        if let Some(objection) = grids
            .as_mut()
            .map(|grids| grids.build(executor, fine, limit, forced))
            .transpose()?
            .flatten()
        {
            (grids, reason) = (None, objection);
        }
        let (coarse, coarsening) = match (grids, keys) {
            (Some(grids), _) => (Coarse::Grids(grids), Coarsening::Grid),
            (None, keys) => {
                let (method, coarsening) = match (plan, keys) {
                    (Plan::Direct, _) if forced => (Method::Repeat, options.coarsening),
                    (Plan::Direct, _) => (Method::Repeat, Coarsening::Pairs),
                    (_, Some(keys)) => {
                        (Method::Tree { keys, dimension: tree.dimension }, Coarsening::Tree)
                    }
                    (_, None) => (Method::Pairs, Coarsening::Pairs),
                };
                (Coarse::Meshes(Meshes::new(executor, fine, method, limit)?), coarsening)
            }
        };
        let size = match &coarse {
            Coarse::Grids(grids) => grids.last().grid.count(),
            Coarse::Meshes(meshes) => meshes.last().rows,
        };
        let coarsest = Coarsest::new(executor, size)?;
        let setup = Self { system, floating, coarsening, reason, coarse, coarsest };
        setup.invert_coarsest(executor)?;
        Ok(setup)
    }

    fn invert_coarsest(&self, executor: &E) -> Result<()> {
        let negative = match &self.coarse {
            Coarse::Grids(grids) => self.coarsest.invert_stencil(executor, grids.last())?,
            Coarse::Meshes(meshes) => self.coarsest.invert_matrix(executor, meshes.last())?,
        };
        let Some(unknown) = negative else { return Ok(()) };
        let aggregates = self.aggregates(executor, self.sizes().len() - 1)?;
        Err(Error::Indefinite { row: aggregates.iter().position(|&of| of == unknown).unwrap_or(0) })
    }

    /// The levels as a back end takes them, valid while this setup is unchanged.
    pub fn levels(&self) -> Vec<Level> {
        let fine = self.system.matrix.view();
        let mut levels = match &self.coarse {
            Coarse::Grids(grids) => grids.levels(fine),
            Coarse::Meshes(meshes) => meshes.levels(fine),
        };
        levels.push(self.coarsest.level());
        levels
    }

    /// The unknowns and nonzeros of each level.
    pub fn sizes(&self) -> Vec<(usize, usize)> {
        let mut sizes = vec![(self.system.size(), self.system.verdict.nonzeros as usize)];
        match &self.coarse {
            Coarse::Grids(grids) => sizes.extend(grids.sizes()),
            Coarse::Meshes(meshes) => sizes.extend(meshes.sizes()),
        }
        sizes
    }

    /// For each of the caller's rows, its unknown or cell on `level`, or `NONE`.
    pub fn aggregates(&self, executor: &E, level: usize) -> Result<Vec<u32>> {
        // SAFETY: every span is of a buffer that this setup holds.
        let read = |span: Span<u32>| unsafe { executor.read(span) };
        if level == 0 {
            return Ok((0..self.system.size() as u32).collect());
        }
        let mut unknowns = read(self.system.rank.span())?;
        for finer in &self.levels()[..level] {
            let assigned = unknowns.iter_mut().filter(|unknown| **unknown != NONE);
            match finer {
                Level::Mesh { aggregate, .. } => {
                    let parents = read(*aggregate)?;
                    assigned.for_each(|unknown| *unknown = parents[*unknown as usize]);
                }
                Level::Grid(stencil) => assigned.for_each(|cell| {
                    *cell =
                        stencil.grid.halved().cell(stencil.grid.position(*cell).map(|at| at / 2));
                }),
                Level::Coarsest { .. } => {}
            }
        }
        Ok(unknowns)
    }

    /// What was done to the system between input and hierarchy.
    pub fn adjustments(&self) -> Vec<Adjustment> {
        let (matrix, verdict) = (&self.system.matrix, &self.system.verdict);
        let fixed = self.system.size() as u32 - matrix.rows;
        let parts = self.floating.as_ref().map_or(0, Floating::count);
        type Counted = (fn(usize) -> Adjustment, u32);
        let counted: [Counted; 6] = [
            (Adjustment::FixedRows, fixed - verdict.empty - verdict.outweighed),
            (Adjustment::PenaltyRows, matrix.rows - matrix.free + verdict.outweighed),
            (Adjustment::EmptyRows, verdict.empty),
            (|_| Adjustment::Negated, u32::from(self.system.scale < 0.0)),
            (Adjustment::FloatingParts, parts),
            (Adjustment::HubRows, verdict.hubs),
        ];
        let present = counted.into_iter().filter(|&(_, count)| count > 0);
        present.map(|(adjustment, count)| adjustment(count as usize)).collect()
    }

    /// The levels below the finest, with the coarsest as the matrix that was inverted.
    #[cfg(feature = "__internals")]
    pub fn coarse_matrices(&self) -> Vec<Level> {
        let mut levels = self.levels().split_off(1);
        levels.pop();
        levels.push(match &self.coarse {
            Coarse::Grids(grids) => Level::Grid(grids.last()),
            Coarse::Meshes(meshes) => {
                Level::Mesh { matrix: meshes.last(), aggregate: Span::EMPTY, members: Span::EMPTY }
            }
        });
        levels
    }

    /// The first grid, if the coarsening is by grid.
    #[cfg(feature = "__internals")]
    pub fn fit(&self) -> Option<lattice::Fit> {
        match &self.coarse {
            Coarse::Grids(grids) => Some(grids.fit),
            Coarse::Meshes(_) => None,
        }
    }
}

/// The row of a fault, if there is one.
pub(crate) fn fault(row: u32) -> Option<usize> {
    (row != NONE).then_some(row as usize)
}
