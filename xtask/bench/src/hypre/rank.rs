//! What each MPI rank does.

use std::path::Path;
use std::ptr::null_mut;
use std::time::Instant;

use super::job::{self, Job};
use super::library::{Handle, Library, PARCSR};
use super::{AGGRESSIVE_LEVELS, MISSING_FILE, VERSION_FILE};
use crate::measure::Timing;
use crate::{Result, TOLERANCE};

/// The settings of [`Rank::solve`], in words.
pub const SETTINGS: &str = "PCG with one BoomerAMG V-cycle, HMIS coarsening at strength 0.25, \
    extended+i interpolation of up to 4 entries, and hybrid Gauss-Seidel forward then backward";
const HMIS: i32 = 10;
const EXTENDED_PLUS_I: i32 = 6;
/// A smoother, and the leg of the cycle that it is for.
const FORWARD_GOING_DOWN: (i32, i32) = (3, 1);
const BACKWARD_GOING_UP: (i32, i32) = (4, 2);
const MAX_ITERATIONS: i32 = 500;

/// Calls functions of the library in turn, and returns from the caller at the first error code.
macro_rules! call {
    ($library:expr; $($name:ident($($argument:expr),*);)+) => {$(
        match ($library.$name)($($argument),*) {
            0 => {}
            code => return Err(format!("{} failed with code {code}", stringify!($name)).into()),
        }
    )+};
}

/// Does this rank's job in `folder`. With no job there, only reports whether hypre loads.
pub fn run_rank(library: &Path, folder: &Path) -> Result {
    let library = Library::load(library);
    if !Job::path(folder, 0).exists() {
        return Ok(match library {
            Ok(library) => std::fs::write(folder.join(VERSION_FILE), version(&library)?),
            Err(error) => std::fs::write(folder.join(MISSING_FILE), error.to_string()),
        }?);
    }
    let library = library?;
    let mut number = 0;
    // SAFETY: MPI starts once and before hypre, and takes null for the program's arguments.
    unsafe {
        call! { library;
            MPI_Init(null_mut(), null_mut());
            MPI_Comm_rank(library.world, &mut number);
            HYPRE_Init();
        }
    }
    let job = Job::read(folder, number as usize)?;
    let repeats = job.repeats;
    let rank = Rank::new(&library, job)?;
    let mut best = AGGRESSIVE_LEVELS.map(|_| None::<(Timing, Vec<f64>)>);
    for _ in 0..repeats {
        for (best, levels) in best.iter_mut().zip(AGGRESSIVE_LEVELS) {
            let timing = rank.solve(levels)?;
            if best.as_ref().is_none_or(|(best, _)| timing.total() < best.total()) {
                *best = Some((timing, rank.solution()?));
            }
        }
    }
    for ((timing, x), levels) in best.into_iter().flatten().zip(AGGRESSIVE_LEVELS) {
        job::write_answer(folder, levels, number as usize, timing, &x)?;
    }
    // SAFETY: nothing of either library is used afterwards.
    unsafe {
        call! { library; HYPRE_Finalize(); MPI_Finalize(); }
    }
    Ok(())
}

fn version(library: &Library) -> Result<String> {
    let [mut major, mut minor, mut patch, mut single] = [0; 4];
    // SAFETY: it only writes four integers.
    unsafe {
        call! { library; HYPRE_VersionNumber(&mut major, &mut minor, &mut patch, &mut single); }
    }
    Ok(format!("{major}.{minor}.{patch}"))
}

/// This rank's rows inside hypre. They live until the process ends.
struct Rank<'a> {
    library: &'a Library,
    rows: Vec<i32>,
    matrix: Handle,
    b: Handle,
    x: Handle,
    /// The interface through which `x` is read.
    x_by_index: Handle,
}

impl<'a> Rank<'a> {
    fn new(library: &'a Library, mut job: Job) -> Result<Self> {
        let count = job.rhs.len() as i32;
        let (first, last) = (job.first_row, job.first_row + count - 1);
        let rows: Vec<i32> = (first..=last).collect();
        let [mut by_index, mut matrix] = [null_mut(); 2];
        // SAFETY: the job has a length for each row, and a column and a value for each entry.
        unsafe {
            call! { library;
                HYPRE_IJMatrixCreate(library.world, first, last, first, last, &mut by_index);
                HYPRE_IJMatrixSetObjectType(by_index, PARCSR);
                HYPRE_IJMatrixSetRowSizes(by_index, job.row_lengths.as_ptr());
                HYPRE_IJMatrixInitialize(by_index);
                HYPRE_IJMatrixSetValues(
                    by_index, count, job.row_lengths.as_mut_ptr(), rows.as_ptr(),
                    job.columns.as_ptr(), job.values.as_ptr()
                );
                HYPRE_IJMatrixAssemble(by_index);
                HYPRE_IJMatrixGetObject(by_index, &mut matrix);
            }
        }
        let copy_of_rhs = || -> Result<_> {
            let [mut by_index, mut vector] = [null_mut(); 2];
            // SAFETY: there are `count` rows and as many values.
            unsafe {
                call! { library;
                    HYPRE_IJVectorCreate(library.world, first, last, &mut by_index);
                    HYPRE_IJVectorSetObjectType(by_index, PARCSR);
                    HYPRE_IJVectorInitialize(by_index);
                    HYPRE_IJVectorSetValues(by_index, count, rows.as_ptr(), job.rhs.as_ptr());
                    HYPRE_IJVectorAssemble(by_index);
                    HYPRE_IJVectorGetObject(by_index, &mut vector);
                }
            }
            Ok((by_index, vector))
        };
        let ((_, b), (x_by_index, x)) = (copy_of_rhs()?, copy_of_rhs()?);
        Ok(Self { library, rows, matrix, b, x, x_by_index })
    }

    /// One fresh setup and a solve from zero, each timed from barrier to barrier.
    fn solve(&self, aggressive_levels: i32) -> Result<Timing> {
        let &Self { library, matrix, b, x, .. } = self;
        let [mut multigrid, mut krylov] = [null_mut(); 2];
        let mut iterations = 0;
        // SAFETY: every handle is made before its use and destroyed after it, and all ranks make
        // the same calls.
        unsafe {
            call! { library;
                HYPRE_ParVectorSetConstantValues(x, 0.0);
                HYPRE_BoomerAMGCreate(&mut multigrid);
                HYPRE_BoomerAMGSetTol(multigrid, 0.0);
                HYPRE_BoomerAMGSetMaxIter(multigrid, 1);
                HYPRE_BoomerAMGSetCoarsenType(multigrid, HMIS);
                HYPRE_BoomerAMGSetStrongThreshold(multigrid, 0.25);
                HYPRE_BoomerAMGSetInterpType(multigrid, EXTENDED_PLUS_I);
                HYPRE_BoomerAMGSetPMaxElmts(multigrid, 4);
                HYPRE_BoomerAMGSetCycleRelaxType(multigrid, FORWARD_GOING_DOWN.0, FORWARD_GOING_DOWN.1);
                HYPRE_BoomerAMGSetCycleRelaxType(multigrid, BACKWARD_GOING_UP.0, BACKWARD_GOING_UP.1);
                HYPRE_BoomerAMGSetKeepTranspose(multigrid, 1);
                HYPRE_BoomerAMGSetAggNumLevels(multigrid, aggressive_levels);
                HYPRE_ParCSRPCGCreate(library.world, &mut krylov);
                HYPRE_PCGSetTol(krylov, TOLERANCE);
                HYPRE_PCGSetMaxIter(krylov, MAX_ITERATIONS);
                HYPRE_PCGSetTwoNorm(krylov, 1);
                HYPRE_PCGSetRecomputeResidual(krylov, 1);
                HYPRE_ParCSRPCGSetPrecond(
                    krylov, library.HYPRE_BoomerAMGSolve, library.HYPRE_BoomerAMGSetup, multigrid
                );
                MPI_Barrier(library.world);
            }
            // The true residual judges the outcome, so an error flag from these two is dropped.
            let timed = |stage: unsafe extern "C" fn(_, _, _, _) -> _| {
                let start = Instant::now();
                stage(krylov, matrix, b, x);
                (library.MPI_Barrier)(library.world);
                (library.HYPRE_ClearAllErrors)();
                start.elapsed().as_secs_f64()
            };
            let setup = timed(library.HYPRE_ParCSRPCGSetup);
            let solve = timed(library.HYPRE_ParCSRPCGSolve);
            call! { library;
                HYPRE_PCGGetNumIterations(krylov, &mut iterations);
                HYPRE_ParCSRPCGDestroy(krylov);
                HYPRE_BoomerAMGDestroy(multigrid);
            }
            Ok(Timing { setup, solve, iterations: iterations as usize, residual: f64::NAN })
        }
    }

    fn solution(&self) -> Result<Vec<f64>> {
        let mut x = vec![0.0; self.rows.len()];
        // SAFETY: `x` has room for each of the rows.
        unsafe {
            call! { self.library;
                HYPRE_IJVectorGetValues(self.x_by_index, x.len() as i32, self.rows.as_ptr(), x.as_mut_ptr());
            }
        }
        Ok(x)
    }
}
