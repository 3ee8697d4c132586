//! Where each tile's slices and entries lie in a level's arrays.

use std::ops::Range;

use gpu_kernels::base::span::Span;

use super::entries::{Unit, stride};
use super::layout::{Group, LOWER, Layout, PARTS, UPPER};
use super::level::{Slice, Tile};
use crate::backend::cpu::simd::LANES;
use crate::{Error, Result};

/// Where a tile begins, or where the level ends. Its slots and units all fit in `u32`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Start {
    pub slice: usize,
    /// In each part.
    pub units: [u32; PARTS],
}

impl Start {
    /// The start of each tile with these slices and units, and then the end of the level.
    /// Before them lie a slice of zeros, and the slots of `ghosts`.
    pub fn of_each(
        ghosts: usize,
        sizes: impl Iterator<Item = (usize, [usize; PARTS])>,
    ) -> Result<Vec<Self>> {
        let limit = u32::MAX as usize;
        let narrowed =
            |count: usize| u32::try_from(count).or(Err(Error::TooLarge { count, limit }));
        let mut next = Self { slice: 1 + ghosts.div_ceil(LANES), units: [0; PARTS] };
        let mut starts = vec![next];
        for (slices, units) in sizes {
            next.slice += slices;
            narrowed(next.slice.saturating_mul(LANES))?;
            for (start, units) in next.units.iter_mut().zip(units) {
                *start = narrowed(units.saturating_add(*start as usize))?;
            }
            starts.push(next);
        }
        Ok(starts)
    }

    /// A slice without rows or entries that begins here.
    pub fn empty_slice(self) -> Slice {
        Slice { starts: self.units, ..Slice::default() }
    }
}

/// The units of one entry of a part.
fn units_of<T>(part: usize, wide: bool) -> usize {
    match part {
        LOWER | UPPER => stride::<T>(wide),
        _ => size_of::<[T; LANES]>() / size_of::<Unit>(),
    }
}

impl Layout {
    /// The tile's slices, and its units in each part.
    pub(super) fn size<T>(&self) -> (usize, [usize; PARTS]) {
        let [narrow, wide] = self.entries;
        let units = |part: usize| {
            units_of::<T>(part, false) * narrow[part] + units_of::<T>(part, true) * wide[part]
        };
        (self.widths.len(), std::array::from_fn(units))
    }

    /// Describes the tile's slices in the level's table.
    ///
    /// # Safety
    /// `slices` is alive and reaches past this tile from `start`, and no other tile overlaps it.
    pub(super) unsafe fn place<T>(
        &self,
        start: Start,
        positions: Range<u32>,
        slices: Span<Slice>,
    ) -> Tile {
        let own = slices.part(start.slice, self.widths.len());
        // SAFETY: a layout numbers its slices below its own length, and the caller gives it those.
        let describe = |slice: usize, description: Slice| unsafe { own.put(slice, description) };
        let slot_of = |slice: usize| ((start.slice + slice) * LANES) as u32;
        describe(0, start.empty_slice());
        let mut starts = start.units;
        for group in &self.groups {
            let (earlier, hub) = (slot_of(group.colour_start), group.hubs);
            for slice in group.slices.clone() {
                let (wide, widths) = (self.wide[slice], self.widths[slice]);
                let base = if wide { 0 } else { slot_of(0) };
                let bundle = self.bundles.get(slice).copied().unwrap_or_default();
                describe(
                    slice,
                    Slice { starts, earlier, base, wide, hub, bundle, has_sums: false },
                );
                let units = |part: usize| units_of::<T>(part, wide) as u32 * widths[part];
                starts = std::array::from_fn(|part| starts[part] + units(part));
            }
        }
        let shifted = |slices: Range<usize>| start.slice + slices.start..start.slice + slices.end;
        let placed = |group: &Group| Group { slices: shifted(group.slices.clone()), ..*group };
        let groups = self.groups.iter().map(placed).collect();
        Tile { groups, slices: shifted(0..self.widths.len()), positions }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_whose_offsets_would_wrap_is_refused() {
        let half = 1 << 31;
        let end =
            |sizes: [(usize, [usize; PARTS]); 2]| Ok(Start::of_each(0, sizes.into_iter())?[2]);
        let fitting: Result<Start> = end([(3, [half, 7, 0, 0]), (4, [half - 1, 8, 0, 0])]);
        assert_eq!(fitting.unwrap(), Start { slice: 8, units: [u32::MAX, 15, 0, 0] });
        for size in [(1, [half, 0, 0, 0]), (1, [0, 0, 0, half]), (half / LANES, [0; PARTS])] {
            assert!(matches!(end([size; 2]), Err(Error::TooLarge { .. })), "{size:?}");
        }
    }
}
