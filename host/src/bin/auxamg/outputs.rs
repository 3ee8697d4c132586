//! The files that the command writes: checked before the work, and written after it.

use std::io;
use std::path::{Path, PathBuf};

use auxamg::io::__command::{Output, format_of, resolve, write_columns};
use auxamg::{Adjustment, Report};

use crate::arguments::Solve;
use crate::mesh::Mesh;
use crate::refusal::Refusal;
use crate::solving::Solving;
use crate::system::System;
use crate::terminal::Terminal;
use crate::{plot, vtu};

/// Refuses outputs that could not be written, or that would replace another file of this run.
pub fn check(arguments: &Solve) -> Result<(), Refusal> {
    let Solve { matrix, coords, rhs, x0, near_null, out, plot, problem, .. } = arguments;
    let stdout = Some(PathBuf::from("/dev/stdout"));
    let taken = [
        ("the matrix", matrix),
        ("--coords", coords),
        ("--rhs", rhs),
        ("--near-null", near_null),
        ("standard output", &stdout),
    ];
    if let Some(path) = out {
        // Replacing `--x0` is how a solve is continued.
        check_one("--out", path, &taken)?;
        if format_of(path) == "vtu" && coords.is_none() && problem.is_none() {
            return Err(format!("--out {}: a .vtu file needs --coords", path.display()).into());
        }
    }
    if let Some(path) = plot {
        check_one("--plot", path, &[&taken[..], &[("--x0", x0), ("--out", out)]].concat())?;
        if format_of(path) != "svg" {
            let cause = "the plot is an SVG picture, so its name must end in .svg";
            return Err(format!("--plot {}: {cause}", path.display()).into());
        }
    }
    Ok(())
}

fn check_one(flag: &str, path: &Path, others: &[(&str, &Option<PathBuf>)]) -> Result<(), Refusal> {
    let output = Output::new(path).map_err(|error| cannot_write(flag, path, &error))?;
    let Output::Staged { target, .. } = output else { return Ok(()) };
    let is_target = |other: &Path| resolve(other).is_ok_and(|other| other == target);
    match others.iter().find(|(_, other)| other.as_deref().is_some_and(is_target)) {
        Some((role, _)) => {
            let cause = format!("this file is also given as {role}, which would be overwritten");
            Err(format!("{flag} {}: {cause}; choose another name", path.display()).into())
        }
        None => Ok(()),
    }
}

/// `--out` gets every solution. The plot shows the first, whose report is given.
pub fn write(
    arguments: &Solve,
    system: &System,
    solver: &dyn Solving,
    report: &Report,
    solutions: &[Vec<f64>],
    terminal: &Terminal,
) -> Result<(), Refusal> {
    if let Some(path) = &arguments.out {
        terminal.progress(format_args!("writing {}", path.display()));
        let outcome = if format_of(path) == "vtu" {
            mesh_of(system, solver).and_then(|mesh| {
                let unknown = || io::Error::other("the point of each unknown is not known");
                let mesh = mesh.ok_or_else(unknown)?;
                Output::new(path)?.write(|out| vtu::write(out, &mesh, solutions))
            })
        } else {
            write_columns(path, solutions)
        };
        outcome.map_err(|error| cannot_write("--out", path, &error))?;
    }
    if let Some(path) = &arguments.plot {
        terminal.progress(format_args!("drawing {}", path.display()));
        let outcome = mesh_of(system, solver).and_then(|mesh| {
            let (mesh, x) = (mesh.as_ref(), &solutions[0]);
            Output::new(path)?.write(|out| plot::write(out, system, mesh, solver, report, x))
        });
        outcome.map_err(|error| cannot_write("--plot", path, &error))?;
    }
    Ok(())
}

/// The system's points, with the node and the field that the solver found for each row.
fn mesh_of<'a>(system: &'a System, solver: &dyn Solving) -> io::Result<Option<Mesh<'a>>> {
    let Some((coordinates, dimension)) = &system.coordinates else { return Ok(None) };
    let places = solver.nodes().map_err(io::Error::other)?;
    let is_solid = solver
        .hierarchy()
        .adjustments
        .iter()
        .any(|found| matches!(found, Adjustment::Elasticity(_)));
    Ok(Mesh::new((coordinates, *dimension), system.matrix.nrows(), places, is_solid))
}

fn cannot_write(flag: &str, path: &Path, error: &io::Error) -> Refusal {
    format!("{flag} {}: cannot write it: {error}", path.display()).into()
}
