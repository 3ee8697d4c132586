//! Writing a mesh level's values into its slices.

use std::mem::MaybeUninit;
use std::ops::Range;

use gpu_kernels::base::matrix::{Matrix, NONE};
use gpu_kernels::base::span::Span;

use super::colouring::Mesh;
use super::entries::Entry;
use super::layout::{INSIDE, INVERSE, LOWER, UPPER};
use super::level::{Ell, Slice, View};
use crate::backend::cpu::Cpu;
use crate::backend::cpu::simd::{LANES, Real, with_modern_instructions};
use crate::backend::executor::{Buffer, Executor};

impl<T: Real> Ell<T> {
    /// Writes the values of `mesh`, and the first time, given `coarse_slots`, all else too.
    ///
    /// # Safety
    /// The spans are alive, and the level is the one that this was laid out for.
    pub unsafe fn fill(&self, cpu: &Cpu, mesh: Mesh, coarse_slots: Option<Span<u32>>) {
        let (view, slots) = (self.view, self.slots.span());
        if coarse_slots.is_some() {
            // SAFETY: the level's first slice belongs to no tile.
            unsafe { view.clear(0..1) };
        }
        // SAFETY: the caller gives the mesh of this layout, and each tile writes only its own slices.
        self.order.each(self.team, &|tile| unsafe {
            let (slices, positions) =
                (self.tiles[tile].slices.clone(), self.tiles[tile].positions.clone());
            if let Some(coarse_slots) = coarse_slots {
                view.clear(slices);
                view.link(mesh, positions.clone(), slots, coarse_slots);
            }
            match view.by_blocks {
                false => with_modern_instructions(
                    cpu.simd,
                    #[inline(always)]
                    move || view.fill_rows(mesh, positions, slots),
                ),
                true => with_modern_instructions(
                    cpu.simd,
                    #[inline(always)]
                    move || view.fill_blocks(mesh, &self.tiles[tile], slots),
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

impl<T: Real> View<T> {
    /// Sets everything of these slices to 0.
    ///
    /// # Safety
    /// They are the level's, and no other thread accesses them.
    unsafe fn clear(self, slices: Range<usize>) {
        // SAFETY: `Ell::new` sized the arrays by the table, and the caller owns these slices.
        unsafe {
            let (first, end) =
                (self.slices.at(slices.start).starts, self.slices.at(slices.end).starts);
            for (part, entries) in self.parts.into_iter().enumerate() {
                entries
                    .start()
                    .add(first[part] as usize)
                    .write_bytes(0, (end[part] - first[part]) as usize);
            }
            let (first, len) = (slices.start * LANES, slices.len() * LANES);
            self.inverse_diagonal.start().add(first).write_bytes(0, len);
            self.sums.start().add(first).write_bytes(0, len);
            self.parents.start().add(first).write_bytes(0, len);
        }
    }

    /// Writes the parents of the rows at these positions.
    ///
    /// # Safety
    /// As for [`Ell::fill`], and no other thread accesses their slices.
    unsafe fn link(
        self,
        mesh: Mesh,
        positions: Range<u32>,
        slots: Span<u32>,
        coarse_slots: Span<u32>,
    ) {
        for position in positions {
            // SAFETY: the layout gave the row a slot in the caller's slices, and the caller of
            // `Ell::fill` gives each aggregate one.
            unsafe {
                let (slot, aggregate) =
                    (slots.get(mesh.row(position)), mesh.aggregate.get(mesh.row(position)));
                self.parents
                    .set(slot, if aggregate == NONE { 0 } else { coarse_slots.get(aggregate) });
            }
        }
    }

    /// Writes a row's entries, but for those that `take` takes by their slot and value. Returns the
    /// sum of all.
    ///
    /// # Safety
    /// As for [`fill_rows`](Self::fill_rows), with the row in this slice, and no hub. `take` takes
    /// exactly the entries within the row's block.
    #[inline(always)]
    pub(super) unsafe fn fill_lane(
        &self,
        matrix: Matrix,
        row: u32,
        slots: Span<u32>,
        slice: Slice,
        mut take: impl FnMut(u32, f64) -> bool,
    ) -> f64 {
        let (mut lower, mut upper) =
            (self.first_entry(LOWER, slice), self.first_entry(UPPER, slice));
        let (mut sum, mut room) = (0.0, MaybeUninit::uninit());
        let nowhere = lower.within(&mut room);
        // SAFETY: a column lies before `earlier` exactly if its turn is earlier, so each part gets as
        // many entries as the layout made room for.
        unsafe {
            let (entries, lane) = (matrix.entries(row), slots.get(row) as usize % LANES);
            for entry in entries.start as usize..entries.end as usize {
                let (column, value) =
                    (slots.get(matrix.columns.at(entry)), matrix.values.at(entry));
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

    /// Writes a hub, whose entries are spread over the lanes.
    ///
    /// # Safety
    /// As for [`fill_rows`](Self::fill_rows), and the row is a hub.
    #[inline(never)]
    pub(super) unsafe fn fill_hub(self, matrix: Matrix, row: u32, slots: Span<u32>) {
        // SAFETY: as in `fill_lane`, where the layout made room for a sixteenth in each lane.
        unsafe {
            let (slot, mut counts, mut sum) = (slots.get(row), [0; 2], 0.0);
            let slice = self.slices.at(slot as usize / LANES);
            for entry in matrix.entries(row) {
                let (column, value) =
                    (slots.get(matrix.columns.get(entry)), matrix.values.get(entry));
                let part = if column < slice.earlier { LOWER } else { UPPER };
                let target = self.first_entry(part, slice).skip(counts[part] / LANES);
                target.set(counts[part] % LANES, column, value);
                counts[part] += 1;
                sum += value;
            }
            self.set_diagonal(matrix, row, slot, sum);
        }
    }

    /// Writes a row's inverse diagonal and its sum, given that of its other entries. Returns its sum.
    ///
    /// # Safety
    /// As for [`fill_rows`](Self::fill_rows), with the row's own slot.
    #[inline(always)]
    pub(super) unsafe fn set_diagonal(
        &self,
        matrix: Matrix,
        row: u32,
        slot: u32,
        off_diagonal: f64,
    ) -> f64 {
        // SAFETY: the caller leaves the slot and its slice to this call.
        unsafe {
            let (diagonal, sum) = matrix.diagonal_and_sum(row, off_diagonal);
            self.inverse_diagonal.set(slot, inverse(diagonal));
            self.sums.set(slot, T::rounded(sum));
            if sum != 0.0 {
                (*self.slices.part(slot as usize / LANES, 1).start()).has_sums = true;
            }
            sum
        }
    }

    /// Writes the rows at these positions for the point smoother.
    ///
    /// # Safety
    /// As for [`Ell::fill`], and no other thread accesses the slices of these rows.
    #[inline(always)]
    unsafe fn fill_rows(self, mesh: Mesh, positions: Range<u32>, slots: Span<u32>) {
        let (matrix, none) = (mesh.matrix, |_, _| false);
        // SAFETY: the caller leaves these slices to this call, and the layout gave each row a slot.
        unsafe {
            for position in positions {
                matrix.look_ahead::<true>(mesh.members, position);
                let row = mesh.row(position);
                let slot = slots.get(row);
                // Each arm is compiled for its own width of columns.
                let sum = match self.slices.at(slot as usize / LANES) {
                    Slice { hub: true, .. } => {
                        self.fill_hub(matrix, row, slots);
                        continue;
                    }
                    wide @ Slice { wide: true, .. } => {
                        self.fill_lane(matrix, row, slots, wide, none)
                    }
                    narrow => {
                        self.fill_lane(matrix, row, slots, Slice { wide: false, ..narrow }, none)
                    }
                };
                self.set_diagonal(matrix, row, slot, sum);
            }
        }
    }
}

/// One over a diagonal, or 0 if that is not positive or the result would overflow.
#[inline(always)]
pub(crate) fn inverse<T: Real>(diagonal: f64) -> T {
    let inverse = T::rounded(1.0 / diagonal);
    if diagonal > 0.0 && inverse.into().is_finite() { inverse } else { T::default() }
}
