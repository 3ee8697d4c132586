//! New values on the same pattern.

use auxamg::Error;
use auxamg_tests::assert_refused;
use auxamg_tests::meshes::lattice;
use auxamg_tests::oracles::{bits, direct_solution, relative_error};
use auxamg_tests::system::{System, spring};

use crate::{every_method, gpu, on_stand_in};

/// A lattice with wavy extra stiffness, and far links that are stored zeros at strength 0.
fn stiffened(strength: f64, with_links: bool) -> System {
    let base = lattice([33, 29], [1.0; 2]);
    let edges: Vec<_> = base.entries().filter(|(i, j, _)| i < j).collect();
    let waves = edges.into_iter().map(|(i, j, _)| (i, j, 1.0 + (0.01 * i as f64).sin()));
    let links = (0..20).filter(|_| with_links).map(|i| (7 * i, 950 - 11 * i, 0.2));
    base.plus(waves.chain(links).flat_map(|(i, j, size)| spring(i, j, strength * size)))
}

#[test]
fn an_update_keeps_the_aggregates_and_can_be_undone_to_the_bit() {
    let (before, after) = (stiffened(0.0, false), stiffened(3.0, false));
    let exact = direct_solution(&after);
    for options in every_method() {
        let mut solver = before.build(options).unwrap();
        let (first, labels) =
            (before.solve_on(&mut solver).unwrap().0, solver.aggregates(1).unwrap());
        solver.update_values(&after.matrix).unwrap();
        let (x, report) = after.solve_on(&mut solver).unwrap();
        assert!(relative_error(&x, &exact) < 1e-6 && report.iterations <= 25, "{report}");
        assert!(solver.aggregates(1).unwrap() == labels);
        solver.update_values(&before.matrix).unwrap();
        assert!(bits(&before.solve_on(&mut solver).unwrap().0) == bits(&first), "{options:?}");
    }
}

#[test]
fn stored_zeros_may_become_couplings() {
    let after = stiffened(1.0, true);
    for options in crate::COARSENINGS.map(|coarsening| gpu().coarsening(coarsening)) {
        let mut solver = stiffened(0.0, true).build(options).unwrap();
        solver.update_values(&after.matrix).unwrap();
        let (x, _) = after.solve_on(&mut solver).unwrap();
        assert!(relative_error(&x, &direct_solution(&after)) < 1e-6, "{options:?}");
    }
}

#[test]
fn a_refused_update_leaves_the_old_system_in_place() {
    let system = stiffened(1.0, false);
    let mut solver = system.build(gpu()).unwrap();
    let first = system.solve_on(&mut solver).unwrap().0;
    let poisoned =
        system.clone().with_values(|i, j, a| if (i, j) == (5, 5) { f64::NAN } else { a });
    assert_refused!(solver.update_values(&poisoned.matrix), Error::NotFinite { row: 5, .. }, "NaN");
    let linked = stiffened(1.0, true);
    assert_refused!(solver.update_values(&linked.matrix), Error::PatternChanged { .. }, "pattern");
    assert!(bits(&system.solve_on(&mut solver).unwrap().0) == bits(&first));
}

#[test]
fn updates_and_solves_hold_no_more_memory_and_colour_nothing_again() {
    on_stand_in(|stand_in| {
        let mut solver = stiffened(0.0, false).build(gpu().tolerance(1e-3)).unwrap();
        let mut step = |time: u32| {
            let system = stiffened(time.into(), false);
            solver.update_values(&system.matrix).unwrap();
            system.solve_on(&mut solver).unwrap();
            (stand_in.counts().live_bytes, solver.hierarchy().memory_bytes as u64)
        };
        let (held, reported) = step(1);
        assert_eq!(held, reported);
        stand_in.reset_counts();
        assert!((2..8).all(|time| step(time) == (held, held)));
        let counts = stand_in.counts();
        assert!(counts.entry_points().contains("store_row_f32"));
        assert!(!counts.entry_points().contains("colour_vertex"));
    });
}
