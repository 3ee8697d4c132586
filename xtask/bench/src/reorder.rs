//! The reverse Cuthill-McKee order, which keeps each row's columns near the diagonal.

use nalgebra_sparse::CsrMatrix;

use crate::Result;
use crate::cases::System;

/// The same system with its unknowns in reverse Cuthill-McKee order.
pub fn reordered(system: &System) -> Result<System> {
    let order = reverse_cuthill_mckee(&system.matrix);
    let mut position = vec![0; order.len()];
    for (new, &old) in order.iter().enumerate() {
        position[old] = new;
    }
    let mut offsets = vec![0];
    let mut columns = Vec::with_capacity(system.matrix.nnz());
    let mut values = Vec::with_capacity(system.matrix.nnz());
    let mut entries = Vec::new();
    for row in order.iter().map(|&old| system.matrix.row(old)) {
        entries.extend(row.col_indices().iter().zip(row.values()).map(|(&j, &a)| (position[j], a)));
        entries.sort_unstable_by_key(|entry| entry.0);
        for (column, value) in entries.drain(..) {
            columns.push(column);
            values.push(value);
        }
        offsets.push(columns.len());
    }
    let permuted = |values: &[f64], width: usize| -> Vec<f64> {
        order.iter().flat_map(|old| &values[old * width..][..width]).copied().collect()
    };
    Ok(System {
        matrix: CsrMatrix::try_from_csr_data(order.len(), order.len(), offsets, columns, values)?,
        rhs: permuted(&system.rhs, 1),
        coordinates: system.coordinates.as_ref().map(|(values, d)| (permuted(values, *d), *d)),
    })
}

fn reverse_cuthill_mckee(matrix: &CsrMatrix<f64>) -> Vec<usize> {
    let (offsets, columns, _) = matrix.csr_data();
    let mut order = Vec::with_capacity(matrix.nrows());
    let mut seen = vec![false; matrix.nrows()];
    // Appends the rows that `root` reaches, breadth first and by rising degree.
    let search = |root: usize, order: &mut Vec<usize>, seen: &mut [bool]| {
        let mut next = order.len();
        seen[root] = true;
        order.push(root);
        while let Some(&row) = order.get(next) {
            let first = order.len();
            let neighbours = columns[offsets[row]..offsets[row + 1]].iter().copied();
            order.extend(neighbours.filter(|&other| !std::mem::replace(&mut seen[other], true)));
            order[first..].sort_by_key(|&other| offsets[other + 1] - offsets[other]);
            next += 1;
        }
    };
    for row in 0..matrix.nrows() {
        // A loop, because a nonsymmetric pattern need not lead back from the root to `row`.
        let mut restarts = 2;
        while !seen[row] {
            let (start, mut root) = (order.len(), row);
            // A search ends far from its root, so two of them find a root on the periphery.
            for _ in 0..std::mem::take(&mut restarts) {
                search(root, &mut order, &mut seen);
                root = order[order.len() - 1];
                order.drain(start..).for_each(|reached| seen[reached] = false);
            }
            search(root, &mut order, &mut seen);
        }
    }
    order.reverse();
    order
}

#[test]
fn scrambled_chains_become_tridiagonal_and_keep_their_solution() {
    let rows = 101;
    let place = |link: usize| (37 * link + 5) % rows;
    let mut entries = nalgebra_sparse::CooMatrix::new(rows, rows);
    for link in 0..rows {
        entries.push(place(link), place(link), 3.0 + link as f64);
        if link % 50 != 0 {
            entries.push(place(link), place(link - 1), -1.0);
            entries.push(place(link - 1), place(link), -1.0);
        }
    }
    // The solution doubles as the coordinates, so that it is permuted along.
    let x: Vec<f64> = (0..rows).map(|row| (row as f64).sin()).collect();
    let mut rhs = vec![0.0; rows];
    entries.triplet_iter().for_each(|(row, column, value)| rhs[row] += value * x[column]);
    let scrambled = System { matrix: (&entries).into(), rhs, coordinates: Some((x, 1)) };
    let system = reordered(&scrambled).unwrap();
    assert!(system.matrix.triplet_iter().all(|(row, column, _)| row.abs_diff(column) <= 1));
    assert!(system.relative_residual(&system.coordinates.as_ref().unwrap().0) < 1e-15);
    assert_eq!(system.relative_residual(&vec![0.0; rows]), 1.0);
}
