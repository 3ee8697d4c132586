//! Steps the heat equation on a plate whose matrix, points and temperatures stay on the GPU.
//!
//! Run it with `cargo run --release --features cuda --example device_resident`.

use auxamg::cust::memory::{CopyDestination, DeviceBuffer};
use auxamg::{CsrView, Points, Solver, cust};

/// The cells along each side of the insulated plate.
const SIDE: usize = 96;

/// Diffusivity times time step, over the square of a cell's width.
const COUPLING: f64 = 50.0;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let _context = cust::quick_init()?;

    // A simulation would assemble these with its own kernels. Here they are uploaded once.
    let (mut offsets, mut columns, mut values) = (vec![0u32], Vec::new(), Vec::new());
    let (mut points, mut heat) = (Vec::new(), Vec::new());
    for cell in 0..SIDE * SIDE {
        let (x, y) = (cell % SIDE, cell / SIDE);
        let around = [(x.wrapping_sub(1), y), (x + 1, y), (x, y.wrapping_sub(1)), (x, y + 1)];
        let mut diagonal = 1.0;
        for (x, y) in around.into_iter().filter(|&(x, y)| x < SIDE && y < SIDE) {
            columns.push((x + SIDE * y) as u32);
            values.push(-COUPLING);
            diagonal += COUPLING;
        }
        columns.push(cell as u32);
        values.push(diagonal);
        offsets.push(columns.len() as u32);
        points.extend([x as f64, y as f64]);
        heat.push(if x < SIDE / 8 { 100.0 } else { 0.0 });
    }
    let (offsets, columns) =
        (DeviceBuffer::from_slice(&offsets)?, DeviceBuffer::from_slice(&columns)?);
    let (values, points) = (DeviceBuffer::from_slice(&values)?, DeviceBuffer::from_slice(&points)?);
    let (mut old, mut new) = (DeviceBuffer::from_slice(&heat)?, DeviceBuffer::from_slice(&heat)?);

    let mut solver = Solver::builder()
        .points(Points::on_device(&points, 2))
        .build(CsrView::on_device(&offsets, &columns, &values))?;
    for step in 1..=3 {
        let report = solver.solve_on_device(&old, &mut new)?;
        println!("step {step}: {report}");
        std::mem::swap(&mut old, &mut new);
    }

    let before: f64 = heat.iter().sum();
    old.copy_to(&mut heat)?;
    let after: f64 = heat.iter().sum();
    println!("the plate held {before:.1} units of heat, and holds {after:.1}");
    assert!((after - before).abs() < 1e-6 * before, "an insulated plate keeps its heat");
    Ok(())
}
