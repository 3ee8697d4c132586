//! A linear system with its points, and ways to turn it into another.

use auxamg::gallery::Problem;
use auxamg::{Builder, Points, Report, Solver};
use nalgebra_sparse::{CooMatrix, CsrMatrix};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

/// A row, a column and a value.
pub type Entry = (usize, usize, f64);

/// The entries of a spring of this stiffness between two unknowns.
pub fn spring(i: usize, j: usize, stiffness: f64) -> [Entry; 4] {
    [(i, i, stiffness), (j, j, stiffness), (i, j, -stiffness), (j, i, -stiffness)]
}

/// The square matrix with these entries, duplicates summed.
pub fn matrix_of(rows: usize, entries: impl IntoIterator<Item = Entry>) -> CsrMatrix<f64> {
    let mut matrix = CooMatrix::new(rows, rows);
    entries.into_iter().for_each(|(row, column, value)| matrix.push(row, column, value));
    (&matrix).into()
}

/// `A x = b`, and where each unknown lies.
#[derive(Clone, Debug, PartialEq)]
pub struct System {
    pub matrix: CsrMatrix<f64>,
    pub rhs: Vec<f64>,
    /// One point after another.
    pub coordinates: Vec<f64>,
    /// 0 if there are no points.
    pub dimension: usize,
}

impl System {
    pub fn gallery(problem: Problem, unknowns: usize, seed: u64) -> Self {
        let system = problem.generate(unknowns, seed).unwrap();
        let auxamg::gallery::System { matrix, rhs, coordinates, dimension, .. } = system;
        Self { matrix, rhs, coordinates, dimension }
    }

    /// A system with no points.
    pub fn from_entries(entries: impl IntoIterator<Item = Entry>, rhs: Vec<f64>) -> Self {
        Self { matrix: matrix_of(rhs.len(), entries), rhs, coordinates: Vec::new(), dimension: 0 }
    }

    pub fn rows(&self) -> usize {
        self.matrix.nrows()
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        self.matrix.triplet_iter().map(|(row, column, &value)| (row, column, value))
    }

    /// The position of an unknown, padded with zeros.
    pub fn point(&self, row: usize) -> [f64; 3] {
        let given = &self.coordinates[row * self.dimension..][..self.dimension];
        std::array::from_fn(|axis| given.get(axis).copied().unwrap_or(0.0))
    }

    /// `options` with this system's points, if it has any.
    pub fn builder<'a>(&'a self, options: Builder<'a>) -> Builder<'a> {
        match self.dimension {
            0 => options,
            dimension => options.points(Points::interleaved(&self.coordinates, dimension)),
        }
    }

    pub fn build<'a>(&'a self, options: Builder<'a>) -> auxamg::Result<Solver> {
        self.builder(options).build(&self.matrix)
    }

    /// Sets up, and solves from zero.
    pub fn solve<'a>(&'a self, options: Builder<'a>) -> auxamg::Result<(Vec<f64>, Report)> {
        self.solve_on(&mut self.build(options)?)
    }

    /// Solves from zero on a solver that is set up already.
    pub fn solve_on(&self, solver: &mut Solver) -> auxamg::Result<(Vec<f64>, Report)> {
        let mut x = vec![0.0; self.rows()];
        let report = solver.solve(&self.rhs, &mut x)?;
        Ok((x, report))
    }

    pub fn without_points(self) -> Self {
        Self { coordinates: Vec::new(), dimension: 0, ..self }
    }

    /// With each point given by `place(row, old point)`.
    pub fn with_points<const D: usize>(
        self,
        mut place: impl FnMut(usize, [f64; 3]) -> [f64; D],
    ) -> Self {
        let coordinates = (0..self.rows()).flat_map(|row| place(row, self.point(row))).collect();
        Self { coordinates, dimension: D, ..self }
    }

    /// With each load given by `load(row, old load)`.
    pub fn with_rhs(self, mut load: impl FnMut(usize, f64) -> f64) -> Self {
        Self { rhs: self.rhs.iter().enumerate().map(|(row, &b)| load(row, b)).collect(), ..self }
    }

    /// With each stored value given by `change(row, column, old value)`.
    pub fn with_values(mut self, mut change: impl FnMut(usize, usize, f64) -> f64) -> Self {
        for (row, column, value) in self.matrix.triplet_iter_mut() {
            *value = change(row, column, *value);
        }
        self
    }

    /// With only the entries at which `keep(row, column)` holds.
    pub fn keeping(self, keep: impl Fn(usize, usize) -> bool) -> Self {
        Self { matrix: self.matrix.filter(|row, column, _| keep(row, column)), ..self }
    }

    /// With more entries added in.
    pub fn plus(self, extra: impl IntoIterator<Item = Entry>) -> Self {
        Self { matrix: matrix_of(self.rows(), self.entries().chain(extra)), ..self }
    }

    /// With the mean of the right-hand side removed.
    pub fn balanced(self) -> Self {
        let mean = self.rhs.iter().sum::<f64>() / self.rows() as f64;
        self.with_rhs(|_, load| load - mean)
    }

    /// Both systems as one, uncoupled, with the rows of `other` last.
    pub fn beside(self, other: &Self) -> Self {
        assert_eq!(self.dimension, other.dimension);
        let first = self.rows();
        let moved = other.entries().map(|(row, column, a)| (first + row, first + column, a));
        Self {
            matrix: matrix_of(first + other.rows(), self.entries().chain(moved)),
            rhs: [&self.rhs[..], &other.rhs].concat(),
            coordinates: [&self.coordinates[..], &other.coordinates].concat(),
            dimension: self.dimension,
        }
    }

    /// The rows and columns of `rows`, in that order. The other unknowns are taken as 0.
    pub fn select(&self, rows: &[usize]) -> Self {
        let mut position = vec![None; self.rows()];
        rows.iter().enumerate().for_each(|(new, &old)| position[old] = Some(new));
        let entries = self.entries().filter_map(|(i, j, a)| Some((position[i]?, position[j]?, a)));
        let points = rows.iter().flat_map(|&row| self.point(row).into_iter().take(self.dimension));
        Self {
            matrix: matrix_of(rows.len(), entries),
            rhs: rows.iter().map(|&row| self.rhs[row]).collect(),
            coordinates: points.collect(),
            dimension: self.dimension,
        }
    }

    /// With the unknowns at which `fixed(point)` holds eliminated as 0.
    pub fn clamped(&self, fixed: impl Fn([f64; 3]) -> bool) -> Self {
        self.select(&(0..self.rows()).filter(|&row| !fixed(self.point(row))).collect::<Vec<_>>())
    }

    /// With the rows in a random order.
    pub fn shuffled(&self, seed: u64) -> Self {
        let mut order: Vec<usize> = (0..self.rows()).collect();
        order.shuffle(&mut StdRng::seed_from_u64(seed));
        self.select(&order)
    }

    /// With an identity row, its column kept, wherever `value(point)` prescribes one.
    pub fn with_identity_rows(self, value: impl Fn([f64; 3]) -> Option<f64>) -> Self {
        let values: Vec<_> = (0..self.rows()).map(|row| value(self.point(row))).collect();
        self.keeping(|row, column| row == column || values[row].is_none())
            .with_values(|row, _, old| if values[row].is_some() { 1.0 } else { old })
            .with_rhs(|row, load| values[row].unwrap_or(load))
    }

    /// With `penalty` added to the diagonal wherever `value(point)` prescribes a value.
    pub fn with_penalty(self, penalty: f64, value: impl Fn([f64; 3]) -> Option<f64>) -> Self {
        let values: Vec<_> = (0..self.rows()).map(|row| value(self.point(row))).collect();
        self.with_values(
            |i, j, old| if i == j && values[i].is_some() { old + penalty } else { old },
        )
        .with_rhs(|row, load| values[row].map_or(load, |value| penalty * value))
    }
}
