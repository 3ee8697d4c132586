//! Aggregation by the leaves of an adaptive tree, split into strongly connected parts.

use super::aggregates::ALONE;
use super::strength::{cancelled, PINNED};
use crate::base::matrix::{Matrix, NONE};
use crate::base::numbers::{either, larger};
use crate::base::span::Span;
use crate::base::step::Step;

/// The most rows of a leaf. Its couplings then fit the bits of one word.
pub const LARGEST_LEAF: usize = 8;

/// The most rows of a leaf in 2D. Leaves then have about four, as a grid's cells do.
pub const PLANAR_LEAF: u32 = 6;

/// A coupling is strong from this share of both rows' largest: low enough to keep the leaves of a
/// fair mesh whole, and high enough to cut those of elements three times as long as wide.
const STRENGTH: f64 = 0.2;

/// Decides whether a leaf starts at one row.
///
/// The tree splits on one key bit at a time, and on the row number where keys are equal, until a
/// node has at most `leaf` rows. Two consecutive rows are parted exactly if their lowest common
/// node has more, that is, if some `leaf + 1` consecutive rows around them share that node.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct MarkLeaf {
    /// The free rows' keys, sorted.
    pub keys: Span<u64>,
    /// Out: 1 where a leaf starts.
    pub starts: Span<u8>,
    pub leaf: u32,
}

impl Step for MarkLeaf {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        let (leaf, rows) = (self.leaf, self.keys.len() as u32);
        // SAFETY: every window lies within the keys.
        unsafe {
            if row == 0 {
                return self.starts.set(row, 1);
            }
            let windows = row.saturating_sub(leaf)..row.min(rows.saturating_sub(leaf));
            let parting = self.keys.get(row - 1) ^ self.keys.get(row);
            let spread = |first: u32| self.keys.get(first) ^ self.keys.get(first + leaf);
            let parted = if parting == 0 {
                let node = u32::MAX >> ((row - 1) ^ row).leading_zeros();
                windows
                    .into_iter()
                    .any(|first| spread(first) == 0 && first ^ (first + leaf) <= node)
            } else {
                // Away from the ends the number of windows is a constant, and the loop unrolls.
                let least = match windows.len() as u32 {
                    6 if leaf == 6 => least_spread::<6>(self.keys.part(row as usize - 6, 12)),
                    8 if leaf == 8 => least_spread::<8>(self.keys.part(row as usize - 8, 16)),
                    _ => windows.map(spread).min().unwrap_or(u64::MAX),
                };
                least <= u64::MAX >> parting.leading_zeros()
            };
            self.starts.set(row, u8::from(parted));
        }
    }
}

/// The least difference in bits between keys `LEAF` apart.
///
/// # Safety
/// There are `2 LEAF` keys.
#[inline(always)]
unsafe fn least_spread<const LEAF: usize>(keys: Span<u64>) -> u64 {
    // SAFETY: the caller passes `2 LEAF` keys, and both indices are below that.
    (0..LEAF)
        .fold(u64::MAX, |least, first| least.min(unsafe { keys.at(first) ^ keys.at(first + LEAF) }))
}

/// If a leaf starts at one row, splits it into its strongly connected parts and links its rows.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct SplitLeaf {
    pub matrix: Matrix,
    pub starts: Span<u8>,
    /// Out, as `aggregates` describes.
    pub links: Span<u32>,
}

impl Step for SplitLeaf {
    #[inline(always)]
    unsafe fn run(&self, first: u32) {
        const SIDE: usize = LARGEST_LEAF;
        let matrix = self.matrix;
        // SAFETY: a leaf has at most `SIDE` rows, and only its first writes their links.
        unsafe {
            if self.starts.get(first) == 0 {
                return;
            }
            let mut size = 1;
            while first + size < matrix.free && self.starts.get(first + size) == 0 {
                size += 1;
            }
            // A bit for each member that is strongly coupled in one row's view; the last place
            // of `inside` takes the couplings that leave the leaf.
            let (mut strong, mut wanted) = (0u64, [NONE; SIDE]);
            for member in 0..size {
                let (mut inside, mut best) = ([0i64; SIDE + 1], 0i64);
                let (mut off_diagonal, mut greatest) = (0.0, 0.0);
                for entry in matrix.entries(first + member) {
                    let (column, value) = (matrix.columns.get(entry), matrix.values.get(entry));
                    off_diagonal += value;
                    greatest = larger(greatest, value);
                    // Positive floats order as their bits do, and negative ones fall below 0.
                    let pull = (-value).to_bits() as i64 >> 32;
                    let pull = if column < matrix.free { pull } else { 0 };
                    *inside
                        .get_unchecked_mut(column.wrapping_sub(first).min(SIDE as u32) as usize) =
                        pull;
                    let rank = pull << 32 | i64::from(column);
                    best = either(rank > best, rank, best);
                }
                let strongest = f64::from_bits(best as u64);
                let diagonal = matrix.diagonal_and_sum(first + member, off_diagonal).0;
                if best >> 32 <= 0 || diagonal > PINNED * larger(strongest, -off_diagonal) {
                    continue;
                }
                *wanted.get_unchecked_mut(member as usize) = ALONE | best as u32;
                let least = larger(STRENGTH * strongest, cancelled(greatest, strongest));
                let least = least.to_bits() as i64 >> 32;
                for (other, pull) in inside[..SIDE].iter().enumerate() {
                    strong |= u64::from(*pull > least) << (SIDE * member as usize + other);
                }
            }
            let connected = closure(strong & transposed(strong));
            for member in 0..size {
                let part = (connected >> (SIDE as u32 * member)) as u8;
                let link = match part {
                    0 => *wanted.get_unchecked(member as usize),
                    _ => first + part.trailing_zeros(),
                };
                self.links.set(first + member, link);
            }
        }
    }
}

/// The transpose of an 8 × 8 matrix of bits, one byte a row.
#[inline(always)]
fn transposed(mut bits: u64) -> u64 {
    for (shift, mask) in
        [(7, 0x00aa_00aa_00aa_00aa), (14, 0x0000_cccc_0000_cccc), (28, 0xf0f0_f0f0)]
    {
        let swapped = (bits ^ bits >> shift) & mask;
        bits ^= swapped ^ swapped << shift;
    }
    bits
}

/// The transitive closure of such a matrix, by Warshall's method.
#[inline(always)]
fn closure(mut bits: u64) -> u64 {
    for via in 0..8 {
        bits |= (bits >> via & 0x0101_0101_0101_0101) * (bits >> (8 * via) & 0xff);
    }
    bits
}

/// Gives one aggregate the key of its leader. Leaders rise, so the keys stay sorted.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct InheritKey {
    pub keys: Span<u64>,
    /// The number of leaders before each free row, and after the last.
    pub leaders_before: Span<u32>,
    /// Out.
    pub coarse_keys: Span<u64>,
}

impl Step for InheritKey {
    #[inline(always)]
    unsafe fn run(&self, row: u32) {
        // SAFETY: each aggregate has one leader.
        unsafe {
            let number = self.leaders_before.get(row);
            if self.leaders_before.get(row + 1) != number {
                self.coarse_keys.set(number, self.keys.get(row));
            }
        }
    }
}
