//! Asymmetry is found, whatever symmetries the matrix has.

use auxamg::{Adjustment, Coarsening, Krylov};
use auxamg_tests::flows::{manufactured, turning_flow};
use auxamg_tests::meshes::lattice;
use auxamg_tests::oracles::{bits, relative_residual};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::cpu;

/// The image of a lattice's row under one of the square's eight mirrors and rotations.
fn image(row: usize, side: usize, symmetry: usize) -> usize {
    let flip = |at: usize, bit: usize| if symmetry & bit == 0 { at } else { side - 1 - at };
    let (x, y) = (flip(row % side, 1), flip(row / side, 2));
    if symmetry & 4 == 0 { x + side * y } else { y + side * x }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 300,
        rng_seed: RngSeed::Fixed(10),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_change_that_is_repeated_by_mirrors_and_rotations_is_found(
        side in 4..17usize,
        symmetry in 1..8usize,
        edge in any::<usize>(),
        has_points in any::<bool>(),
        change in prop::sample::select(vec![0.5, 0.25, 0.01]),
    ) {
        let plain = lattice([side; 2], [1.0; 2]);
        let edges = Vec::from_iter(plain.entries().filter(|(i, j, _)| i != j));
        let (i, j, _) = edges[edge % edges.len()];
        let next = |&(i, j): &(usize, usize)| Some((image(i, side, symmetry), image(j, side, symmetry)));
        let orbit = Vec::from_iter(std::iter::successors(Some((i, j)), next).take(4));
        let system = plain.with_values(|i, j, a| if orbit.contains(&(i, j)) { a + change } else { a });
        let system = if has_points { system } else { system.without_points() };
        let is_symmetric = system.matrix == system.matrix.transpose();

        let (x, report) = system.solve(cpu()).unwrap();
        let was_found = report.krylov == Krylov::Gcr || report.adjustments.contains(&Adjustment::RowsRescaled);
        prop_assert_eq!(was_found, !is_symmetric);
        prop_assert!(relative_residual(&system, &x) <= 1.01e-8);
    }
}

#[test]
fn a_flow_around_any_one_square_is_found() {
    // It leaves all row and column sums as they were, and anything else that is linear in the rows.
    let plain = lattice([8; 2], [1.0; 2]);
    for corner in (0..56).filter(|corner| corner % 8 < 7) {
        let round = [corner, corner + 1, corner + 9, corner + 8, corner];
        let along = |i, j| f64::from(round.windows(2).any(|edge| edge == [i, j]));
        let system = plain.clone().with_values(|i, j, a| a + 0.25 * (along(i, j) - along(j, i)));
        assert_eq!(system.build(cpu()).unwrap().hierarchy().krylov, Krylov::Gcr, "at {corner}");
    }
}

#[test]
fn flows_and_scaled_rows_give_the_same_bits_on_any_number_of_threads() {
    let scaled = lattice([260, 250], [1.0; 2]).with_values(|row, _, a| a * (1 + row % 7) as f64);
    for system in [turning_flow(260, 5.0), scaled].map(manufactured) {
        let solve =
            |threads| system.solve(cpu().coarsening(Coarsening::Pairs).threads(threads)).unwrap().0;
        let alone = solve(1);
        assert!(relative_residual(&system, &alone) <= 1.01e-8);
        assert!([2, 5].iter().all(|&threads| bits(&solve(threads)) == bits(&alone)));
    }
}
