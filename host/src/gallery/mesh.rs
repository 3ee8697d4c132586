//! Meshes of triangles or tetrahedra.

use super::collected;
use super::geometry::Point;
use crate::Result;

/// The neighbour across a face on the boundary.
pub const WALL: u32 = u32::MAX;

/// A conforming mesh of positively oriented simplices with `C` corners.
pub struct Mesh<const C: usize> {
    pub points: Vec<Point>,
    pub cells: Vec<[u32; C]>,
    /// The cell across the face that is opposite each corner, or [`WALL`].
    pub neighbours: Vec<[u32; C]>,
}

#[inline(always)]
pub fn corners<const C: usize>(points: &[Point], cell: [u32; C]) -> [Point; C] {
    std::array::from_fn(|corner| points[cell[corner] as usize])
}

/// The cells around each vertex.
pub struct Stars {
    offsets: Vec<u32>,
    /// `C · cell + corner`.
    members: Vec<u32>,
    corners_per_cell: u32,
}

impl Stars {
    pub fn new<const C: usize>(vertices: usize, cells: &[[u32; C]]) -> Result<Self> {
        let mut offsets = collected(std::iter::repeat_n(0, vertices + 1))?;
        for &vertex in cells.as_flattened() {
            offsets[vertex as usize] += 1;
        }
        for vertex in 0..vertices {
            offsets[vertex + 1] += offsets[vertex];
        }
        // Filling from the back turns each end offset into a start offset.
        let mut members = collected(std::iter::repeat_n(0, C * cells.len()))?;
        for (member, &vertex) in cells.as_flattened().iter().enumerate().rev() {
            offsets[vertex as usize] -= 1;
            members[offsets[vertex as usize] as usize] = member as u32;
        }
        Ok(Self { offsets, members, corners_per_cell: C as u32 })
    }

    pub fn vertices(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Each cell at `vertex`, and which of its corners that is.
    #[inline(always)]
    pub fn around(&self, vertex: usize) -> impl Iterator<Item = (usize, usize)> {
        let per_cell = self.corners_per_cell;
        self.members[self.offsets[vertex] as usize..self.offsets[vertex + 1] as usize]
            .iter()
            .map(move |member| ((member / per_cell) as usize, (member % per_cell) as usize))
    }
}
