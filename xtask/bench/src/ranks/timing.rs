//! Times under `mpirun`, beside those of one process and of hypre on as many ranks.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::{Dealt, Part, for_each_system, whole};
use crate::Result;
use crate::arguments::Arguments;
use crate::cases::System;
use crate::hypre::{Hypre, Method};
use crate::measure::{self, Timing};
use crate::mpirun::{self, read_array, write_array};
use crate::table::Table;

struct Times {
    ranks: Timing,
    process: Timing,
    hypre: Option<f64>,
}

fn file(folder: &Path, kind: &str, rank: usize) -> PathBuf {
    folder.join(format!("{kind}-{rank}"))
}

/// The fastest of some repeats on the ranks.
fn time_ranks(dealt: &Dealt<'_>, ranks: usize, repeats: usize) -> Result<Timing> {
    let folder = tempfile::tempdir()?;
    for rank in 0..ranks {
        let Part { rows, rhs, coordinates, dimension } = dealt.part(rank);
        let job = &mut File::create(file(folder.path(), "job", rank))?;
        [rows.offsets, rows.columns].iter().try_for_each(|indices| write_array(job, indices))?;
        [rows.values, rhs, coordinates].iter().try_for_each(|values| write_array(job, values))?;
        write_array(job, &[dimension, repeats])?;
    }
    let mut arguments = Vec::from_iter(std::env::args_os().skip(1));
    arguments.extend(["--auxamg-rank".into(), folder.path().into()]);
    mpirun::launch(ranks, &Vec::from_iter(arguments.iter().map(AsRef::as_ref)))?;
    let (mut figures, mut parts) = (Vec::new(), Vec::new());
    for rank in 0..ranks {
        let answer = &mut File::open(file(folder.path(), "answer", rank))?;
        figures = read_array::<f64>(answer)?;
        parts.push(read_array(answer)?);
    }
    let residual = dealt.checked_residual(parts.iter())?;
    Ok(Timing { setup: figures[0], solve: figures[1], iterations: figures[2] as usize, residual })
}

/// Does one rank's job. Every call ends with all ranks together, so each has the same times.
#[cfg(feature = "mpi")]
pub fn run_rank(arguments: &Arguments, folder: &Path) -> Result {
    use auxamg::mpi::traits::{Communicator, CommunicatorCollectives};
    use std::time::Instant;

    let universe = auxamg::mpi::initialize().ok_or("MPI is running already")?;
    let (world, mut fastest) = (universe.world(), ([f64::INFINITY; 3], Vec::new()));
    let job = &mut File::open(file(folder, "job", world.rank() as usize))?;
    let rows = auxamg::__cut::Rows {
        offsets: read_array(job)?,
        columns: read_array(job)?,
        values: read_array(job)?,
    };
    let (rhs, coordinates, counts) =
        (read_array(job)?, read_array(job)?, read_array::<usize>(job)?);
    let part = Part { rows, rhs, coordinates, dimension: counts[0] };
    for _ in 0..counts[1] {
        let mut x = measure::zeros(part.rhs.len());
        world.barrier();
        let start = Instant::now();
        let mut solver = part.builder(arguments).build_on_ranks(&world, part.rows.view())?;
        let setup = start.elapsed().as_secs_f64();
        let iterations = solver.solve(&part.rhs, &mut x)?.iterations;
        let total = start.elapsed().as_secs_f64();
        if total < fastest.0[0] + fastest.0[1] {
            fastest = ([setup, total - setup, iterations as f64], x);
        }
    }
    let answer = &mut File::create(file(folder, "answer", world.rank() as usize))?;
    write_array(answer, &fastest.0)?;
    write_array(answer, &fastest.1)
}

#[cfg(not(feature = "mpi"))]
pub fn run_rank(_: &Arguments, _: &Path) -> Result {
    Err("built without the feature mpi; run cargo xtask bench --on-ranks".into())
}

fn time(system: &System, arguments: &Arguments, hypre: Option<&Hypre>) -> Result<Times> {
    let (count, repeats) = (arguments.mpi_ranks(), arguments.repeats(system.rhs.len()));
    // The one process flanks the ranks, so that a slow spell hits both.
    let mut best = [None];
    measure::repeat([Some(whole(system))], arguments, repeats.div_ceil(2), &mut best);
    let ranks = time_ranks(&Dealt::new(system, arguments, count)?, count, repeats)?;
    measure::repeat([Some(whole(system))], arguments, repeats / 2, &mut best);
    let [process] = best;
    let hypre_repeats = arguments.hypre_repeats.map_or(repeats, |repeats| repeats.get());
    let runs =
        hypre.map(|hypre| hypre.time(system, Method::of(system), hypre_repeats)).transpose()?;
    let valid = runs.into_iter().flatten().filter(|run| run.timing.converged());
    let hypre = valid.map(|run| run.timing.total()).min_by(f64::total_cmp);
    Ok(Times { ranks, process: process.ok_or("there was no repeat")??.timing, hypre })
}

pub fn run(arguments: &Arguments) -> Result {
    let hypre = if arguments.no_hypre { None } else { Hypre::find(arguments)? };
    let rows = for_each_system(arguments, |system| time(system, arguments, hypre.as_ref()))?;
    Table::new(&rows)
        .column("problem", |(name, _)| name.clone())
        .column("iterations", |(_, times)| times.ranks.iterations)
        .time("setup", |(_, times)| Some(times.ranks.setup))
        .time("total", |(_, times)| Some(times.ranks.total()))
        .column("one process: iterations", |(_, times)| times.process.iterations)
        .time("its setup", |(_, times)| Some(times.process.setup))
        .time("its total", |(_, times)| Some(times.process.total()))
        .time("hypre's total", |(_, times)| times.hypre)
        .ratio("ranks over process", |(_, times)| Some(times.ranks.total() / times.process.total()))
        .ratio("hypre over ranks", |(_, times)| Some(times.hypre? / times.ranks.total()))
        .print(&format!("auxamg on {} ranks of one thread", arguments.mpi_ranks()));
    Ok(())
}
