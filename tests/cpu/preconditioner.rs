//! The cycle inside someone else's Krylov method.

use auxamg::gallery::Problem;
use auxamg::{Cycle, Error, Solver};
use auxamg_tests::assert_refused;
use auxamg_tests::cases::on_edge;
use auxamg_tests::meshes::Mesh;
use auxamg_tests::oracles::{bits, direct_solution, dot, multiply, norm, relative_error};
use auxamg_tests::system::System;

use crate::{cpu, every_method};

fn apply(solver: &mut Solver, cycle: Cycle, residual: &[f64]) -> Vec<f64> {
    // The output's old contents must not matter.
    let mut result = vec![f64::NAN; residual.len()];
    solver.precondition(residual, &mut result, cycle).unwrap();
    result
}

fn plus(u: &[f64], scale: f64, v: &[f64]) -> Vec<f64> {
    u.iter().zip(v).map(|(u, v)| u + scale * v).collect()
}

/// Conjugate gradients to 1e-9: the textbook's for the symmetric cycle, and flexible for the other.
fn conjugate_gradients(system: &System, solver: &mut Solver, cycle: Cycle) -> (Vec<f64>, usize) {
    let (mut x, mut residual) = (vec![0.0; system.rows()], system.rhs.clone());
    let mut direction = apply(solver, cycle, &residual);
    let mut product = dot(&residual, &direction);
    for iteration in 1..100 {
        let image = multiply(&system.matrix, &direction);
        let step = product / dot(&direction, &image);
        (x, residual) = (plus(&x, step, &direction), plus(&residual, -step, &image));
        if norm(&residual) <= 1e-9 * norm(&system.rhs) {
            return (x, iteration);
        }
        let preconditioned = apply(solver, cycle, &residual);
        let previous = std::mem::replace(&mut product, dot(&residual, &preconditioned));
        let numerator =
            if cycle == Cycle::K { -step * dot(&image, &preconditioned) } else { product };
        direction = plus(&preconditioned, numerator / previous, &direction);
    }
    panic!("no convergence with the {cycle} cycle");
}

#[test]
fn the_symmetric_cycle_is_linear_symmetric_and_positive() {
    for problem in [Problem::Disk, Problem::Cavity] {
        let system = System::gallery(problem, 25_000, 0);
        let u: Vec<f64> = (0..system.rows()).map(|row| ((row * row) as f64).sin()).collect();
        let v: Vec<f64> =
            (0..system.rows()).map(|row| u[row].abs() * system.point(row)[0]).collect();
        for options in every_method() {
            let solver = &mut system.build(options).unwrap();
            let rounding = if solver.hierarchy().precision == auxamg::Precision::Double {
                1e-12
            } else {
                1e-4
            };
            let [of_u, of_v, of_sum] =
                [&u, &v, &plus(&u, -0.03, &v)].map(|r| apply(solver, Cycle::Symmetric, r));
            assert!(relative_error(&of_sum, &plus(&of_u, -0.03, &of_v)) < rounding, "{options:?}");
            let energies = [dot(&u, &of_u), dot(&v, &of_v)];
            assert!(energies.iter().all(|&energy| energy > 0.0));
            let asymmetry =
                (dot(&u, &of_v) - dot(&v, &of_u)).abs() / (energies[0] * energies[1]).sqrt();
            assert!(asymmetry < rounding, "{asymmetry}: {options:?}");
        }
    }
}

#[test]
fn each_cycle_makes_its_kind_of_conjugate_gradients_converge_fast() {
    let floating = Mesh::gallery(Problem::Quasi, 8000, 0).stiffness(|_| 1.0);
    let disk = System::gallery(Problem::Disk, 8000, 0);
    let systems = [
        disk.clone().without_points(),
        disk.clone().with_values(|_, _, a| -1e30 * a),
        floating.clone().with_penalty(1e30, |point| on_edge(point).map(|_| 0.0)),
        floating.clone().with_identity_rows(|point| on_edge(point).map(|_| 0.0)),
        floating.balanced(),
        disk,
    ];
    for system in systems {
        let (mut solver, exact) = (system.build(cpu()).unwrap(), direct_solution(&system));
        for (cycle, most) in [(Cycle::Symmetric, 40), (Cycle::K, 32)] {
            let (x, iterations) = conjugate_gradients(&system, &mut solver, cycle);
            assert!(iterations <= most, "{iterations} iterations with the {cycle} cycle");
            assert!(relative_error(&x, &exact) < 1e-6);
        }
    }
}

#[test]
fn preconditioning_and_solving_do_not_disturb_each_other() {
    let system = System::gallery(Problem::Disk, 5000, 0);
    let solver = &mut system.build(cpu()).unwrap();
    for cycle in [Cycle::Symmetric, Cycle::K] {
        let first = apply(solver, cycle, &system.rhs);
        let solved = system.solve_on(solver).unwrap().0;
        assert!(bits(&solved) == bits(&system.solve(cpu()).unwrap().0));
        assert!(bits(&apply(solver, cycle, &system.rhs)) == bits(&first));
        assert_eq!(norm(&apply(solver, cycle, &vec![0.0; system.rows()])), 0.0);
        let result = solver.precondition(&system.rhs, &mut [0.0; 3], cycle);
        assert_refused!(result, Error::WrongLength { found: 3, .. }, "length");
    }
}
