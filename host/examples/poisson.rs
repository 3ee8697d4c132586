//! A small finite-element code: `−Δu = 4` on a quarter of a ring, with linear triangles.
//!
//! `cargo run --release --example poisson`

use auxamg::Solver;
use nalgebra_sparse::{CooMatrix, CsrMatrix};

/// Vertices along the radius, and along the arc.
const ACROSS: usize = 101;
const AROUND: usize = 241;

fn exact([x, y]: [f64; 2]) -> f64 {
    4.0 - x * x - y * y + x * y
}

fn main() -> auxamg::Result<()> {
    let (mut points, mut on_boundary, mut triangles) = (Vec::new(), Vec::new(), Vec::new());
    for j in 0..AROUND {
        for i in 0..ACROSS {
            let radius = 1.0 + i as f64 / (ACROSS - 1) as f64;
            let angle = std::f64::consts::FRAC_PI_2 * j as f64 / (AROUND - 1) as f64;
            let here = points.len();
            points.push([radius * angle.cos(), radius * angle.sin()]);
            on_boundary.push(i == 0 || j == 0 || i == ACROSS - 1 || j == AROUND - 1);
            if i > 0 && j > 0 {
                let below = here - ACROSS;
                triangles.extend([[below - 1, below, here], [below - 1, here, here - 1]]);
            }
        }
    }

    // A boundary vertex gets an identity row. Its column can stay: the solver recognises such rows.
    let mut entries = CooMatrix::new(points.len(), points.len());
    let mut b = vec![0.0; points.len()];
    for vertex in (0..points.len()).filter(|&vertex| on_boundary[vertex]) {
        entries.push(vertex, vertex, 1.0);
        b[vertex] = exact(points[vertex]);
    }
    for triangle in triangles {
        // The edge opposite each corner is that corner's gradient, turned and times twice the area.
        let edges = [(1, 2), (2, 0), (0, 1)].map(|(from, to)| {
            [0, 1].map(|axis| points[triangle[to]][axis] - points[triangle[from]][axis])
        });
        let area = (edges[0][0] * edges[1][1] - edges[0][1] * edges[1][0]) / 2.0;
        for (row, u) in triangle.into_iter().zip(edges).filter(|(row, _)| !on_boundary[*row]) {
            b[row] += 4.0 * area / 3.0;
            for (column, v) in triangle.into_iter().zip(edges) {
                entries.push(row, column, (u[0] * v[0] + u[1] * v[1]) / (4.0 * area));
            }
        }
    }
    let matrix = CsrMatrix::from(&entries);

    let mut solver = Solver::builder().points(&points).build(&matrix)?;
    let mut u = vec![0.0; points.len()];
    let report = solver.solve(&b, &mut u)?;
    println!("{}\n{report}", solver.hierarchy());

    let error =
        u.iter().zip(&points).map(|(u, &point)| (u - exact(point)).abs()).fold(0.0, f64::max);
    println!("largest error against the exact solution: {error:.1e}");
    assert!(error < 1e-4);
    Ok(())
}
