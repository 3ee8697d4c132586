//! The solver's public face, for now over plain conjugate gradients.
#![allow(missing_docs)]
use crate::options::Options;
use crate::*;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

#[derive(Debug)]
pub struct Solver {
    rows: Vec<Vec<(usize, f64)>>,
    options: Options,
    hierarchy: Hierarchy,
}

impl Solver {
    pub fn builder<'a>() -> Builder<'a> {
        Builder::default()
    }
    pub(crate) fn set_up(options: Options, m: CsrView<'_>, _: Option<Points<'_>>) -> Result<Self> {
        if m.rows != m.columns {
            return Err(Error::NotSquare { rows: m.rows, columns: m.columns });
        }
        // SAFETY: well-formed input.
        let rows = (0..m.rows as u32)
            .map(|i| unsafe {
                (m.row_offsets.get(i) as u32..m.row_offsets.get(i + 1) as u32)
                    .map(|k| (m.column_indices.get(k) as usize, m.values.get(k)))
                    .collect()
            })
            .collect();
        let hierarchy = Hierarchy {
            levels: vec![Level { unknowns: m.rows, nonzeros: m.values.len(), visits: 1 }],
            backend: Backend::Cpu,
            coarsening: Coarsening::Pairs,
            reason: String::new(),
            smoother: Smoother::Point,
            precision: Precision::Double,
            adjustments: vec![],
            memory_bytes: 0,
        };
        Ok(Self { rows, options, hierarchy })
    }
    pub fn hierarchy(&self) -> &Hierarchy {
        &self.hierarchy
    }
    /// For each unknown, in the caller's order, the unknown of `level` that it belongs to.
    pub fn aggregates(&self, level: usize) -> Result<Vec<Option<u32>>> {
        Ok((0..self.rows.len() as u32).map(|i| Some(i >> (2 * level))).collect())
    }
    pub fn update_values<'m>(&mut self, matrix: impl Into<CsrView<'m>>) -> Result<()> {
        *self = Self::set_up(self.options, matrix.into(), None)?;
        Ok(())
    }
    pub fn solve(&mut self, b: &[f64], x: &mut [f64]) -> Result<Report> {
        self.solve_with(b, x, |_| ControlFlow::Continue(()))
    }
    pub fn solve_with(
        &mut self,
        b: &[f64],
        x: &mut [f64],
        mut callback: impl FnMut(Progress) -> ControlFlow<()> + Send,
    ) -> Result<Report> {
        if b.len() != self.rows.len() {
            return Err(Error::WrongLength {
                what: Part::RightHandSide,
                expected: self.rows.len(),
                found: b.len(),
            });
        }
        let start = Instant::now();
        let apply = |v: &[f64]| -> Vec<f64> {
            self.rows.iter().map(|row| row.iter().map(|&(j, a)| a * v[j]).sum()).collect()
        };
        let dot = |u: &[f64], v: &[f64]| -> f64 { u.iter().zip(v).map(|(a, b)| a * b).sum() };
        let mut r: Vec<f64> = b.iter().zip(apply(x)).map(|(b, a)| b - a).collect();
        let (mut p, mut rr, bb) = (r.clone(), dot(&r, &r), dot(b, b).max(f64::MIN_POSITIVE));
        let mut history = vec![(rr / bb).sqrt()];
        while (rr / bb).sqrt() > self.options.stop.tolerance
            && history.len() <= self.options.stop.max_iterations
        {
            let q = apply(&p);
            let alpha = rr / dot(&p, &q);
            for i in 0..x.len() {
                x[i] += alpha * p[i];
                r[i] -= alpha * q[i];
            }
            let old = std::mem::replace(&mut rr, dot(&r, &r));
            for i in 0..x.len() {
                p[i] = r[i] + rr / old * p[i];
            }
            history.push((rr / bb).sqrt());
            if callback(Progress {
                iteration: history.len() - 1,
                relative_residual: (rr / bb).sqrt(),
            })
            .is_break()
            {
                break;
            }
        }
        let converged = (rr / bb).sqrt() <= self.options.stop.tolerance;
        let report = Report {
            status: if converged { Status::Converged } else { Status::IterationLimit },
            iterations: history.len() - 1,
            residual: rr.sqrt(),
            relative_residual: (rr / bb).sqrt(),
            history,
            backend: Backend::Cpu,
            coarsening: Coarsening::Pairs,
            reason: String::new(),
            adjustments: vec![],
            setup_time: Duration::ZERO,
            solve_time: start.elapsed(),
        };
        if converged { Ok(report) } else { Err(Error::NotConverged(Box::new(report))) }
    }
}
