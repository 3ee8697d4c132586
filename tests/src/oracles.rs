//! What the solver's answers are checked against.

use std::collections::HashMap;
use std::hash::Hash;

use nalgebra::DVector;
use nalgebra_sparse::factorization::CscCholesky;
use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};

use crate::system::System;

pub fn dot(u: &[f64], v: &[f64]) -> f64 {
    u.iter().zip(v).map(|(a, b)| a * b).sum()
}

/// The 2-norm, at any scale.
pub fn norm(vector: &[f64]) -> f64 {
    vector.iter().fold(0.0, |norm, &x| x.hypot(norm))
}

/// `A x`.
pub fn multiply(matrix: &CsrMatrix<f64>, x: &[f64]) -> Vec<f64> {
    let mut product = vec![0.0; matrix.nrows()];
    matrix.triplet_iter().for_each(|(row, column, value)| product[row] += value * x[column]);
    product
}

/// `‖b − A x‖₂ / ‖b‖₂`.
pub fn relative_residual(system: &System, x: &[f64]) -> f64 {
    let image = multiply(&system.matrix, x);
    let residual: Vec<f64> = system.rhs.iter().zip(image).map(|(b, image)| b - image).collect();
    norm(&residual) / norm(&system.rhs)
}

/// The largest error over the largest exact value. Infinite if `x` holds a NaN.
pub fn relative_error(x: &[f64], exact: &[f64]) -> f64 {
    assert_eq!(x.len(), exact.len());
    let errors = x.iter().zip(exact).map(|(x, exact)| (x - exact).abs());
    let error = errors.map(|e| if e.is_nan() { f64::INFINITY } else { e }).fold(0.0, f64::max);
    let size = exact.iter().map(|value| value.abs()).fold(0.0, f64::max);
    if size == 0.0 { error } else { error / size }
}

/// The solution by sparse Cholesky. A row with no coupling prescribes its unknown (0 if it is
/// empty), each connected part may have either sign, and a singular part gets mean 0.
pub fn direct_solution(system: &System) -> Vec<f64> {
    let mut neighbours = vec![Vec::new(); system.rows()];
    let mut diagonal = vec![0.0; system.rows()];
    for (row, column, value) in system.entries().filter(|entry| entry.2 != 0.0) {
        if row == column { diagonal[row] = value } else { neighbours[row].push(column) }
    }
    let mut done: Vec<bool> = neighbours.iter().map(Vec::is_empty).collect();
    let prescribed = |row: usize| done[row] && diagonal[row] != 0.0;
    let mut x: Vec<f64> = (0..system.rows())
        .map(|row| if prescribed(row) { system.rhs[row] / diagonal[row] } else { 0.0 })
        .collect();
    let known = multiply(&system.matrix, &x);
    let reduced = system.clone().with_rhs(|row, load| load - known[row]);
    for first in 0..system.rows() {
        if std::mem::replace(&mut done[first], true) {
            continue;
        }
        // Breadth first, which also keeps the factor's fill low.
        let (mut part, mut next) = (vec![first], 0);
        while let Some(&row) = part.get(next) {
            part.extend(
                neighbours[row].iter().filter(|&&j| !std::mem::replace(&mut done[j], true)),
            );
            next += 1;
        }
        part.reverse();
        for (&row, value) in part.iter().zip(solve_connected(&reduced.select(&part))) {
            x[row] = value;
        }
    }
    x
}

fn solve_connected(part: &System) -> Vec<f64> {
    let diagonal = part.matrix.diagonal_as_csr().values().to_vec();
    let sums = multiply(&part.matrix, &vec![1.0; part.rows()]);
    let singular = sums.iter().zip(&diagonal).all(|(sum, a)| sum.abs() <= 1e-13 * a.abs());
    let sign = diagonal[0].signum();
    // A spring to the ground carries no force when the loads balance, so it only picks a solution.
    let grounded = part.clone().plus(singular.then_some((0, 0, diagonal[0])));
    let factor = CscCholesky::factor(&CscMatrix::from(&(grounded.matrix * sign)));
    let x =
        factor.expect("the part is definite").solve(&DVector::from_column_slice(&part.rhs)) * sign;
    let mean = if singular { x.mean() } else { 0.0 };
    x.iter().map(|value| value - mean).collect()
}

/// `PᵀA P` by sparse products, where `P` has a 1 at each row's aggregate.
pub fn triple_product(
    matrix: &CsrMatrix<f64>,
    aggregates: &[Option<u32>],
    coarse_rows: usize,
) -> CsrMatrix<f64> {
    let mut prolongation = CooMatrix::new(aggregates.len(), coarse_rows);
    for (row, aggregate) in aggregates.iter().enumerate() {
        aggregate.inspect(|&aggregate| prolongation.push(row, aggregate as usize, 1.0));
    }
    let prolongation = CsrMatrix::from(&prolongation);
    prolongation.transpose() * (matrix * &prolongation)
}

/// Labels renumbered in order of first appearance, so that equal partitions compare equal.
pub fn partition<T: Eq + Hash>(labels: impl IntoIterator<Item = T>) -> Vec<usize> {
    let mut numbers = HashMap::new();
    let renumber = |label| {
        let next = numbers.len();
        *numbers.entry(label).or_insert(next)
    };
    labels.into_iter().map(renumber).collect()
}

/// The bits of each value, for exact comparison.
pub fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}
