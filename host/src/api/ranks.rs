//! A solver on several ranks: the usual engine on each rank's rows and ghosts.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use gpu_kernels::base::matrix::NONE;
use gpu_kernels::base::span::Span;

use super::engine::AnyEngine;
use crate::backend::cpu::{Cpu, Pool};
use crate::backend::executor::Executor;
use crate::ranks::Ranks;
use crate::ranks::communicator::Communicator;
use crate::ranks::share::Share;
use crate::setup::local::{find_share, with_local};
use crate::setup::{Setup, expect_length};
use crate::solve::driver::Outcome;
use crate::solve::engine::Engine;
use crate::solve::residual::Borrowed;
use crate::solve::stopping::Callback;
use crate::types::input::{Aids, Place};
use crate::types::options::{Options, Stop};
use crate::{Backend, Builder, CsrView, Cycle, Error, Hierarchy, Part, Result, Solver};

#[cfg(feature = "mpi")]
impl Builder<'_> {
    /// [`build`](Self::build) for a system that is spread over the ranks of a communicator.
    ///
    /// Each rank gives its own consecutive rows, which may be none, with global columns: rank 0 has
    /// the first rows, rank 1 the next. Its points, and all vectors that go in or out, are those of
    /// its own rows. All ranks need the same options, and must update, solve and precondition together.
    ///
    /// The solver works on a duplicate of the communicator, and calls MPI only on the thread that
    /// calls it. Drop it before MPI is finalised.
    ///
    /// ```no_run
    /// use auxamg::mpi::traits::Communicator;
    /// use auxamg::{CsrView, Solver};
    ///
    /// // A chain of springs, with one row on each rank.
    /// let universe = auxamg::mpi::initialize().unwrap();
    /// let world = universe.world();
    /// let (row, rows) = (world.rank() as u64, world.size() as u64);
    /// let columns = Vec::from_iter(row.saturating_sub(1)..rows.min(row + 2));
    /// let values = Vec::from_iter(columns.iter().map(|&column| if column == row { 2.0 } else { -1.0 }));
    /// let offsets = [0, columns.len()];
    /// let mut solver = Solver::builder().build_on_ranks(&world, CsrView::new(&offsets, &columns, &values))?;
    /// solver.solve(&[1.0], &mut [0.0])?;
    /// # Ok::<(), auxamg::Error>(())
    /// ```
    ///
    /// # Errors
    /// Those of `build`, inside an [`Error::OnRank`] that is the same on every rank. So are those of
    /// later calls, but for [`Error::NotConverged`], which all ranks return as it is.
    pub fn build_on_ranks<'m>(
        self,
        communicator: &impl mpi::traits::Communicator,
        rows: impl Into<CsrView<'m>>,
    ) -> Result<Solver> {
        build(self, Arc::new(crate::ranks::mpi::Mpi::duplicate(communicator)?), rows.into(), 0)
    }
}

/// `origin` is the global number of rank 0's first row.
pub(super) fn build(
    builder: Builder<'_>,
    communicator: Arc<dyn Communicator>,
    rows: CsrView<'_>,
    origin: u64,
) -> Result<Solver> {
    let mut ranks = Ranks { communicator: Some(communicator), share: None };
    let outcome = match ranks.are_several() {
        true => start(builder, &mut ranks, rows, origin),
        false => builder.build(rows),
    };
    ranks.agreed(outcome).map(|solver| solver.on(ranks))
}

/// Leaves the share in `ranks` once it is known, so that an error's row can be made global.
fn start(
    builder: Builder<'_>,
    ranks: &mut Ranks,
    rows: CsrView<'_>,
    origin: u64,
) -> Result<Solver> {
    let Builder { options, aids } = builder;
    // The clock starts once all ranks are here.
    let started = ranks.check().map(|()| Instant::now())?;
    let stop = options.stop.checked()?;
    if options.backend == Backend::Cuda {
        let reason = "the cuda back end works on one rank only; on several, use cpu or auto".into();
        return Err(Error::Backend { reason });
    } else if aids.points.is_some_and(|points| points.place != Place::Host) {
        return Err(on_device());
    }
    let Options { coarsening, smoother, precision, block_size, .. } = options;
    let block_size = block_size.map_or(0, |size| (size as u64).saturating_add(1));
    begin(ranks, Call::Build, [coarsening as u64, smoother as u64, precision as u64, block_size])?;
    let pool = Pool::led_by_caller(rows.rows, options.threads.unwrap_or(1))?;
    let engine = pool.run_together(rows.rows, || {
        let threads = Cpu::new(rows.rows, 0, options.simd);
        let share = Arc::new(find_share(ranks, &threads, rows, origin)?);
        ranks.share = Some(share.clone());
        let near_null = ranks
            .any(aids.near_null.is_some())?
            .then(|| pad_near_null(&share, aids))
            .transpose()?;
        let aids = Aids {
            near_null: near_null.as_ref().map(|vector| (Span::of(vector), Place::Host)),
            ..aids
        };
        let mut cpu = Cpu::new(share.size(), rows.values.len(), options.simd);
        cpu.ranks = ranks.clone();
        // The local indices are gone before the levels are stored, which reuse their memory.
        let setup =
            with_local(&share, &cpu, rows, |local| Setup::new(&cpu, &options, local, aids))?;
        let mut engine = Engine::from_setup(cpu, options, setup)?;
        engine.seek_near_null()?;
        ranks.check().map(|()| RankEngine { engine, share })
    })?;
    Ok(Solver::new(Box::new(engine), pool, stop, started))
}

/// The caller's near-null vector, with 0 for each ghost.
fn pad_near_null(share: &Share, aids: Aids<'_>) -> Result<Vec<f64>> {
    let (span, place) = aids.near_null.unwrap_or((Span::EMPTY, Place::Host));
    expect_length(Part::NearNull, share.own.len(), span.len())?;
    if place != Place::Host {
        return Err(on_device());
    }
    let mut padded = vec![0.0; share.size()];
    // SAFETY: the aids borrow the vector, which is in host memory and has the own rows.
    (0..span.len()).for_each(|row| padded[share.own.start + row] = unsafe { span.at(row) });
    Ok(padded)
}

fn on_device() -> Error {
    Error::InvalidOption { reason: "on several ranks all data must be in host memory".into() }
}

#[derive(Clone, Copy)]
enum Call {
    Build,
    Update,
    Solve,
    Precondition,
}

/// Refuses a call that differs from rank 0's, in which the ranks would fall out of step.
fn begin(ranks: &Ranks, call: Call, [a, b, c, d]: [u64; 4]) -> Result<()> {
    let own = [call as u64, a, b, c, d];
    let reason = match ranks.join(own, |first, _| first)? {
        first if first == own => return ranks.check(),
        [first, ..] if first == own[0] => {
            "its options differ from rank 0's; all ranks need the same"
        }
        _ => {
            "it made another call than rank 0; all ranks must make the same calls in the same order"
        }
    };
    Err(Error::InvalidOption { reason: reason.into() })
}

struct RankEngine {
    engine: Engine<Cpu>,
    share: Arc<Share>,
}

impl AnyEngine for RankEngine {
    fn hierarchy(&self) -> Hierarchy {
        self.engine.hierarchy()
    }

    fn aggregates(&self, level: usize) -> Result<Vec<u32>> {
        let labels = AnyEngine::aggregates(&self.engine, level)?.into_iter();
        let own = labels.skip(self.share.own.start).take(self.share.own.len());
        // Each rank numbers its own part of a spread level, so their labels take turns.
        let is_spread = self.engine.setup.coarse.spread().is_some_and(|it| level < it.halos.len());
        let ranks = self.engine.executor.ranks.only_if(is_spread);
        let in_turn = |label: u32| match label as usize * ranks.count() + ranks.rank() {
            _ if label == NONE => Ok(NONE),
            count if count < NONE as usize => Ok(count as u32),
            count => Err(Error::TooLarge { count, limit: NONE as usize }),
        };
        own.map(in_turn).collect()
    }

    fn nodes(&self) -> Result<Option<Vec<(u32, u32)>>> {
        self.engine.nodes()
    }

    fn update(&mut self, matrix: CsrView<'_>) -> Result<()> {
        begin(&self.engine.executor.ranks, Call::Update, [0; 4])?;
        let cpu = self.engine.executor.clone();
        with_local(&self.share, &cpu, matrix, |local| AnyEngine::update(&mut self.engine, local))?;
        cpu.finish()
    }

    fn solve(
        &mut self,
        b: Borrowed,
        x: Borrowed,
        stop: Stop,
        callback: &mut Callback<'_>,
    ) -> Result<Outcome> {
        let ranks = self.engine.executor.ranks.clone();
        let Stop { tolerance, absolute_tolerance, max_iterations } = stop;
        begin(
            &ranks,
            Call::Solve,
            [tolerance.to_bits(), absolute_tolerance.to_bits(), max_iterations as u64, 0],
        )?;
        let mut stop_together =
            |progress| match ranks.fold(u8::from(callback(progress).is_break()), u8::max) {
                0 => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            };
        self.engine.solve(b, x, stop, &mut stop_together)
    }

    fn precondition(&mut self, r: Borrowed, z: Borrowed, cycle: Cycle) -> Result<()> {
        begin(&self.engine.executor.ranks, Call::Precondition, [cycle as u64, 0, 0, 0])?;
        self.engine.precondition(r, z, cycle)
    }

    #[cfg(feature = "__internals")]
    fn internals(&self) -> &dyn super::inspect::Inspect {
        &self.engine
    }
}
