//! The files by which each rank gets its rows and returns its part of the answer.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::method::Method;
use super::trials::Trial;
use crate::Result;
use crate::cases::System;
use crate::measure::Timing;
use crate::mpirun::{read_array, write_array};

/// One rank's share of a system.
pub struct Job {
    pub first_row: i32,
    pub repeats: usize,
    pub method: Method,
    pub row_lengths: Vec<i32>,
    pub columns: Vec<i32>,
    pub values: Vec<f64>,
    pub rhs: Vec<f64>,
}

impl Job {
    pub fn path(folder: &Path, rank: usize) -> PathBuf {
        folder.join(format!("job-{rank}"))
    }

    /// Gives each rank an equal run of points.
    pub fn write_all(
        folder: &Path,
        system: &System,
        method: Method,
        ranks: usize,
        repeats: usize,
    ) -> Result {
        let (offsets, columns, values) = system.matrix.csr_data();
        let rows = system.rhs.len();
        i32::try_from(rows.max(values.len()))
            .map_err(|_| "too large for hypre's 32-bit indices")?;
        for rank in 0..ranks {
            let [first, end] = [rank, rank + 1]
                .map(|rank| rows / method.functions * rank / ranks * method.functions);
            let entries = offsets[first]..offsets[end];
            let lengths: Vec<_> =
                offsets[first..=end].windows(2).map(|o| (o[1] - o[0]) as i32).collect();
            let columns: Vec<_> = columns[entries.clone()].iter().map(|&j| j as i32).collect();
            let file = &mut File::create(Self::path(folder, rank))?;
            write_array(file, &[first, repeats, method.symmetric.into(), method.functions])?;
            write_array(file, &lengths)?;
            write_array(file, &columns)?;
            write_array(file, &values[entries])?;
            write_array(file, &system.rhs[first..end])?;
        }
        Ok(())
    }

    pub fn read(folder: &Path, rank: usize) -> Result<Self> {
        let file = &mut File::open(Self::path(folder, rank))?;
        let header: Vec<usize> = read_array(file)?;
        Ok(Self {
            first_row: header[0] as i32,
            repeats: header[1],
            method: Method { symmetric: header[2] != 0, functions: header[3] },
            row_lengths: read_array(file)?,
            columns: read_array(file)?,
            values: read_array(file)?,
            rhs: read_array(file)?,
        })
    }
}

fn answer_path(folder: &Path, rank: usize) -> PathBuf {
    folder.join(format!("answer-{rank}"))
}

pub fn write_answer(folder: &Path, rank: usize, trials: &[Trial]) -> Result {
    let file = &mut File::create(answer_path(folder, rank))?;
    for Trial { timing, abandoned, x } in trials {
        write_array(
            file,
            &[timing.setup, timing.solve, timing.iterations as f64, f64::from(*abandoned)],
        )?;
        write_array(file, x)?;
    }
    Ok(())
}

/// Each configuration's trial with its whole solution, whose residual is computed here afresh.
pub fn read_answers(
    folder: &Path,
    system: &System,
    method: Method,
    ranks: usize,
) -> Result<Vec<Trial>> {
    let files = (0..ranks).map(|rank| File::open(answer_path(folder, rank)));
    let mut files = files.collect::<std::io::Result<Vec<_>>>()?;
    let read_trial = |_| {
        let (mut figures, mut x) = (Vec::new(), Vec::new());
        for file in &mut files {
            figures = read_array::<f64>(file)?;
            x.extend(read_array::<f64>(file)?);
        }
        let (setup, solve, iterations) = (figures[0], figures[1], figures[2] as usize);
        let timing = Timing { setup, solve, iterations, residual: system.relative_residual(&x) };
        Ok(Trial { timing, abandoned: figures[3] != 0.0, x })
    };
    method.configurations().into_iter().map(read_trial).collect()
}
