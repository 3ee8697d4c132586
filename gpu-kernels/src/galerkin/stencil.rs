//! Galerkin products that are summed straight into the stencils of a grid.

use crate::base::grid::{offsets_of, Compass, Stencil, Tally, CENTRE};
use crate::base::matrix::{Matrix, NONE};
use crate::base::numbers::{larger, smaller};
use crate::base::span::Span;
use crate::base::step::{summary, Reduction};
use crate::coarsening::cohesion::Flaws;
use crate::coarsening::family::{Family, Pulls};

summary! {
    /// What summing the first stencil finds.
    Summed {
        tally: Tally = Tally::EMPTY => Tally::merge,
        /// Of the free rows.
        least_diagonal: f64 = f64::INFINITY => smaller,
        greatest_diagonal: f64 = 0.0 => larger,
    }
}

summary! {
    /// What summing a coarser stencil finds.
    Coarsened {
        tally: Tally = Tally::EMPTY => Tally::merge,
        flaws: Flaws = Flaws::EMPTY => Flaws::merge,
    }
}

/// If a row is the first of its cell, sums the cell's rows into its stencil. Faults are couplings
/// that reach beyond the stencil.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct SumStencil {
    /// Its free rows are sorted by cell.
    pub matrix: Matrix,
    pub aggregate: Span<u32>,
    /// Out, for occupied cells.
    pub stencil: Stencil,
}

impl SumStencil {
    /// # Safety
    /// As for [`Reduction::run`], with `first` the first row of `cell`.
    #[inline(always)]
    unsafe fn sum<const FLAT: bool>(&self, first: u32, cell: u32, summed: &mut Summed) {
        let tally = &mut summed.tally;
        let (matrix, compass) = (self.matrix, Compass::new(self.stencil.grid, cell));
        let (mut sums, mut row_sum, mut row) = ([0.0; 27], 0.0, first);
        // SAFETY: a direction is below 27, and only a cell's first row writes the cell.
        unsafe {
            while row < matrix.free && self.aggregate.get(row) == cell {
                let mut off_diagonal = 0.0;
                for entry in matrix.entries(row) {
                    let other = self.aggregate.get(matrix.columns.get(entry));
                    let value = matrix.values.get(entry);
                    off_diagonal += value;
                    match compass.direction::<FLAT>(other) {
                        Some(direction) => *sums.get_unchecked_mut(direction as usize) += value,
                        None if other == NONE => row_sum -= value,
                        None => tally.faults += u32::from(value != 0.0),
                    }
                }
                let (diagonal, sum) = matrix.diagonal_and_sum(row, off_diagonal);
                summed.least_diagonal = smaller(summed.least_diagonal, diagonal);
                summed.greatest_diagonal = larger(summed.greatest_diagonal, diagonal);
                row_sum += sum;
                row += 1;
            }
            sums[CENTRE as usize] = row_sum;
            self.stencil.store(cell, &sums[CENTRE as usize..], row - first, tally);
        }
    }
}

impl Reduction for SumStencil {
    type Summary = Summed;

    #[inline(always)]
    unsafe fn run(&self, row: u32, summed: &mut Summed) {
        // SAFETY: the host passes free rows, which have cells, and `sum` gets only a cell's first.
        unsafe {
            let cell = self.aggregate.get(row);
            if row > 0 && self.aggregate.get(row - 1) == cell {
                return;
            }
            match self.stencil.grid.0[2] {
                1 => self.sum::<true>(row, cell, summed),
                _ => self.sum::<false>(row, cell, summed),
            }
        }
    }
}

/// Sums one coarse cell's children into its stencil.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct CoarsenStencil {
    pub fine: Stencil,
    /// Out, on the halved grid.
    pub coarse: Stencil,
    /// Whether to look for flaws.
    pub probe: u32,
}

/// A coarse cell sums into a slot for the centre, one for each direction after it, and one for all
/// before it, which its neighbours store.
const SLOTS: usize = CENTRE as usize + 2;

/// For each child and direction: the slot of the direction between the parents, and the
/// neighbour's number among its parent's children.
static DESCENT: [[(u8, u8); 27]; 8] = {
    let mut table = [[(0, 0); 27]; 8];
    let mut index = 0;
    while index < 8 * 27 {
        let (child, direction) = (index / 27, index % 27);
        let [dx, dy, dz] = offsets_of(direction as u32);
        let (x, y, z) =
            ((child & 1) as i32 + dx, (child >> 1 & 1) as i32 + dy, (child >> 2) as i32 + dz);
        let between = (x >> 1) + 3 * (y >> 1) + 9 * (z >> 1);
        let slot = if between < 0 { SLOTS - 1 } else { between as usize };
        table[child][direction] = (slot as u8, ((x & 1) + 2 * (y & 1) + 4 * (z & 1)) as u8);
        index += 1;
    }
    table
};

impl CoarsenStencil {
    /// # Safety
    /// As for [`Reduction::run`], with the fine grid's children per cell and forward directions.
    #[inline(always)]
    unsafe fn sum<const CHILDREN: usize, const FORWARD: u32, const PROBE: bool>(
        &self,
        cell: u32,
        found: &mut Coarsened,
    ) {
        let (fine, [x, y, z]) = (self.fine, self.coarse.grid.position(cell));
        let (mut sums, mut row_sum, mut family) = ([0.0; SLOTS], 0.0, Family::<CHILDREN>::EMPTY);
        let ([line, lines, _], cells) = (fine.grid.0, fine.grid.count());
        let stride = |step: u32| {
            let [dx, dy, dz] = offsets_of(CENTRE + step);
            (dx + line as i32 * (dy + lines as i32 * dz)) as u32
        };
        // SAFETY: children outside the grid are skipped, and the table's entries are in range.
        unsafe {
            for (child, descent) in DESCENT[..CHILDREN].iter().enumerate() {
                let bit = |axis: u32| child as u32 >> axis & 1;
                let position = [2 * x + bit(0), 2 * y + bit(1), 2 * z + bit(2)];
                let own = match fine.grid.neighbour(position, CENTRE) {
                    Some(own) => own,
                    None => continue,
                };
                row_sum += fine.of(own).get(0);
                family.population[child] = fine.population.get(own);
                let mut pulls = Pulls::NONE;
                let mut add = |direction: u32, value: f64| {
                    let (slot, sibling) = *descent.get_unchecked(direction as usize);
                    *sums.get_unchecked_mut(slot as usize) += value;
                    if PROBE {
                        pulls.note(Some(sibling).filter(|_| slot == 0), value);
                    }
                };
                for step in 1..FORWARD + 1 {
                    add(CENTRE + step, fine.of(own).get(step));
                    // If this wraps around an edge, it finds a coupling towards the outside: 0.
                    let other = own.wrapping_sub(stride(step));
                    add(CENTRE - step, if other < cells { fine.of(other).get(step) } else { 0.0 });
                }
                if PROBE {
                    family.note(child, &pulls);
                }
            }
            sums[0] = row_sum;
            self.coarse.store(cell, &sums, family.population.iter().sum(), &mut found.tally);
            if PROBE {
                family.judge(&fine, [2 * x, 2 * y, 2 * z], &mut found.flaws);
            }
        }
    }
}

impl Reduction for CoarsenStencil {
    type Summary = Coarsened;

    #[inline(always)]
    unsafe fn run(&self, cell: u32, found: &mut Coarsened) {
        // SAFETY: the host passes each coarse cell once, and the constants are the fine grid's.
        unsafe {
            match (self.fine.grid.0[2], self.probe) {
                (1, 0) => self.sum::<4, 4, false>(cell, found),
                (1, _) => self.sum::<4, 4, true>(cell, found),
                (_, 0) => self.sum::<8, 13, false>(cell, found),
                (_, _) => self.sum::<8, 13, true>(cell, found),
            }
        }
    }
}
