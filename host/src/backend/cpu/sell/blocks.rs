//! Writing a tile's values for the block smoother, with the inverses of its blocks.

use std::hint::select_unpredictable;
use std::ops::Range;

use gpu_kernels::base::span::Span;

use super::colouring::LARGEST_BLOCK;
use super::fill::Source;
use super::layout::{INSIDE, INVERSE};
use super::level::{Tile, View};
use crate::backend::cpu::simd::{LANES, Real};

const SIDE: usize = LARGEST_BLOCK as usize;

/// A pivot counts as 0 up to this share of its diagonal, as the last of a block that floats does.
const CANCELLED: f64 = 1e-13;

/// One number for each block of a bundle.
type Lanes = [f64; LANES];

#[inline(always)]
fn lanewise(mut value: impl FnMut(usize) -> f64) -> Lanes {
    let mut lanes = [0.0; LANES];
    for (lane, element) in lanes.iter_mut().enumerate() {
        *element = value(lane);
    }
    lanes
}

/// Inverts the blocks in place by Gauss-Jordan elimination. A row without a pivot is left out: its
/// unknown is 0.
#[inline(always)]
fn invert(blocks: &mut [[Lanes; SIDE]], diagonals: &[Lanes; SIDE]) {
    let size = blocks.len();
    for at in 0..size {
        let pivots = std::mem::replace(&mut blocks[at][at], [1.0; LANES]);
        let inverses = lanewise(|lane| {
            let counts = pivots[lane].abs() > CANCELLED * diagonals[at][lane].abs();
            if counts { 1.0 / pivots[lane] } else { 0.0 }
        });
        for entries in &mut blocks[at][..size] {
            *entries = lanewise(|lane| entries[lane] * inverses[lane]);
        }
        for row in (0..size).filter(|&row| row != at) {
            let factors = std::mem::take(&mut blocks[row][at]);
            let [own, source] = blocks.get_disjoint_mut([row, at]).expect("they are two rows");
            for (own, source) in own[..size].iter_mut().zip(source) {
                *own = lanewise(|lane| own[lane] - factors[lane] * source[lane]);
            }
        }
    }
}

impl<T: Real> View<T> {
    /// Inverts the blocks of a tile. A hub is smoothed by its diagonal instead.
    ///
    /// # Safety
    /// The tile's rows were all just written, and the caller leaves it to this call.
    #[inline(always)]
    pub(super) unsafe fn invert_blocks(self, tile: &Tile) {
        let (mut blocks, mut diagonals) = ([[[0.0; LANES]; SIDE]; SIDE], [[0.0; LANES]; SIDE]);
        // SAFETY: the bundles are the tile's.
        unsafe {
            for group in tile.groups.iter().filter(|group| !group.hubs) {
                for bundle in self.bundles(group) {
                    self.invert_bundle(bundle.clone(), &mut blocks[..bundle.len()], &mut diagonals);
                }
            }
        }
    }

    /// Writes one slice of a bundle, and leaves each row's sum within its block in the first place of
    /// its inverse.
    ///
    /// # Safety
    /// As for [`fill_lane`](Self::fill_lane).
    #[inline(always)]
    pub(super) unsafe fn fill_members(&self, source: Source<'_>) {
        let (mut totals, mut outside, mut nowhere) = ([0.0; LANES], [0.0; LANES], T::default());
        // SAFETY: the layout put a block's rows in one lane of its bundle's first slices, and gave
        // each of those dense values for all of the bundle's members.
        unsafe {
            let slice = self.slices.at(source.slice);
            let (own, size) = (u32::from(slice.bundle.member), u32::from(slice.bundle.members));
            for lane in 0..LANES {
                let (first, mut rest) =
                    (((source.slice - own as usize) * LANES + lane) as u32, 0.0);
                let inside =
                    self.dense(INSIDE, slice, size as usize - 1).start().wrapping_add(lane);
                totals[lane] = self.fill_lane(source, slice, lane, |column, value| {
                    // Rotating makes the slots of other lanes large.
                    let other = column.wrapping_sub(first).rotate_right(LANES.ilog2());
                    let place =
                        inside.wrapping_add((other - u32::from(other > own)) as usize * LANES);
                    *select_unpredictable(other < size, place, &raw mut nowhere) =
                        T::rounded(value);
                    rest += f64::from_bits(select_unpredictable(other < size, 0, value.to_bits()));
                    other < size
                });
                outside[lane] = rest;
            }
            let (sums, inverse) =
                (self.set_diagonals(source, totals), self.dense(INVERSE, slice, 1));
            (0..LANES).for_each(|lane| inverse.put(lane, T::rounded(sums[lane] - outside[lane])));
        }
    }

    /// Diagonals are formed from the rounded sums and entries, so that a small sum survives `f32`.
    ///
    /// # Safety
    /// As for [`invert_blocks`](Self::invert_blocks), with one of its bundles.
    #[inline(always)]
    unsafe fn invert_bundle(
        &self,
        bundle: Range<usize>,
        blocks: &mut [[Lanes; SIDE]],
        diagonals: &mut [Lanes; SIDE],
    ) {
        let size = bundle.len();
        // SAFETY: each slice of the bundle has dense values for all of its members.
        unsafe {
            let dense = |part: usize, member: usize, index: usize| {
                let slice = self.slices.at(bundle.start + member);
                self.dense(part, slice, index + 1).part(index * LANES, LANES)
            };
            let load = |values: Span<T>| lanewise(|lane| values.at(lane).into());
            for (member, row) in blocks.iter_mut().enumerate() {
                let mut diagonal = load(dense(INVERSE, member, 0));
                for index in 0..size - 1 {
                    let entries = load(dense(INSIDE, member, index));
                    diagonal = lanewise(|lane| diagonal[lane] - entries[lane]);
                    row[index + usize::from(index >= member)] = entries;
                }
                (row[member], diagonals[member]) = (diagonal, diagonal);
            }
            invert(blocks, diagonals);
            for (member, row) in blocks.iter().enumerate() {
                for (column, entries) in row[..size].iter().enumerate() {
                    let target = dense(INVERSE, member, column);
                    (0..LANES).for_each(|lane| target.put(lane, T::rounded(entries[lane])));
                }
            }
        }
    }
}
