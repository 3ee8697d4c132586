//! Morton keys: the position of a point in the quadtree or octree.

use crate::base::matrix::Coordinates;
use crate::base::numbers::{larger, smaller};
use crate::base::span::Span;
use crate::base::step::Step;
use crate::check::inspect::FREE;

/// Equal boxes over the bounding box. Its axes are those of the points that are not flat.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct MortonFrame {
    pub origin: [f64; 3],
    /// Boxes per unit of length; 0 along an unused axis.
    pub density: [f64; 3],
    /// The last box along each axis.
    pub last: [u32; 3],
    /// The coordinate that each axis reads.
    pub axes: [u32; 3],
    /// The axes that a key interleaves: 2 or 3.
    pub dimension: u32,
}

impl MortonFrame {
    /// A single box.
    pub const POINT: Self =
        Self { origin: [0.0; 3], density: [0.0; 3], last: [0; 3], axes: [0; 3], dimension: 2 };

    /// The key of a box. At most 31 bits per axis in 2D, and 20 in 3D.
    #[inline(always)]
    pub fn key(&self, [x, y, z]: [u32; 3]) -> u64 {
        if self.dimension == 2 {
            spread_by_two(x) | spread_by_two(y) << 1
        } else {
            spread_by_three(x) | spread_by_three(y) << 1 | spread_by_three(z) << 2
        }
    }

    /// The box that holds a point. A point on the upper edge belongs to the last one.
    #[inline(always)]
    pub fn locate(&self, point: [f64; 3]) -> [u32; 3] {
        self.locate_by(|coordinate| match coordinate {
            0 => point[0],
            1 => point[1],
            _ => point[2],
        })
    }

    /// The same for a point that `coordinate` reads.
    #[inline(always)]
    fn locate_by(&self, coordinate: impl Fn(u32) -> f64) -> [u32; 3] {
        let along = |axis: usize| {
            let boxes = (coordinate(self.axes[axis]) - self.origin[axis]) * self.density[axis];
            // SAFETY: the number lies between 0 and a `u32`, since NaN has become 0.
            unsafe { smaller(f64::from(self.last[axis]), larger(0.0, boxes)).to_int_unchecked() }
        };
        [along(0), along(1), if self.dimension == 2 { 0 } else { along(2) }]
    }
}

#[inline(always)]
fn spread_by_two(value: u32) -> u64 {
    let mut bits = u64::from(value);
    bits = (bits | bits << 16) & 0x0000_ffff_0000_ffff;
    bits = (bits | bits << 8) & 0x00ff_00ff_00ff_00ff;
    bits = (bits | bits << 4) & 0x0f0f_0f0f_0f0f_0f0f;
    bits = (bits | bits << 2) & 0x3333_3333_3333_3333;
    (bits | bits << 1) & 0x5555_5555_5555_5555
}

#[inline(always)]
fn spread_by_three(value: u32) -> u64 {
    let mut bits = u64::from(value);
    bits = (bits | bits << 32) & 0x001f_0000_0000_ffff;
    bits = (bits | bits << 16) & 0x001f_0000_ff00_00ff;
    bits = (bits | bits << 8) & 0x100f_00f0_0f00_f00f;
    bits = (bits | bits << 4) & 0x10c3_0c30_c30c_30c3;
    (bits | bits << 2) & 0x1249_2492_4924_9249
}

/// The position along the first axis of the box with this key.
#[inline(always)]
pub fn first_axis(key: u64, dimension: u32) -> u32 {
    let mut bits = key;
    if dimension == 2 {
        bits &= 0x5555_5555_5555_5555;
        bits = (bits | bits >> 1) & 0x3333_3333_3333_3333;
        bits = (bits | bits >> 2) & 0x0f0f_0f0f_0f0f_0f0f;
        bits = (bits | bits >> 4) & 0x00ff_00ff_00ff_00ff;
        bits = (bits | bits >> 8) & 0x0000_ffff_0000_ffff;
        (bits | bits >> 16) as u32
    } else {
        bits &= 0x1249_2492_4924_9249;
        bits = (bits | bits >> 2) & 0x10c3_0c30_c30c_30c3;
        bits = (bits | bits >> 4) & 0x100f_00f0_0f00_f00f;
        bits = (bits | bits >> 8) & 0x001f_0000_ff00_00ff;
        bits = (bits | bits >> 16) & 0x001f_0000_0000_ffff;
        (bits | bits >> 32) as u32
    }
}

/// Gives one row the key that sorts free rows along the tree, and the other kinds after them.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MakeKey {
    pub points: Coordinates,
    pub frame: MortonFrame,
    pub kinds: Span<u8>,
    /// Out.
    pub keys: Span<u64>,
    /// The frame's greatest key.
    pub last_key: u64,
}

impl Step for MakeKey {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: each row writes its own key.
        unsafe {
            let key = match self.kinds.get(row) {
                FREE if self.points.dimension == 0 => 0,
                FREE => {
                    let first = row as usize * self.points.dimension as usize;
                    self.points.look_ahead(row);
                    let coordinate = |index: u32| self.points.values.at(first + index as usize);
                    self.frame.key(self.frame.locate_by(coordinate))
                }
                kind => self.last_key + u64::from(kind),
            };
            self.keys.set(row, key);
        }
    }
}
