//! Each kind of system is recognised and solved on ranks as it is in one process.

use auxamg::gallery::Problem;
use auxamg::{
    Adjustment, Builder, Coarsening, Krylov, Points, Precision, Report, Smoother, internals,
};
use auxamg_tests::cases::on_edge;
use auxamg_tests::flows::{chosen_solution, manufactured, turning_flow};
use auxamg_tests::meshes::{Mesh, graph, lattice, random_problem};
use auxamg_tests::oracles::{direct_solution, relative_error, relative_residual};
use auxamg_tests::solids::on_wall;
use auxamg_tests::system::System;

use super::{Deal, UNKNOWNS, clean, floating, rough};
use crate::cpu;

/// Both find the same in the system and reach the same solution, in about as many iterations.
#[track_caller]
fn assert_as_alone_on(deal: &Deal, system: &System, options: Builder<'_>) -> Report {
    let options = options.tolerance(1e-9);
    let (expected, alone) = system.solve(options).unwrap();
    let (x, report) = deal.solve(system, options).unwrap_or_else(|error| panic!("{error}"));
    let error = relative_error(&x, &expected);
    assert!(error < 1e-5, "off by {error:.1e}: {report:?}");
    assert_eq!((report.krylov, &report.adjustments), (alone.krylov, &alone.adjustments));
    assert!(
        2 * report.iterations <= 3 * alone.iterations + 6,
        "{} alone: {report:?}",
        alone.iterations
    );
    report
}

#[track_caller]
fn assert_as_alone(system: &System, options: Builder<'_>) -> Report {
    assert_as_alone_on(&Deal::boxes(system, 2).with_empty_ranks(), system, options);
    assert_as_alone_on(&Deal::boxes(system, 7), system, options)
}

fn sheet() -> System {
    Mesh::plate(50, 50, 0.2, 1).elasticity(0.3, |_| 1.0)
}

#[test]
fn diffusion_matches_a_direct_solve_on_any_number_of_ranks() {
    let system = clean();
    let exact = direct_solution(&system);
    for ranks in [1, 2, 3, 8, 64] {
        let (x, report) = Deal::boxes(&system, ranks).solve(&system, cpu()).unwrap();
        assert!(
            relative_error(&x, &exact) < 1e-7 && report.iterations <= 28,
            "{ranks}: {report:?}"
        );
        assert!((relative_residual(&system, &x) / report.relative_residual - 1.0).abs() < 1e-3);
    }
}

#[test]
fn every_method_works_with_and_without_fusions() {
    let system = System::gallery(Problem::Cube, UNKNOWNS, 2);
    let deal = Deal::boxes(&system, 3);
    for options in crate::every_method() {
        let fused = deal.solve(&system, options).unwrap();
        let plain = deal.solve(&system, internals::without_fusions(options)).unwrap();
        assert!(relative_residual(&system, &fused.0) <= 1e-8);
        assert!(
            (fused.1.history[4] / plain.1.history[4] - 1.0).abs() < 1e-3,
            "{fused:?} {plain:?}"
        );
        assert_ne!(fused.1.coarsening, Coarsening::Grid);
    }
}

#[test]
fn graded_anisotropic_and_jumping_meshes_need_few_more_iterations() {
    for problem in [Problem::Graded, Problem::Layers, Problem::Jumps, Problem::Cavity] {
        assert_as_alone(&System::gallery(problem, UNKNOWNS, 1), cpu());
    }
    let system = clean();
    assert_as_alone_on(&Deal::boxes(&system, 5), &system.without_points(), cpu());
}

#[test]
fn random_problems_match_a_direct_solve_however_they_are_dealt() {
    for seed in 0..24 {
        let system = random_problem(40 + 60 * seed as usize, seed);
        let ranks = 2 + seed as usize % 5;
        let deal = match seed % 3 {
            0 => Deal::runs(&system, ranks).with_empty_ranks(),
            1 => Deal::by(&system, ranks, |row| row % ranks),
            _ => Deal::by(&system, ranks, |row| row.min(ranks - 1)),
        };
        let (x, report) =
            deal.solve(&system, cpu()).unwrap_or_else(|error| panic!("{seed}: {error}"));
        assert!(relative_error(&x, &direct_solution(&system)) < 1e-4, "{seed}: {report:?}");
    }
}

#[test]
fn systems_with_fewer_rows_than_ranks_or_no_coupling_are_solved() {
    let diagonal = System::from_entries((0..9).map(|row| (row, row, 2.0)), vec![1.0; 9]);
    for system in [graph(3, 1.0, [(0, 1), (1, 2)]), diagonal, System::from_entries([], Vec::new())]
    {
        let (x, _) = Deal::runs(&system, 4).solve(&system, cpu()).unwrap();
        assert!(relative_error(&x, &direct_solution(&system)) < 1e-7);
    }
}

#[test]
fn flows_are_solved_by_gcr_with_either_smoother() {
    for smoother in [Smoother::Point, Smoother::Block] {
        let report =
            assert_as_alone(&manufactured(turning_flow(70, 20.0)), cpu().smoother(smoother));
        assert_eq!(report.krylov, Krylov::Gcr);
    }
    assert_as_alone(
        &System::gallery(Problem::Transport, UNKNOWNS, 1),
        cpu().precision(Precision::Double),
    );
}

#[test]
fn an_asymmetry_or_a_one_way_coupling_only_between_ranks_is_seen() {
    let plain = lattice([60; 2], [1.0; 2]);
    let deal = Deal::runs(&plain, 2);
    let one_way = (1800..1830).flat_map(|row| [(row, row, 0.5), (row, row - 125, -0.5)]);
    let unequal = (1800..1830).flat_map(|row| [(row, row, 0.5), (row, row - 60, -0.5)]);
    for system in [plain.clone().plus(one_way), plain.plus(unequal)] {
        assert_eq!(assert_as_alone_on(&deal, &manufactured(system), cpu()).krylov, Krylov::Gcr);
    }
}

#[test]
fn identity_and_penalty_rows_may_lie_on_other_ranks_than_their_neighbours() {
    let systems = [
        floating().with_identity_rows(on_edge),
        floating().with_penalty(1e10, on_edge),
        floating().with_penalty(1e30, on_edge),
    ];
    for system in systems {
        assert_as_alone(&system, cpu());
        let apart = Deal::by(&system, 2, |row| usize::from(on_edge(system.point(row)).is_some()));
        assert_as_alone_on(&apart, &system.with_values(|_, _, a| -a), cpu());
    }
}

#[test]
fn floating_parts_may_span_ranks_or_lie_within_one() {
    let body = floating().balanced();
    let island = graph(9, 0.0, (1..9).map(|row| (row - 1, row)))
        .with_points(|row, _| [1e-3 * row as f64; 2])
        .balanced();
    let system =
        body.clone().beside(&clean()).beside(&island).beside(&body.with_rhs(|_, b| -3.0 * b));
    assert_eq!(assert_as_alone(&system, cpu()).adjustments, [Adjustment::FloatingParts(3)]);
    // A rank's stripes meet only on the other rank.
    let system = floating().balanced();
    assert_as_alone_on(&Deal::by(&system, 2, |row| row / 710 % 2), &system, cpu());
}

#[test]
fn rounded_row_sums_count_as_zero_over_all_ranks() {
    let rounded = floating()
        .balanced()
        .with_values(|i, j, a| if i == j { a * (1.0 - 5e-8 * rough(i, 2.0)) } else { a });
    assert!(assert_as_alone(&rounded, cpu()).stored_relative_residual.is_some());
}

#[test]
fn scalings_of_rows_signs_and_unknowns_are_undone_across_ranks() {
    let sign = |row: usize| rough(row, 2.0).ln().signum();
    let held = floating().with_penalty(1e9, on_edge);
    let scaled = [
        (
            clean().with_values(|row, _, a| sign(row) * rough(row, 50.0) * a),
            Adjustment::RowsRescaled,
        ),
        (held.with_values(|row, _, a| rough(row, 5.0) * a), Adjustment::RowsRescaled),
        (clean().with_values(|i, j, a| sign(i) * a * sign(j)), Adjustment::SignsFlipped),
        (
            clean().with_values(|i, j, a| rough(i, 10.0) * a * rough(j, 10.0)),
            Adjustment::NearNullEstimated,
        ),
    ];
    for (system, adjustment) in scaled {
        let report = assert_as_alone(&manufactured(system), cpu());
        assert!(
            report.krylov == Krylov::Cg && report.adjustments.contains(&adjustment),
            "{report:?}"
        );
    }
    let weighted = floating().balanced().with_values(|row, _, a| rough(row, 5.0) * a);
    assert_as_alone(&weighted.with_rhs(|row, b| rough(row, 5.0) * b), cpu());
}

#[test]
fn ranks_agree_on_signs_that_weak_couplings_dispute() {
    // Two sheets, tied at each point by a faint coupling of either sign.
    let (sheet, half) = (lattice([50; 2], [1.0; 2]), 2500);
    let sign = |row: usize| rough(row, 2.0).ln().signum();
    let ties = (0..half).flat_map(|row| {
        let (other, tie) = (row + half, 1e-4 * sign(7 * row + 3));
        [(row, other, tie), (other, row, tie), (row, row, 1e-4), (other, other, 1e-4)]
    });
    let both = sheet.clone().beside(&sheet).plus(ties).without_points();
    let system = manufactured(both.with_values(|i, j, a| sign(i) * a * sign(j)));
    let deal = Deal::by(&system, 5, |row| row % half / 500);
    assert_eq!(assert_as_alone_on(&deal, &system, cpu()).adjustments, [Adjustment::SignsFlipped]);
}

#[test]
fn each_rank_gives_its_part_of_a_near_null_vector() {
    let system = manufactured(clean().with_values(|i, j, a| rough(i, 10.0) * a * rough(j, 10.0)));
    let deal = Deal::boxes(&system, 3).with_empty_ranks();
    let outcomes = deal.run(&system, |rank, part| {
        let vector =
            Vec::from_iter(deal.0[rank.number()].iter().map(|&row| 1.0 / rough(row, 10.0)));
        let options = if vector.is_empty() { cpu() } else { cpu().near_null(&vector) };
        part.solve_on(&mut part.build(options.tolerance(1e-10), rank)?)
    });
    let (x, report) = deal.outcome(outcomes).unwrap();
    assert!(relative_error(&x, &chosen_solution(system.rows())) < 1e-6 && report.iterations < 35);
    assert_eq!(report.adjustments, [Adjustment::NearNullGiven]);
}

#[test]
fn constraint_rows_hold_within_ranks_and_across_them() {
    let (plain, extra) = (lattice([60; 2], [1.0; 2]), 3600);
    let hanging = (0..50).flat_map(|k| {
        [(extra + k, extra + k, 1.0), (extra + k, 70 * k, -0.5), (extra + k, 70 * k + 1, -0.5)]
    });
    let entries = plain.entries().chain(hanging);
    let system = manufactured(System::from_entries(entries, vec![0.0; extra + 50]));
    let beside = |row: usize| if row < extra { row } else { 70 * (row - extra) };
    assert_as_alone_on(&Deal::by(&system, 3, |row| beside(row) / 1200), &system, cpu());
    let (x, _) = Deal::runs(&system, 3).solve(&system, cpu().tolerance(1e-11)).unwrap();
    assert!(relative_error(&x, &chosen_solution(system.rows())) < 1e-6);
}

#[test]
fn solids_are_solved_held_or_free() {
    let block = Mesh::gallery(Problem::Cube, UNKNOWNS, 1).elasticity(0.3, |_| 1.0);
    for body in [sheet(), block] {
        let held = assert_as_alone(&body.clamped(on_wall), cpu());
        assert_eq!(held.adjustments, [Adjustment::Elasticity(body.dimension)]);
        assert!(
            assert_as_alone(&manufactured(body), cpu())
                .adjustments
                .contains(&Adjustment::FloatingParts(1))
        );
    }
    let wall = |point: [f64; 3]| on_wall(point).then_some(1e-3);
    assert_as_alone(&sheet().with_identity_rows(wall), cpu());
    assert_as_alone(&sheet().with_penalty(1e10, wall), cpu().precision(Precision::Double));
}

#[test]
fn a_rank_may_give_its_nodes_in_any_layout() {
    let system = sheet().clamped(on_wall);
    let (interleaved, exact) =
        (Deal::boxes(&system, 3).with_empty_ranks(), direct_solution(&system));
    let mut by_component = interleaved.clone();
    by_component.0.iter_mut().for_each(|rows| rows.sort_by_key(|row| row % 2));
    for deal in [interleaved, by_component] {
        let outcomes = deal.run(&system, |rank, part| {
            let nodes = deal.0[rank.number()].iter().filter(|&row| row % 2 == 0);
            let points =
                Vec::from_iter(nodes.flat_map(|&row| system.point(row).into_iter().take(2)));
            let options = cpu().points(Points::interleaved(&points, 2));
            let mut solver = internals::build_on_thread(options, rank, part.view())?;
            let fields = solver.nodes()?.unwrap().into_iter().map(|(_, field)| field as usize);
            assert!(fields.eq(deal.0[rank.number()].iter().map(|row| row % 2)));
            part.solve_on(&mut solver)
        });
        let (x, report) = deal.outcome(outcomes).unwrap();
        assert!(relative_error(&x, &exact) < 1e-6 && report.iterations < 45, "{report:?}");
        assert_eq!(report.adjustments, [Adjustment::Elasticity(2)]);
    }
    // With a point for each row, a border may even run through a node.
    assert_as_alone_on(&Deal::by(&system, 2, |row| usize::from(row > 2500)), &system, cpu());
    let deal = Deal::boxes(&system, 3);
    let report = assert_as_alone_on(&deal, &system.without_points(), cpu().block_size(2));
    assert_eq!(report.adjustments, [Adjustment::Fields(2)]);
}
