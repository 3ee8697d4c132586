//! What the solver's answers are checked against.

use std::collections::{HashMap, VecDeque};
use std::hash::Hash;

use nalgebra_sparse::{CooMatrix, CsrMatrix};

use crate::system::System;

pub fn dot(u: &[f64], v: &[f64]) -> f64 {
    let (mut sum, mut index, len) = (0.0, 0, u.len().min(v.len()));
    // Most of a direct solve is spent here, and an iterator is slow in a test build.
    while index < len {
        sum += u[index] * v[index];
        index += 1;
    }
    sum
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

/// The solution by Gaussian elimination. A row with no coupling prescribes its unknown (0 if it is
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
        // Reversed breadth-first order keeps the envelope narrow, if hubs wait and come last.
        let is_hub = |row: usize| neighbours[row].len() > 200;
        let (mut part, mut queue, mut hubs) = (Vec::new(), VecDeque::from([first]), Vec::new());
        while let Some(row) = queue.pop_front().or_else(|| hubs.pop()) {
            part.push(row);
            let unseen =
                neighbours[row].iter().filter(|&&j| !std::mem::replace(&mut done[j], true));
            for &other in unseen.take(if is_hub(row) { 1 } else { usize::MAX }) {
                if is_hub(other) { hubs.push(other) } else { queue.push_back(other) }
            }
            if neighbours[row].iter().any(|&j| !done[j]) {
                hubs.extend(part.pop());
            }
        }
        part.reverse();
        part.sort_by_key(|&row| is_hub(row));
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
    // A spring to the ground carries no force when the loads balance, so it only picks a solution.
    let x = eliminate(&part.clone().plus(singular.then_some((0, 0, diagonal[0]))));
    let mean = if singular { x.iter().sum::<f64>() / x.len() as f64 } else { 0.0 };
    x.iter().map(|value| value - mean).collect()
}

/// Solves by `A = L D Lᵀ`, with each row of `L` stored from its first nonzero on.
fn eliminate(system: &System) -> Vec<f64> {
    let (mut lower, mut pivots, mut x) = (Vec::<Vec<f64>>::new(), Vec::new(), system.rhs.clone());
    for (i, entries) in system.matrix.row_iter().enumerate() {
        let first = entries.col_indices()[0];
        let mut row = vec![0.0; i + 1 - first];
        for (&j, &value) in entries.col_indices().iter().zip(entries.values()).filter(|e| *e.0 <= i)
        {
            row[j - first] = value;
        }
        for j in first..i {
            let shared = lower[j].len().min(j - first);
            row[j - first] -= dot(&row[j - first - shared..], &lower[j][lower[j].len() - shared..]);
        }
        let diagonal = row.pop().unwrap();
        let multipliers: Vec<f64> = row.iter().zip(&pivots[first..]).map(|(a, d)| a / d).collect();
        pivots.push(diagonal - dot(&row, &multipliers));
        x[i] -= dot(&multipliers, &x[first..]);
        lower.push(multipliers);
    }
    x.iter_mut().zip(pivots).for_each(|(x, pivot)| *x /= pivot);
    for (i, multipliers) in lower.iter().enumerate().rev() {
        let known = x[i];
        x[i - multipliers.len()..].iter_mut().zip(multipliers).for_each(|(x, l)| *x -= l * known);
    }
    x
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
