//! Moves vertices to improve the shapes of their cells, which opens up Delaunay's slivers.
//!
//! A cell's distortion is `(Σ edge²)^(d/2) / volume`, scaled to 1 for a regular simplex. It grows
//! without bound as the cell flattens, so lowering its sum never turns a cell inside out.

use super::collected;
use super::domain::Domain;
use super::geometry::{Frame, Point, dot, minus, shifted, squared_distance};
use super::mesh::{Mesh, Stars, corners};
use crate::Result;

const SWEEPS: usize = 6;
/// The first step that is tried, in edge lengths.
const LONGEST_STEP: f64 = 0.2;
const HALVINGS: usize = 5;

/// A cell seen from the corner that moves.
struct Wedge {
    determinant: f64,
    /// The determinant's gradient.
    normal: Point,
    squared_edges: f64,
    /// The gradient of `squared_edges`.
    pull: Point,
}

impl Wedge {
    #[inline(always)]
    fn new<const C: usize>(corners: &[Point; C], moving: usize) -> Self {
        let Frame { determinant, normals } = Frame::of(corners);
        let (mut squared_edges, mut pull) = (0.0, [0.0; 3]);
        for i in 0..C {
            pull = shifted(pull, 2.0, minus(corners[moving], corners[i]));
            for j in 0..i {
                squared_edges += squared_distance(corners[i], corners[j]);
            }
        }
        Self { determinant, normal: normals[moving], squared_edges, pull }
    }

    /// The squared distortion once the corner has moved by `step`.
    #[inline(always)]
    fn energy<const C: usize>(&self, step: Point) -> f64 {
        let edges = self.squared_edges + dot(self.pull, step) + (C - 1) as f64 * dot(step, step);
        let determinant = self.determinant + dot(self.normal, step);
        let size = if C == 3 {
            edges * edges * (1.0 / 12.0)
        } else {
            edges * edges * edges * (1.0 / 432.0)
        };
        if determinant > 0.0 { size / (determinant * determinant) } else { f64::INFINITY }
    }
}

/// Relaxes the vertices of distorted cells. Those on a flat wall slide along it.
pub fn relax<const C: usize>(mesh: &mut Mesh<C>, domain: Domain) -> Result<()> {
    // Regular tetrahedra do not fill space, so more distortion is normal among them.
    let tolerated = if C == 3 { 1.05 } else { 2.9 };
    let stars = Stars::new(mesh.points.len(), &mesh.cells)?;
    let mut settled = collected(std::iter::repeat_n(false, mesh.points.len()))?;
    let mut wedges = Vec::new();
    for vertex in (0..SWEEPS).flat_map(|_| 0..stars.vertices()) {
        if std::mem::replace(&mut settled[vertex], true) {
            continue;
        }
        wedges.clear();
        for (cell, corner) in stars.around(vertex) {
            let wedge = Wedge::new(&corners(&mesh.points, mesh.cells[cell]), corner);
            if wedge.energy::<C>([0.0; 3]) > tolerated * tolerated {
                mesh.cells[cell].iter().for_each(|&other| settled[other as usize] = false);
            }
            wedges.push(wedge);
        }
        if let Some(step) = descend::<C>(&wedges, domain.pinned_axes(mesh.points[vertex])) {
            mesh.points[vertex] = shifted(mesh.points[vertex], 1.0, step);
        }
    }
    Ok(())
}

/// A step down the gradient that lowers the sum of squared distortions, if one is found.
fn descend<const C: usize>(wedges: &[Wedge], pinned: [bool; 3]) -> Option<Point> {
    let (mut before, mut downhill, mut squared_edges) = (0.0, [0.0; 3], 0.0);
    for wedge in wedges {
        let energy = wedge.energy::<C>([0.0; 3]);
        before += energy;
        downhill = shifted(downhill, 2.0 * energy / wedge.determinant, wedge.normal);
        downhill = shifted(downhill, -((C - 1) as f64) * energy / wedge.squared_edges, wedge.pull);
        squared_edges += wedge.squared_edges;
    }
    let downhill: Point =
        std::array::from_fn(|axis| if pinned[axis] { 0.0 } else { downhill[axis] });
    let edges = wedges.len() * C * (C - 1) / 2;
    let longest = LONGEST_STEP * (squared_edges / edges as f64 / dot(downhill, downhill)).sqrt();
    if !longest.is_finite() {
        return None;
    }
    let mut best = None;
    for halvings in 0..HALVINGS {
        let step = shifted([0.0; 3], longest / f64::from(1 << halvings), downhill);
        let after: f64 = wedges.iter().map(|wedge| wedge.energy::<C>(step)).sum();
        if after < before {
            (best, before) = (Some(step), after);
        } else if best.is_some() {
            break;
        }
    }
    best
}
