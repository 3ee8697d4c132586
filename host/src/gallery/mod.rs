//! Seeded model problems at any size, meshed and assembled on the spot.
//!
//! ```
//! use auxamg::{Solver, gallery::Problem};
//!
//! let system = Problem::Disk.generate(2000, 1)?;
//! let mut x = vec![0.0; system.rhs.len()];
//! Solver::builder().points(system.points()).build(&system.matrix)?.solve(&system.rhs, &mut x)?;
//! // −Δu = 1 on the unit disk peaks at 1/4.
//! assert!((x.iter().copied().fold(0.0, f64::max) - 0.25).abs() < 1e-3);
//! # Ok::<(), auxamg::Error>(())
//! ```

mod assemble;
mod delaunay;
mod domain;
mod geometry;
mod mesh;
mod planar;
mod relax;

use std::fmt;
use std::str::FromStr;

use nalgebra_sparse::CsrMatrix;

use crate::{Error, Points, Result};
use domain::Domain;
use mesh::Mesh;
use planar::Triangles;

/// A system of this size already takes about 8 GB.
const MOST_UNKNOWNS: usize = 50_000_000;

/// A model problem.
///
/// The four in 2D are `−Δu = 1` by linear finite elements, with `u = 0` eliminated on the
/// boundary. Their unstructured meshes are Delaunay meshes, and from 16,000 unknowns each triangle
/// is subdivided evenly, up to 16 times per side.
///
/// The two in 3D are one implicit step, of length 1, of `∂T/∂t = ΔT` by cell-centred finite volumes
/// on Delaunay tetrahedra: `T` starts at 256, is 356 on `x = 0`, and is insulated elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Problem {
    /// The unit square on a uniform grid, which gives the five-point stencil.
    Uniform,
    /// The unit square, with unstructured triangles of even size.
    Quasi,
    /// The unit square, with edges 4.5 times as long in the corners as at the centre.
    Graded,
    /// The unit disk, with unstructured triangles of even size.
    Disk,
    /// The unit cube.
    Cube,
    /// The unit cube without the cube of side 1/2 at its centre.
    Cavity,
}

/// A linear system with the position of each unknown.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct System {
    /// The symmetric positive definite matrix.
    pub matrix: CsrMatrix<f64>,
    /// The right-hand side.
    pub rhs: Vec<f64>,
    /// One point after another: the mesh's inner vertices in 2D, its cells' centroids in 3D.
    pub coordinates: Vec<f64>,
    /// The number of coordinates of one point.
    pub dimension: usize,
}

impl System {
    /// The coordinates, as [`Builder::points`](crate::Builder::points) takes them.
    pub fn points(&self) -> Points<'_> {
        Points::interleaved(&self.coordinates, self.dimension)
    }
}

enum AnyMesh {
    Planar(Triangles),
    Solid(Mesh<4>),
}

impl Problem {
    /// Every problem.
    pub const ALL: &[Self] =
        &[Self::Uniform, Self::Quasi, Self::Graded, Self::Disk, Self::Cube, Self::Cavity];

    /// Meshes and assembles the problem. The same size and seed give the same system.
    ///
    /// The size is as close to `unknowns` as the mesh allows: a square number for
    /// [`Uniform`](Self::Uniform), at least 6 for [`Cube`](Self::Cube) and at least 156 for
    /// [`Cavity`](Self::Cavity).
    ///
    /// # Errors
    /// `unknowns` is 0 or above 50 million, or memory runs out.
    pub fn generate(self, unknowns: usize, seed: u64) -> Result<System> {
        match self.mesh(unknowns, seed)? {
            AnyMesh::Planar(mesh) => assemble::poisson(&mesh),
            AnyMesh::Solid(mesh) => assemble::heat_step(&mesh),
        }
    }

    /// The vertices under [`generate`](Self::generate), and the corners of one cell after another.
    #[cfg(feature = "__internals")]
    #[doc(hidden)]
    pub fn vertices_and_cells(
        self,
        unknowns: usize,
        seed: u64,
    ) -> Result<(Vec<[f64; 3]>, Vec<u32>)> {
        Ok(match self.mesh(unknowns, seed)? {
            AnyMesh::Planar(mesh) => (mesh.points, mesh.cells.into_flattened()),
            AnyMesh::Solid(mesh) => (mesh.points, mesh.cells.into_flattened()),
        })
    }

    fn mesh(self, unknowns: usize, seed: u64) -> Result<AnyMesh> {
        if !(1..=MOST_UNKNOWNS).contains(&unknowns) {
            return Err(Error::InvalidOption {
                reason: format!(
                    "the size of a gallery problem must be from 1 to {MOST_UNKNOWNS} unknowns, but is {unknowns}"
                ),
            });
        }
        let planar = |domain| planar::unstructured(domain, unknowns, seed).map(AnyMesh::Planar);
        let solid = |domain: Domain| {
            let mesh = delaunay::refine(domain, domain.boxes(), seed, |cells, _| cells >= unknowns);
            mesh.map(AnyMesh::Solid)
        };
        match self {
            Self::Uniform => planar::uniform(unknowns).map(AnyMesh::Planar),
            Self::Quasi => planar(Domain::Box),
            Self::Graded => planar(Domain::GradedBox),
            Self::Disk => planar(Domain::Disk),
            Self::Cube => solid(Domain::Box),
            Self::Cavity => solid(Domain::HollowBox),
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Quasi => "quasi",
            Self::Graded => "graded",
            Self::Disk => "disk",
            Self::Cube => "cube",
            Self::Cavity => "cavity",
        }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Problem {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::ALL.iter().copied().find(|problem| problem.name() == text).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|problem| problem.name()).collect();
            Error::InvalidOption {
                reason: format!("\"{text}\" is not one of {}", names.join(", ")),
            }
        })
    }
}

/// Makes room for `more` elements, with an error and not an abort if there is none.
fn reserve<T>(vector: &mut Vec<T>, more: usize) -> Result<()> {
    let bytes = (vector.len() + more).saturating_mul(size_of::<T>());
    vector.try_reserve(more).map_err(|_| Error::OutOfMemory { bytes, on_device: false })
}

/// An empty vector with room for `capacity` elements.
fn with_capacity<T>(capacity: usize) -> Result<Vec<T>> {
    let mut vector = Vec::new();
    reserve(&mut vector, capacity)?;
    Ok(vector)
}

/// Collects `items`, with an error and not an abort if memory runs out.
fn collected<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut vector = with_capacity(items.len())?;
    vector.extend(items);
    Ok(vector)
}
