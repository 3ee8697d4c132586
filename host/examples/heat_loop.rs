//! A time loop on one setup: a hot spot spreads in an insulated plate whose conductivity rises with
//! its temperature, so the matrix gets new values at every step.
//!
//! `cargo run --release --example heat_loop`

use auxamg::{CsrView, Solver};

const SIDE: usize = 128;
const WIDTH: f64 = 1.0 / SIDE as f64;
const TIME_STEP: f64 = 1e-3;

fn neighbours(cell: usize) -> impl Iterator<Item = usize> {
    let (x, y) = (cell % SIDE, cell / SIDE);
    let around = [(x.wrapping_sub(1), y), (x + 1, y), (x, y.wrapping_sub(1)), (x, y + 1)];
    around.into_iter().filter(|&(x, y)| x < SIDE && y < SIDE).map(|(x, y)| x + SIDE * y)
}

/// One implicit finite-volume step. Each row holds its neighbours, and then its diagonal.
fn assemble(temperature: &[f64], values: &mut Vec<f64>) {
    values.clear();
    for cell in 0..temperature.len() {
        let mut diagonal = 1.0;
        for other in neighbours(cell) {
            let conductivity = 1.0 + (temperature[cell] + temperature[other]) / 20.0;
            let coupling = conductivity * TIME_STEP / (WIDTH * WIDTH);
            values.push(-coupling);
            diagonal += coupling;
        }
        values.push(diagonal);
    }
}

fn main() -> auxamg::Result<()> {
    let (mut offsets, mut columns, mut points) = (vec![0], Vec::new(), Vec::new());
    for cell in 0..SIDE * SIDE {
        columns.extend(neighbours(cell).chain([cell]));
        offsets.push(columns.len());
        points.push([cell % SIDE, cell / SIDE].map(|index| (index as f64 + 0.5) * WIDTH));
    }
    let hot_spot = |&[x, y]: &[f64; 2]| if (x - 0.3).hypot(y - 0.4) < 0.1 { 100.0 } else { 0.0 };
    let mut temperature: Vec<f64> = points.iter().map(hot_spot).collect();
    let heat: f64 = temperature.iter().sum();

    let mut values = Vec::new();
    assemble(&temperature, &mut values);
    let mut solver =
        Solver::builder().points(&points).build(CsrView::new(&offsets, &columns, &values))?;
    for step in 1..=10 {
        // The old temperature is both the right-hand side and the initial guess.
        let old = temperature.clone();
        let report = solver.solve(&old, &mut temperature)?;
        let peak = temperature.iter().copied().fold(0.0, f64::max);
        println!("step {step:2}: peak {peak:5.1} after {} iterations", report.iterations);

        assemble(&temperature, &mut values);
        solver.update_values(CsrView::new(&offsets, &columns, &values))?;
    }
    assert!((temperature.iter().sum::<f64>() / heat - 1.0).abs() < 1e-6, "no heat is lost");
    Ok(())
}
