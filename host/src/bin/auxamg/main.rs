//! The `auxamg` command: reads or generates a system, solves it, and writes the results.

mod arguments;
mod json;
mod mesh;
mod outputs;
mod plot;
#[cfg(feature = "mpi")]
mod ranks;
mod refusal;
mod solving;
mod system;
mod terminal;
mod vtu;

use std::ops::ControlFlow;
use std::process::ExitCode;
use std::time::Instant;

use auxamg::Error;
use clap::Parser;

use arguments::{Arguments, Command, Solve};
use refusal::Refusal;
use solving::{Place, ThisProcess};
use system::System;
use terminal::Terminal;

const NOT_CONVERGED: u8 = 1;
const REFUSED: u8 = 2;

/// Beyond this many and the cores, no thread is started: idle ones search each other for work.
const THREADS_ON_ANY_MACHINE: usize = 6;

fn main() -> ExitCode {
    let parsed = Arguments::try_parse().map(|Arguments { command: Command::Solve(solve) }| solve);
    #[cfg(feature = "mpi")]
    match ranks::Job::join() {
        Some(job) if job.is_follower() => {
            job.follow(parsed.as_ref().ok());
            return ExitCode::SUCCESS;
        }
        Some(job) => return run(parsed, if job.ranks() > 1 { &job } else { &ThisProcess }),
        None => {}
    }
    run(parsed, &ThisProcess)
}

fn run(parsed: Result<Solve, clap::Error>, place: &dyn Place) -> ExitCode {
    let arguments = match parsed {
        Ok(arguments) => arguments,
        Err(usage) => {
            // If the stream is gone, there is nowhere left to say so.
            _ = usage.print();
            return ExitCode::from(usage.exit_code() as u8);
        }
    };
    let terminal = Terminal::new();
    solve(&arguments, place, &terminal).unwrap_or_else(|refusal| {
        terminal.error(&refusal);
        if arguments.json {
            // The exit code already says that the run failed.
            _ = terminal.print(json::refusal(&refusal));
        }
        ExitCode::from(REFUSED)
    })
}

fn solve(arguments: &Solve, place: &dyn Place, terminal: &Terminal) -> Result<ExitCode, Refusal> {
    outputs::check(arguments)?;
    if let Some(threads) = arguments.threads {
        // The global pool, so that the limit holds for reading and meshing too.
        let cores = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
        let started = usize::from(threads).min(cores.max(THREADS_ON_ANY_MACHINE));
        let pool = rayon::ThreadPoolBuilder::new().num_threads(started).build_global();
        pool.map_err(|error| format!("--threads: cannot start {threads} threads: {error}"))?;
    }

    let start = Instant::now();
    let (system, mut solutions) = System::load(arguments, terminal)?;
    let near_null = system::read_near_null(arguments, system.matrix.nrows(), terminal)?;
    let input_time = start.elapsed();

    terminal.progress("setting up");
    let mut builder = arguments.builder();
    if let Some(points) = system.points() {
        builder = builder.points(points);
    }
    if let Some(vector) = &near_null {
        builder = builder.near_null(vector);
    }
    let mut solver = place.set_up(builder, (&system, near_null.as_deref()), arguments)?;
    if !arguments.json {
        let ranks = match solver.workers() {
            (1, _) => String::new(),
            (ranks, _) => format!(", on {ranks} ranks"),
        };
        terminal.print(format_args!("{system}{ranks}\n{}", solver.hierarchy()))?;
    }

    let (mut reports, mut lines, mut shortfalls) = (Vec::new(), Vec::new(), Vec::new());
    for (index, (b, x)) in system.right_hand_sides.iter().zip(&mut solutions).enumerate() {
        let label = system.label(index);
        let prefix = label.as_ref().map_or(String::new(), |label| format!("{label}: "));
        terminal.progress(format_args!("{prefix}solving"));
        let outcome = solver.solve_with(b, x, &mut |progress| {
            terminal.progress(format_args!(
                "{prefix}iteration {}, relative residual {:.1e}",
                progress.iteration, progress.relative_residual
            ));
            ControlFlow::Continue(())
        });
        let report = match &outcome {
            Ok(report) => report,
            Err(error @ Error::NotConverged(report)) => {
                shortfalls.push(prefix.clone() + &refusal::shortfall(error, report, arguments));
                report
            }
            Err(error) => {
                let matrix = (&*system.name, solver.file_rows());
                return Err(Refusal::of_solver(error, matrix, label.as_deref(), arguments));
            }
        };
        lines.push(format!("{prefix}{report}"));
        reports.push(report.clone());
    }

    outputs::write(arguments, &system, &*solver, &reports[0], &solutions, terminal)?;
    if arguments.json {
        let threads = arguments.threads.map(usize::from);
        terminal.print(json::result(&system, &*solver, &reports, input_time, threads))?;
    } else {
        terminal.print(lines.join("\n"))?;
    }
    shortfalls.iter().for_each(|shortfall| terminal.error(shortfall));
    Ok(if shortfalls.is_empty() { ExitCode::SUCCESS } else { ExitCode::from(NOT_CONVERGED) })
}
