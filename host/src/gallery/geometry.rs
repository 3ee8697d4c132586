//! Vectors and simplices. A simplex with 3 corners lies in the plane `z = 0`.

use std::array::from_fn;
use std::ops::{Add, Mul, Sub};

pub type Point = [f64; 3];

/// Floats, and the integers in which predicates are exact.
pub trait Number: Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> {}

impl Number for f64 {}
impl Number for i64 {}

#[inline(always)]
pub fn minus<T: Number>(a: [T; 3], b: [T; 3]) -> [T; 3] {
    [a[0] - b[0], a[1] - b[1], a[2] - b[2]]
}

#[inline(always)]
pub fn dot<T: Number>(a: [T; 3], b: [T; 3]) -> T {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline(always)]
pub fn cross<T: Number>(a: [T; 3], b: [T; 3]) -> [T; 3] {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline(always)]
pub fn squared_distance<T: Number>(a: [T; 3], b: [T; 3]) -> T {
    dot(minus(a, b), minus(a, b))
}

/// `a + scale · b`.
#[inline(always)]
pub fn shifted(a: Point, scale: f64, b: Point) -> Point {
    [a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]]
}

#[inline(always)]
pub fn centroid<const C: usize>(corners: &[Point; C]) -> Point {
    corners.iter().fold([0.0; 3], |sum, &corner| shifted(sum, 1.0 / C as f64, corner))
}

/// The derivatives of a simplex's affine map.
pub struct Frame<const C: usize> {
    /// Twice the signed area, or six times the signed volume.
    pub determinant: f64,
    /// The gradient of each barycentric coordinate, times the determinant. It is normal to the
    /// opposite face, and as long as that edge or as twice that triangle's area.
    pub normals: [Point; C],
}

impl<const C: usize> Frame<C> {
    #[inline(always)]
    pub fn of(corners: &[Point; C]) -> Self {
        let edge = |to: usize| corners.get(to).map_or([0.0, 0.0, 1.0], |&p| minus(p, corners[0]));
        let (a, b, c) = (edge(1), edge(2), edge(3));
        let others = [cross(b, c), cross(c, a), cross(a, b)];
        let first = others[..C - 1].iter().fold([0.0; 3], |sum, &normal| minus(sum, normal));
        let normals = from_fn(|corner| if corner == 0 { first } else { others[corner - 1] });
        Self { determinant: dot(a, others[0]), normals }
    }
}

/// The centre of the circle or sphere through the corners.
#[inline(always)]
pub fn circumcentre<const C: usize>(corners: &[Point; C]) -> Point {
    let frame = Frame::of(corners);
    let half = 0.5 / frame.determinant;
    (1..C).fold(corners[0], |centre, i| {
        shifted(centre, half * squared_distance(corners[i], corners[0]), frame.normals[i])
    })
}
