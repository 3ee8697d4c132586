//! Seeded properties over random meshes and matrices.

use auxamg::{CsrView, Points};
use auxamg_tests::meshes::random_problem;
use auxamg_tests::oracles::{direct_solution, relative_error, relative_residual};
use auxamg_tests::system::{System, spring};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::cpu;

/// The iterations to 1e-6 that any random mesh may take on default options.
const MOST_ITERATIONS: usize = 30;

fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 200,
        ..Default::default()
    }
}

/// Values that trip arithmetic, among ordinary ones.
fn awkward_value() -> impl Strategy<Value = f64> {
    let odd = [0.0, -0.0, 1.0, -1.0, 1e300, -1e300, 1e-300, 5e-324, 1e30, f64::MAX, f64::MIN];
    prop_oneof![3 => -2.0..2.0, 1 => select(odd.to_vec())]
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn random_meshes_converge_within_the_cap(unknowns in 30..9000usize, seed: u64) {
        let system = random_problem(unknowns, seed);
        let (x, report) = system.solve(cpu().tolerance(1e-6))?;
        prop_assert!(relative_residual(&system, &x) <= 1.01e-6);
        prop_assert!(report.iterations <= MOST_ITERATIONS, "{} with {}: {}", report, report.coarsening, report.reason);
    }

    #[test]
    fn random_networks_match_a_direct_solve(
        rows in 1..900usize,
        links in vec((any::<usize>(), any::<usize>(), -2.0..2.0f64), 0..1500),
        anchors in vec((any::<usize>(), -1.0..9.0f64), 0..40),
        with_points: bool,
    ) {
        let links = links.iter().filter(|(i, j, _)| i % rows != j % rows);
        let springs = links.flat_map(|&(i, j, power)| spring(i % rows, j % rows, 10f64.powf(power)));
        let anchors = anchors.iter().map(|&(i, power)| (i % rows, i % rows, 10f64.powf(power)));
        let mut system = System::from_entries(springs.chain(anchors), vec![0.0; rows]);
        // A load in the range of the matrix suits every floating part and empty row.
        let wave: Vec<f64> = (0..rows).map(|row| (row as f64).cos()).collect();
        let springs_only = system.clone().with_values(|i, j, a| if i == j { 0.0 } else { a });
        for (i, j, a) in springs_only.entries() {
            system.rhs[i] += a * (wave[j] - wave[i]);
        }
        if with_points {
            system = system.with_points(|row, _| [wave[row], (row % 17) as f64]);
        }
        let (x, report) = system.solve(cpu().tolerance(1e-11))?;
        prop_assert!(relative_error(&x, &direct_solution(&system)) < 1e-5, "{:?}", report);
        prop_assert!(report.iterations <= 35, "{}", report);
    }
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn any_small_symmetric_matrix_is_solved_or_refused(
        rows in 1..7usize,
        entries in vec((0..7usize, 0..7usize, awkward_value()), 0..12),
        diagonal in select(vec![0.0, 1.0, 6.0]),
        rhs in vec(awkward_value(), 7),
        points in vec(awkward_value(), 14),
    ) {
        let entries = entries.iter().flat_map(|&(i, j, a)| [(i % rows, j % rows, a), (j % rows, i % rows, a)]);
        let system = System::from_entries(entries.chain((0..rows).map(|i| (i, i, diagonal))), rhs[..rows].to_vec())
            .with_points(|row, _| [points[2 * row], points[2 * row + 1]]);
        if let Ok((x, report)) = system.solve(cpu()) {
            prop_assert!(x.iter().all(|value| value.is_finite()), "{:?}: {:?}", x, report);
            if report.adjustments.is_empty() && system.rhs.iter().any(|&load| load != 0.0) {
                // NaN is an overflow in the oracle's own products.
                let residual = relative_residual(&system, &x);
                prop_assert!(residual < 1e-7 || !residual.is_finite(), "{}: {:?}", residual, report);
            }
        }
    }

    #[test]
    fn arbitrary_arrays_are_accepted_only_if_well_formed(
        offsets in vec(-1..7i32, 0..5),
        columns in vec(-1..4i64, 0..6),
        values in vec(awkward_value(), 0..6),
        points in vec(awkward_value(), 0..5),
    ) {
        let matrix = CsrView::new(&offsets, &columns, &values);
        let rows = offsets.len().saturating_sub(1);
        let well_formed = offsets.is_sorted()
            && (offsets.first().unwrap_or(&0), *offsets.last().unwrap_or(&0)) == (&0, values.len() as i32)
            && columns.len() == values.len()
            && columns.iter().all(|column| (0..rows as i64).contains(column));
        prop_assert!(cpu().build(matrix).is_err() || well_formed);
        let with_points = cpu().points(Points::interleaved(&points, 1)).build(matrix);
        prop_assert!(with_points.is_err() || (well_formed && points.len() == rows));
    }
}
