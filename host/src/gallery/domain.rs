//! The shapes that get meshed, all inside the unit box, and their coarsest meshes.

use std::array::from_fn;
use std::f64::consts::TAU;

use super::geometry::{Frame, Point, squared_distance};
use super::mesh::{Mesh, WALL, corners};

const HOLE: [f64; 2] = [0.25, 0.75];

/// The centre of the unit square.
pub const CENTRE: Point = [0.5, 0.5, 0.0];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Domain {
    /// The unit square or cube.
    Box,
    /// The unit square, meshed finer towards its centre.
    GradedBox,
    /// The unit cube without [`HOLE`] along each axis.
    HollowBox,
    /// The disk inscribed in the unit square.
    Disk,
}

impl Domain {
    /// The edge length wanted at `point`, up to a common factor.
    pub fn size(self, point: Point) -> f64 {
        match self {
            Self::GradedBox => 0.2 + squared_distance(point, CENTRE).sqrt(),
            _ => 1.0,
        }
    }

    /// Where a vertex proposed at `point` goes: onto each wall that is nearer than `margin`, so
    /// that no flat cell forms there. The disk's rim has all its vertices from the start.
    pub fn place(self, point: Point, margin: f64) -> Option<Point> {
        if self == Self::Disk {
            return (squared_distance(point, CENTRE).sqrt() < 0.5 - margin).then_some(point);
        }
        let margin = margin.min(if self == Self::HollowBox { 0.1 } else { 0.25 });
        let snap = |point: Point, [low, high]: [f64; 2]| {
            point.map(|x| match x {
                _ if x < low + margin => low,
                _ if x > high - margin => high,
                _ => x,
            })
        };
        let near_hole = point.iter().all(|x| (HOLE[0] - margin..HOLE[1] + margin).contains(x));
        if self != Self::HollowBox || !near_hole {
            return Some(snap(point, [0.0, 1.0]));
        }
        let mut point = snap(point, HOLE);
        // From deep in the hole, leave by the nearest face.
        let off_centre = |axis: &usize| (point[*axis] - 0.5).abs();
        let axis = (0..3).max_by(|a, b| off_centre(a).total_cmp(&off_centre(b)))?;
        point[axis] = HOLE[usize::from(point[axis] > 0.5)];
        Some(point)
    }

    /// The axes along which `point` cannot move without leaving a wall that it is on.
    pub fn pinned_axes(self, point: Point) -> [bool; 3] {
        if self == Self::Disk {
            // The rim's vertices are rounded to the mesher's lattice.
            return [squared_distance(point, CENTRE).sqrt() > 0.5 - 1e-5; 3];
        }
        let on_hole =
            self == Self::HollowBox && point.iter().all(|x| (HOLE[0]..=HOLE[1]).contains(x));
        point.map(|x| x == 0.0 || x == 1.0 || (on_hole && HOLE.contains(&x)))
    }

    /// The solid domain as 1 or 26 boxes, each cut into six tetrahedra around its diagonal.
    pub fn boxes(self) -> Mesh<4> {
        let ticks: &[f64] =
            if self == Self::HollowBox { &[0.0, HOLE[0], HOLE[1], 1.0] } else { &[0.0, 1.0] };
        let side = ticks.len();
        let strides = [1, side, side * side];
        let position = |vertex: usize| strides.map(|stride| vertex / stride % side);
        let points = (0..side.pow(3)).map(|vertex| position(vertex).map(|i| ticks[i])).collect();
        let mut cells = Vec::new();
        for first in 0..side.pow(3) {
            if position(first).contains(&(side - 1)) || position(first) == [1; 3] {
                continue;
            }
            let last = first + strides.iter().sum::<usize>();
            for (a, b) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
                let path = [first, first + strides[a], first + strides[a] + strides[b], last];
                cells.push(path.map(|vertex| vertex as u32));
            }
        }
        connect(points, cells)
    }

    /// The planar domain as a fan around its centre, ready for about `vertices` vertices.
    pub fn fan(self, vertices: f64) -> Mesh<3> {
        let mut points = if self == Self::Disk {
            // Equilateral triangles of side h take √3 h² / 2 per vertex.
            let spacing = (TAU / 8.0 / (0.866 * vertices)).sqrt();
            let sides = ((TAU / 2.0 / spacing).round() as usize).max(6);
            let on_rim = |angle: f64| [0.5 + 0.5 * angle.cos(), 0.5 + 0.5 * angle.sin(), 0.0];
            (0..sides).map(|side| on_rim(TAU * side as f64 / sides as f64)).collect()
        } else {
            vec![[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 0.0]]
        };
        let sides = points.len() as u32;
        points.push(CENTRE);
        connect(points, (0..sides).map(|side| [sides, side, (side + 1) % sides]).collect())
    }
}

/// Orients a few cells, and finds their neighbours by comparing all pairs.
fn connect<const C: usize>(points: Vec<Point>, mut cells: Vec<[u32; C]>) -> Mesh<C> {
    for cell in &mut cells {
        if Frame::of(&corners(&points, *cell)).determinant < 0.0 {
            cell.swap(0, 1);
        }
    }
    let across = |cell: &[u32; C], corner: usize| {
        let shares_face =
            |other: &[u32; C]| (0..C).all(|i| other.contains(&cell[i]) == (i != corner));
        cells.iter().position(shares_face).map_or(WALL, |other| other as u32)
    };
    let neighbours = cells.iter().map(|cell| from_fn(|corner| across(cell, corner))).collect();
    Mesh { points, cells, neighbours }
}
