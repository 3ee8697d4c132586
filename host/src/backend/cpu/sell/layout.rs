//! Which slot each row of a tile gets, and how wide that makes the tile's slices.
//!
//! Rows are sorted by colour, then by whether they couple beyond the tile, and then by the lengths of
//! their parts, which leaves little padding. A tile's first slice holds no row.

use std::ops::Range;

use gpu_kernels::base::span::Span;

use super::bundles::Membership;
use super::colouring::{Colouring, Mesh};
use super::shapes::{CLASSES, Shape, shapes};
use super::tiles::team_for;
use crate::Result;
use crate::backend::cpu::Cpu;
use crate::backend::cpu::simd::{LANES, with_modern_instructions};
use crate::backend::executor::{Buffer, Executor};

/// Entries in columns that are smoothed earlier, and later.
pub(crate) const LOWER: usize = 0;
pub(crate) const UPPER: usize = 1;
/// For the block smoother: entries within the block, and the block's inverse. They are dense.
pub(crate) const INSIDE: usize = 2;
pub(crate) const INVERSE: usize = 3;
pub(crate) const PARTS: usize = 4;

/// The slices of one colour in one tile: those of hubs, or the others.
#[derive(Clone)]
pub(crate) struct Group {
    pub slices: Range<usize>,
    pub hubs: bool,
    /// The first slice of its colour.
    pub colour_start: usize,
}

/// One tile's layout, with slices counted from its own first.
pub(crate) struct Layout {
    pub groups: Vec<Group>,
    /// Each slice's entries in each part.
    pub widths: Vec<[u32; PARTS]>,
    /// Whether each slice needs 32-bit columns.
    pub wide: Vec<bool>,
    /// For the block smoother, each slice's place in its bundle; otherwise empty.
    pub bundles: Vec<Membership>,
    /// The widths of all narrow slices together, and of all wide ones.
    pub entries: [[usize; PARTS]; 2],
}

/// Turns the count of each key into its first slot, and returns the groups and all their slices.
fn cut_into_groups(places: &mut [u32]) -> (Vec<Group>, usize) {
    let (mut groups, mut slices, mut colour_start) = (Vec::new(), 1, 0);
    for (group, places) in places.chunks_mut(CLASSES as usize).enumerate() {
        let (hubs, first) = (group % 2 == 1, slices);
        let stride = if hubs { LANES as u32 } else { 1 };
        let end = places.iter_mut().fold((first * LANES) as u32, |next, count| {
            next + stride * std::mem::replace(count, next)
        });
        (slices, colour_start) =
            ((end as usize).div_ceil(LANES), if hubs { colour_start } else { first });
        if slices > first {
            groups.push(Group { slices: first..slices, hubs, colour_start });
        }
    }
    (groups, slices)
}

impl Layout {
    /// Lays out every tile. Each row's slot then counts from its tile's first; other slots are 0.
    ///
    /// # Safety
    /// The mesh is alive, the colouring is its own, and nothing else accesses `slots`, which has a
    /// place for each column.
    pub unsafe fn of_each_tile(
        cpu: &Cpu,
        mesh: Mesh,
        colouring: &Colouring,
        slots: Span<u32>,
    ) -> Result<Vec<Self>> {
        let (rows, turns) = (mesh.matrix.rows as usize, colouring.turns());
        // SAFETY: the caller leaves the slots to this call, and tiles have no row in common.
        unsafe {
            cpu.clear(slots.part(rows, slots.len() - rows))?;
            Ok(team_for(rows, cpu.unknowns).map(colouring.tiles.len(), |tile| {
                let positions = colouring.tiles[tile].clone();
                let layout = match colouring.blocks.as_ref().map(Buffer::span) {
                    Some(blocks) => with_modern_instructions(
                        cpu.simd,
                        #[inline(always)]
                        move || {
                            let shapes = shapes::<true>(mesh, turns, blocks, positions.clone());
                            Self::in_bundles(mesh, blocks, (positions, &shapes), slots)
                        },
                    ),
                    None => with_modern_instructions(
                        cpu.simd,
                        #[inline(always)]
                        move || {
                            let shapes =
                                shapes::<false>(mesh, turns, Span::EMPTY, positions.clone());
                            Self::in_rows(mesh, (positions, &shapes), slots)
                        },
                    ),
                };
                layout.finished()
            }))
        }
    }

    /// Orders a tile's rows, which have these shapes, and writes their slots.
    ///
    /// # Safety
    /// The mesh is alive, and the caller leaves the slots of these positions to this call.
    #[inline(always)]
    unsafe fn in_rows(
        mesh: Mesh,
        (positions, shapes): (Range<u32>, &[Shape]),
        slots: Span<u32>,
    ) -> Self {
        let greatest = shapes.iter().fold(0, |greatest, shape| shape.key.max(greatest));
        let mut places = vec![0u32; (greatest + 1).next_multiple_of(CLASSES) as usize];
        shapes.iter().for_each(|shape| places[shape.key as usize] += 1);
        let (groups, slices) = cut_into_groups(&mut places);
        let mut layout = Self::with_slices(groups, slices);
        let mut placed = vec![Shape::default(); slices * LANES];
        for (position, &shape) in positions.zip(shapes) {
            let place = &mut places[shape.key as usize];
            let slot = *place;
            *place += if shape.is_hub() { LANES as u32 } else { 1 };
            placed[slot as usize] = shape;
            // SAFETY: the position is one of those that the caller leaves to this call.
            unsafe { slots.set(mesh.row(position), slot) };
        }
        for (slice, rows) in placed.as_chunks::<LANES>().0.iter().enumerate() {
            layout.make_room(slice, rows.iter().copied().fold(Shape::default(), Shape::cover));
        }
        layout
    }

    /// Slices without entries.
    pub(super) fn with_slices(groups: Vec<Group>, slices: usize) -> Self {
        let (widths, wide) = (vec![[0; PARTS]; slices], vec![false; slices]);
        Self { groups, widths, wide, bundles: Vec::new(), entries: [[0; PARTS]; 2] }
    }

    /// Widens a slice for one of its rows.
    #[inline(always)]
    pub(super) fn make_room(&mut self, slice: usize, shape: Shape) {
        let spread = |length: u32| length.div_ceil(LANES as u32);
        let [lower, upper] = if shape.is_hub() { shape.lengths.map(spread) } else { shape.lengths };
        let widths = &mut self.widths[slice];
        (widths[LOWER], widths[UPPER]) = (widths[LOWER].max(lower), widths[UPPER].max(upper));
        self.wide[slice] |= shape.is_wide();
    }

    /// Settles which slices are wide, and adds up the widths.
    fn finished(mut self) -> Self {
        if self.wide.len() * LANES > 1 << u16::BITS {
            self.wide.fill(true);
        }
        for (widths, &wide) in self.widths.iter().zip(&self.wide) {
            let entries = &mut self.entries[usize::from(wide)];
            (0..PARTS).for_each(|part| entries[part] += widths[part] as usize);
        }
        self
    }
}
