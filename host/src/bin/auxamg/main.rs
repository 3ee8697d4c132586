//! The `auxamg` command: reads or generates a system, solves it, and writes the results.

mod arguments;
#[path = "../../io/atomic.rs"]
mod atomic;
mod json;
mod outputs;
mod plot;
mod refusal;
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
use system::System;
use terminal::Terminal;

const NOT_CONVERGED: u8 = 1;
const REFUSED: u8 = 2;

fn main() -> ExitCode {
    let Command::Solve(arguments) = Arguments::parse().command;
    let terminal = Terminal::new();
    solve(&arguments, &terminal).unwrap_or_else(|refusal| {
        terminal.error(&refusal);
        if arguments.json {
            // The exit code already says that the run failed.
            _ = terminal.print(json::refusal(&refusal));
        }
        ExitCode::from(REFUSED)
    })
}

fn solve(arguments: &Solve, terminal: &Terminal) -> Result<ExitCode, Refusal> {
    outputs::check(arguments)?;
    if let Some(threads) = arguments.threads {
        // The global pool, so that the limit holds for reading and meshing too.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.into()).build_global();
        pool.map_err(|error| format!("--threads: cannot start {threads} threads: {error}"))?;
    }

    let start = Instant::now();
    let (system, mut x) = System::load(arguments, terminal)?;
    let input_time = start.elapsed();
    let refuse = |error: &Error| Refusal::of_solver(error, &system.name, arguments);

    terminal.progress("setting up");
    let mut builder = arguments.builder();
    if let Some(points) = system.points() {
        builder = builder.points(points);
    }
    let mut solver = builder.build(&system.matrix).map_err(|error| refuse(&error))?;
    if !arguments.json {
        terminal.print(format_args!("{system}\n{}", solver.hierarchy()))?;
    }

    terminal.progress("solving");
    let outcome = solver.solve_with(&system.rhs, &mut x, |progress| {
        terminal.progress(format_args!(
            "iteration {}, relative residual {:.1e}",
            progress.iteration, progress.relative_residual
        ));
        ControlFlow::Continue(())
    });
    let (report, shortfall) = match &outcome {
        Ok(report) => (report, None),
        Err(error @ Error::NotConverged(report)) => (&**report, Some(error)),
        Err(error) => return Err(refuse(error)),
    };

    outputs::write(arguments, &system, &solver, report, &x, terminal)?;
    if arguments.json {
        terminal.print(json::result(&system, solver.hierarchy(), report, input_time))?;
    } else {
        terminal.print(report)?;
    }
    let Some(error) = shortfall else { return Ok(ExitCode::SUCCESS) };
    terminal.error(refusal::shortfall(error, report, arguments));
    Ok(ExitCode::from(NOT_CONVERGED))
}
