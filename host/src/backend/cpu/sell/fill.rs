//! Writing a mesh level's values into its slices.
//!
//! A tile is written slice after slice. The rows of one are about equally long, so the ends of their
//! loops are foreseen, and the slice stays in the first cache until it is full.

use std::mem::MaybeUninit;
use std::ops::Range;

use gpu_kernels::base::matrix::{Matrix, NONE};
use gpu_kernels::base::span::Span;

use super::colouring::Mesh;
use super::entries::Entry;
use super::layout::{INSIDE, INVERSE, LOWER, PARTS, UPPER};
use super::level::{Ell, Slice, Tile, View};
use crate::backend::cpu::Cpu;
use crate::backend::cpu::memory::{CACHE_LINE, zero};
use crate::backend::cpu::simd::{LANES, Real, with_modern_instructions};
use crate::backend::executor::{Buffer, Executor};

/// The slots by which a row is prefetched ahead: about those that are filled during one miss.
const SLOTS_AHEAD: usize = 24;

/// The row in a slot: where its entries lie, and its centre. A slot without one has the default.
#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    start: u32,
    end: u32,
    centre: f64,
}

impl Row {
    #[inline(always)]
    fn entries(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    #[inline(always)]
    fn prefetch(self, matrix: Matrix) {
        let Range { mut start, end } = self.entries();
        matrix.columns.prefetch(end);
        matrix.values.prefetch(end);
        while start < end {
            matrix.columns.prefetch(start);
            matrix.values.prefetch(start);
            start += CACHE_LINE / size_of::<f64>();
        }
    }
}

/// What one slice is filled from.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub matrix: Matrix,
    pub slots: Span<u32>,
    /// The slice's number, and its rows followed by those of the next slots.
    pub slice: usize,
    rows: &'a [Row; LANES + SLOTS_AHEAD],
}

impl Source<'_> {
    /// The slot and the value of each entry in a lane.
    ///
    /// # Safety
    /// The matrix and the slots are alive.
    #[inline(always)]
    unsafe fn entries(self, lane: usize) -> impl Iterator<Item = (u32, f64)> {
        let Self { matrix, slots, rows, .. } = self;
        rows[lane + SLOTS_AHEAD].prefetch(matrix);
        // SAFETY: the entries are a row's, and each column has a slot.
        let read = move |at| unsafe { (slots.get(matrix.columns.at(at)), matrix.values.at(at)) };
        rows[lane].entries().map(read)
    }
}

impl<T: Real> Ell<T> {
    /// Writes the values of `mesh`, and the first time, given `coarse_slots`, all else too.
    ///
    /// # Safety
    /// The spans are alive, and the level is the one that this was laid out for.
    pub unsafe fn fill(&self, cpu: &Cpu, mesh: Mesh, coarse_slots: Option<Span<u32>>) {
        let (view, slots, is_new) = (self.view, self.slots.span(), coarse_slots.is_some());
        // SAFETY: the caller gives the mesh of this layout, and each tile writes only its own slices.
        self.order.each(self.team, &|tile| unsafe {
            let tile = &self.tiles[tile];
            coarse_slots.inspect(|&coarse_slots| view.link(mesh, tile, slots, coarse_slots));
            match view.by_blocks {
                false => with_modern_instructions(
                    cpu.simd,
                    #[inline(always)]
                    move || view.fill_tile::<false>(mesh, tile, slots, is_new),
                ),
                true => with_modern_instructions(
                    cpu.simd,
                    #[inline(always)]
                    move || {
                        view.fill_tile::<true>(mesh, tile, slots, is_new);
                        view.invert_blocks(tile)
                    },
                ),
            }
        });
        let (entries, rows) = (mesh.matrix.values.len(), mesh.matrix.rows as usize);
        cpu.lap(
            "setup: store levels",
            12 * entries + self.bytes_of(&[LOWER, UPPER, INSIDE, INVERSE]) + 32 * rows,
        );
    }
}

/// The safety condition of these methods is that of [`Ell::fill`], and that no other thread accesses
/// the tile or the slice that they are given.
impl<T: Real> View<T> {
    unsafe fn link(self, mesh: Mesh, tile: &Tile, slots: Span<u32>, coarse_slots: Span<u32>) {
        // SAFETY: the layout gave each row a slot in the tile, and the caller each aggregate one.
        unsafe {
            zero(self.parents.part(tile.slots().start, tile.slots().len()));
            for row in tile.positions.clone().map(|position| mesh.row(position)) {
                let aggregate = mesh.aggregate.get(row);
                let parent = if aggregate == NONE { 0 } else { coarse_slots.get(aggregate) };
                self.parents.set(slots.get(row), parent);
            }
        }
    }

    #[inline(always)]
    unsafe fn fill_tile<const BY_BLOCKS: bool>(
        self,
        mesh: Mesh,
        tile: &Tile,
        slots: Span<u32>,
        is_new: bool,
    ) {
        let (matrix, none) = (mesh.matrix, |_, _| false);
        let mut rows = vec![Row::default(); tile.slots().len() + SLOTS_AHEAD];
        // SAFETY: the layout gave each row a slot in the tile, and the table has a slice after any.
        unsafe {
            for row in tile.positions.clone().map(|position| mesh.row(position)) {
                let Range { start, end } = matrix.entries(row);
                rows[slots.get(row) as usize - tile.slots().start] =
                    Row { start, end, centre: matrix.centre.get(row) };
            }
            for (slice, rows) in
                tile.slices.clone().zip(rows.windows(LANES + SLOTS_AHEAD).step_by(LANES))
            {
                let source =
                    Source { matrix, slots, slice, rows: rows.try_into().expect("it is as long") };
                let (own, next) = (self.slices.at(slice), self.slices.at(slice + 1));
                for part in (0..if BY_BLOCKS { PARTS } else { INSIDE }).filter(|_| is_new) {
                    let (first, end) = (own.starts[part] as usize, next.starts[part] as usize);
                    zero(self.parts[part].part(first, end - first));
                }
                let mut totals = [0.0; LANES];
                // Each loop is compiled for its own width of columns.
                match own {
                    Slice { hub: true, .. } => totals[0] = self.fill_hub(source),
                    _ if BY_BLOCKS && own.bundle.members > 0 => {
                        self.fill_members(source);
                        continue;
                    }
                    Slice { wide: true, .. } => {
                        for (lane, total) in totals.iter_mut().enumerate() {
                            *total = self.fill_lane(source, own, lane, none);
                        }
                    }
                    _ => {
                        for (lane, total) in totals.iter_mut().enumerate() {
                            *total =
                                self.fill_lane(source, Slice { wide: false, ..own }, lane, none);
                        }
                    }
                }
                self.set_diagonals(source, totals);
            }
        }
    }

    /// Writes a row's entries, but for those that `take` takes by their slot and value: exactly
    /// those within its block. Returns the sum of all.
    #[inline(always)]
    pub(super) unsafe fn fill_lane(
        &self,
        source: Source<'_>,
        slice: Slice,
        lane: usize,
        mut take: impl FnMut(u32, f64) -> bool,
    ) -> f64 {
        let (mut lower, mut upper) =
            (self.first_entry(LOWER, slice), self.first_entry(UPPER, slice));
        let (mut sum, mut room) = (0.0, MaybeUninit::uninit());
        let nowhere = lower.within(&mut room);
        // SAFETY: a column lies before `earlier` exactly if its turn is earlier, so each part gets as
        // many entries as the layout made room for.
        unsafe {
            for (column, value) in source.entries(lane) {
                let (is_lower, is_taken) = (column < slice.earlier, take(column, value));
                let target = Entry::select(is_lower, lower, upper);
                Entry::select(is_taken, nowhere, target).set(lane, column, value);
                let next = Entry::select(is_taken, target, target.skip(1));
                lower = Entry::select(is_lower, next, lower);
                upper = Entry::select(is_lower, upper, next);
                sum += value;
            }
        }
        sum
    }

    /// The same for a hub, whose entries are spread over the lanes.
    #[inline(never)]
    unsafe fn fill_hub(self, source: Source<'_>) -> f64 {
        let (mut counts, mut sum) = ([0; 2], 0.0);
        // SAFETY: as in `fill_lane`, where the layout made room for a sixteenth in each lane.
        unsafe {
            let slice = self.slices.at(source.slice);
            for (column, value) in source.entries(0) {
                let part = if column < slice.earlier { LOWER } else { UPPER };
                let target = self.first_entry(part, slice).skip(counts[part] / LANES);
                target.set(counts[part] % LANES, column, value);
                counts[part] += 1;
                sum += value;
            }
        }
        sum
    }

    /// Writes the rows' inverse diagonals and sums, given the totals of their other entries. Returns
    /// the sums.
    #[inline(always)]
    pub(super) unsafe fn set_diagonals(
        &self,
        source: Source<'_>,
        totals: [f64; LANES],
    ) -> [f64; LANES] {
        let (mut diagonals, mut sums, first) = ([0.0; LANES], [0.0; LANES], source.slice * LANES);
        for lane in 0..LANES {
            (diagonals[lane], sums[lane]) =
                source.matrix.split_centre(source.rows[lane].centre, totals[lane]);
        }
        // SAFETY: the caller leaves the slice to this call.
        unsafe {
            (0..LANES)
                .for_each(|lane| self.inverse_diagonal.put(first + lane, inverse(diagonals[lane])));
            (0..LANES).for_each(|lane| self.sums.put(first + lane, T::rounded(sums[lane])));
            (*self.slices.part(source.slice, 1).start()).has_sums =
                sums.iter().fold(false, |any, &sum| any | (sum != 0.0));
        }
        sums
    }
}

/// One over a diagonal, or 0 if that is not positive or the result would overflow.
#[inline(always)]
pub(crate) fn inverse<T: Real>(diagonal: f64) -> T {
    let inverse = T::rounded(1.0 / diagonal);
    if (diagonal > 0.0) & inverse.into().is_finite() { inverse } else { T::default() }
}
