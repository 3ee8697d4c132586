//! faer's conjugate gradients, with one multigrid cycle as the preconditioner.
//!
//! `cargo run --release --example faer_cg --features faer`

use auxamg::{FaerPreconditioner, Solver};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::matrix_free::conjugate_gradient::{
    CgParams, conjugate_gradient, conjugate_gradient_scratch,
};
use faer::sparse::{SparseColMat, Triplet};
use faer::{Mat, Par};

const SIDE: usize = 150;
const UNKNOWNS: usize = SIDE * SIDE;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The five-point Laplacian.
    let (mut entries, mut points) = (Vec::new(), Vec::new());
    for row in 0..UNKNOWNS {
        points.push([(row % SIDE) as f64, (row / SIDE) as f64]);
        entries.push(Triplet::new(row, row, 4.0));
        for (position, stride) in [(row % SIDE, 1), (row / SIDE, SIDE)] {
            if position > 0 {
                entries.push(Triplet::new(row, row - stride, -1.0));
                entries.push(Triplet::new(row - stride, row, -1.0));
            }
        }
    }
    let matrix = SparseColMat::<usize, f64>::try_new_from_triplets(UNKNOWNS, UNKNOWNS, &entries)?;
    let (b, mut x) = (Mat::<f64>::ones(UNKNOWNS, 1), Mat::<f64>::zeros(UNKNOWNS, 1));

    let mut solver = Solver::builder().points(&points).build(&matrix)?;
    let preconditioner = FaerPreconditioner::new(&mut solver);
    let mut memory =
        MemBuffer::new(conjugate_gradient_scratch(&preconditioner, matrix.as_ref(), 1, Par::Seq));
    let outcome = conjugate_gradient(
        x.as_mut(),
        &preconditioner,
        matrix.as_ref(),
        b.as_ref(),
        CgParams { rel_tolerance: 1e-8, max_iters: 50, ..Default::default() },
        |_| {},
        Par::Seq,
        MemStack::new(&mut memory),
    );
    // A fault in the preconditioner explains a failed solve, so ask for it first.
    preconditioner.finish()?;
    let outcome = outcome.map_err(|error| format!("{error:?}"))?;

    let residual = (&b - &matrix * &x).norm_l2() / b.norm_l2();
    println!("relative residual {residual:.1e} after {} iterations", outcome.iter_count);
    assert!(residual < 2e-8);
    Ok(())
}
