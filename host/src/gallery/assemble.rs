//! Finite-element and finite-volume assembly, one row at a time.

use nalgebra_sparse::CsrMatrix;

use super::geometry::{Frame, Point, centroid, cross, dot, minus, squared_distance};
use super::mesh::{Mesh, Stars, WALL, corners};
use super::planar::Triangles;
use super::{System, collected, with_capacity};
use crate::Result;

const START_TEMPERATURE: f64 = 256.0;
const INLET_TEMPERATURE: f64 = 356.0;

/// A system that grows by rows.
struct Assembly {
    offsets: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
    rhs: Vec<f64>,
    coordinates: Vec<f64>,
    dimension: usize,
    row: Vec<(u32, f64)>,
}

impl Assembly {
    fn new(rows: usize, entries_per_row: usize, dimension: usize) -> Result<Self> {
        let mut offsets = with_capacity(rows + 1)?;
        offsets.push(0);
        Ok(Self {
            offsets,
            columns: with_capacity(rows * entries_per_row)?,
            values: with_capacity(rows * entries_per_row)?,
            rhs: with_capacity(rows)?,
            coordinates: with_capacity(rows * dimension)?,
            dimension,
            row: Vec::new(),
        })
    }

    #[inline(always)]
    fn add(&mut self, column: u32, value: f64) {
        match self.row.iter_mut().find(|entry| entry.0 == column) {
            Some(entry) => entry.1 += value,
            None => self.row.push((column, value)),
        }
    }

    fn finish_row(&mut self, load: f64, point: Point) {
        self.row.sort_unstable_by_key(|entry| entry.0);
        for (column, value) in self.row.drain(..).filter(|entry| entry.1 != 0.0) {
            self.columns.push(column as usize);
            self.values.push(value);
        }
        self.offsets.push(self.columns.len());
        self.rhs.push(load);
        self.coordinates.extend(&point[..self.dimension]);
    }

    fn finish(self) -> System {
        let Self { offsets, columns, values, rhs, coordinates, dimension, .. } = self;
        let matrix = CsrMatrix::try_from_csr_data(rhs.len(), rhs.len(), offsets, columns, values)
            .expect("each row is sorted, and has each column once");
        System { matrix, rhs, coordinates, dimension }
    }
}

/// `aᵢⱼ = ∫ ∇φᵢ·∇φⱼ` and `bᵢ = ∫ φᵢ`, for the hat functions of the inner vertices.
pub fn poisson(mesh: &Triangles) -> Result<System> {
    let mut rows = 0;
    let unknown_of = collected(mesh.on_boundary.iter().map(|&on_boundary| {
        rows += u32::from(!on_boundary);
        if on_boundary { WALL } else { rows - 1 }
    }))?;
    let stars = Stars::new(mesh.points.len(), &mesh.cells)?;
    // A planar graph averages fewer than six neighbours.
    let mut assembly = Assembly::new(rows as usize, 7, 2)?;
    for vertex in (0..mesh.points.len()).filter(|&vertex| !mesh.on_boundary[vertex]) {
        let mut load = 0.0;
        for (cell, corner) in stars.around(vertex) {
            let Frame { determinant, normals } =
                Frame::of(&corners(&mesh.points, mesh.cells[cell]));
            load += determinant / 6.0;
            for (other, normal) in mesh.cells[cell].into_iter().zip(normals) {
                let column = unknown_of[other as usize];
                if column != WALL {
                    assembly.add(column, dot(normals[corner], normal) / (2.0 * determinant));
                }
            }
        }
        assembly.finish_row(load, mesh.points[vertex]);
    }
    Ok(assembly.finish())
}

/// `Vᵢ (Tᵢ − 256) = Σ area / distance · (Tⱼ − Tᵢ)`, over each cell's neighbours and inlet faces.
pub fn heat_step(mesh: &Mesh<4>) -> Result<System> {
    let centroids =
        collected(mesh.cells.iter().map(|&cell| centroid(&corners(&mesh.points, cell))))?;
    let mut assembly = Assembly::new(mesh.cells.len(), 5, 3)?;
    for (row, (&cell, &neighbours)) in mesh.cells.iter().zip(&mesh.neighbours).enumerate() {
        let volume = Frame::of(&corners(&mesh.points, cell)).determinant / 6.0;
        let (mut diagonal, mut load) = (volume, volume * START_TEMPERATURE);
        for (corner, neighbour) in neighbours.into_iter().enumerate() {
            // In sorted order, both cells at a face round its area alike.
            let mut face = [1, 2, 3].map(|next| cell[(corner + next) % 4]);
            face.sort_unstable();
            let face = corners(&mesh.points, face);
            let normal = cross(minus(face[1], face[0]), minus(face[2], face[0]));
            let area = dot(normal, normal).sqrt() / 2.0;
            if neighbour != WALL {
                let distance =
                    squared_distance(centroids[row], centroids[neighbour as usize]).sqrt();
                assembly.add(neighbour, -area / distance);
                diagonal += area / distance;
            } else if face.iter().all(|point| point[0] == 0.0) {
                diagonal += area / centroids[row][0];
                load += area / centroids[row][0] * INLET_TEMPERATURE;
            }
        }
        assembly.add(row as u32, diagonal);
        assembly.finish_row(load, centroids[row]);
    }
    Ok(assembly.finish())
}
