//! A heat step on a cube, of which each rank assembles only its own slab.
//!
//! `cargo build --release --features mpi --example slabs`
//! `mpirun -n 4 target/release/examples/slabs`

use auxamg::mpi::collective::SystemOperation;
use auxamg::mpi::traits::{Communicator, CommunicatorCollectives};
use auxamg::{CsrView, Solver};

/// Cells along each edge.
const SIDE: u64 = 48;

/// The temperature that the step is made to reach.
fn exact([x, y, z]: [f64; 3]) -> f64 {
    1.0 + (0.1 * x).sin() * (0.2 * y).cos() + 0.02 * z
}

fn position(cell: u64) -> [u64; 3] {
    [cell % SIDE, cell / SIDE % SIDE, cell / (SIDE * SIDE)]
}

fn centre(cell: u64) -> [f64; 3] {
    position(cell).map(|at| at as f64 + 0.5)
}

fn main() -> auxamg::Result<()> {
    let universe = auxamg::mpi::initialize().expect("MPI starts once");
    let world = universe.world();
    let (rank, ranks) = (world.rank() as u64, world.size() as u64);
    let first_cell = |rank: u64| SIDE * rank / ranks * SIDE * SIDE;
    let cells = first_cell(rank)..first_cell(rank + 1);

    // Rows are this rank's cells, and columns are numbered over the whole cube.
    let assemble = |capacity: f64| {
        let (mut offsets, mut columns, mut values, mut b) =
            (vec![0], Vec::new(), Vec::new(), Vec::new());
        for cell in cells.clone() {
            let mut row = Vec::new();
            for (at, stride) in position(cell).into_iter().zip([1, SIDE, SIDE * SIDE]) {
                row.extend((at > 0).then(|| (cell - stride, -1.0)));
                row.extend((at + 1 < SIDE).then_some((cell + stride, -1.0)));
            }
            row.push((cell, capacity + row.len() as f64));
            row.sort_by_key(|&(column, _)| column);
            b.push(row.iter().map(|&(column, value)| value * exact(centre(column))).sum::<f64>());
            columns.extend(row.iter().map(|&(column, _)| column));
            values.extend(row.iter().map(|&(_, value)| value));
            offsets.push(columns.len());
        }
        (offsets, columns, values, b)
    };
    let points = Vec::from_iter(cells.clone().map(centre));
    let (offsets, columns, values, _) = assemble(1.0);
    let mut solver = Solver::builder()
        .points(&points)
        .build_on_ranks(&world, CsrView::new(&offsets, &columns, &values))?;

    // A longer time step changes the values, and not the pattern.
    let (.., values, b) = assemble(1e-3);
    solver.update_values(CsrView::new(&offsets, &columns, &values))?;
    let mut u = vec![0.0; points.len()];
    let report = solver.solve(&b, &mut u)?;

    let own_error =
        u.iter().zip(&points).map(|(u, &point)| (u - exact(point)).abs()).fold(0.0, f64::max);
    let mut error = 0.0;
    world.all_reduce_into(&own_error, &mut error, SystemOperation::max());
    if rank == 0 {
        println!("{}\n{report}", solver.hierarchy());
        println!("largest error on {ranks} ranks: {error:.1e}");
    }
    assert!(error < 1e-5);
    Ok(())
}
