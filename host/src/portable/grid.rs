//! The auxiliary grid: its cells, and Galerkin products summed straight into stencils.
//!
//! A direction `(dx, dy, dz)` has the number `(dx + 1) + 3 (dy + 1) + 9 (dz + 1)`, so that
//! opposite directions add up to 26, and those of a plane are `9..18`.

use super::cohesion::Family;
use super::inspect::summary;
use super::keys::first_axis;
use super::matrix::{Matrix, NONE};
use super::span::Span;
use super::step::Reduction;

/// The direction from a cell to itself.
pub const CENTRE: u32 = 13;

/// Keys resolve a cell by this many more bits per axis, so that a tree can use them too.
pub const SUBCELL_BITS: u32 = 1;

/// A cell with more rows than this is crowded.
pub const CROWD: u32 = 32;

/// The offsets of a direction.
#[inline(always)]
pub const fn offsets_of(direction: u32) -> [i32; 3] {
    [(direction % 3) as i32 - 1, (direction / 3 % 3) as i32 - 1, (direction / 9) as i32 - 1]
}

/// The cells along each axis. Cell `(x, y, z)` has the number `x + nx (y + ny z)`.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grid(pub [u32; 3]);

impl Grid {
    #[inline(always)]
    pub fn count(self) -> u32 {
        self.0[0] * self.0[1] * self.0[2]
    }

    /// The directions after [`CENTRE`] that its stencils have: 4 of 9 points, or 13 of 27.
    #[inline(always)]
    pub fn forward_directions(self) -> u32 {
        if self.0[2] == 1 { 4 } else { 13 }
    }

    /// The grid whose cell `(x / 2, y / 2, z / 2)` is the parent of cell `(x, y, z)`.
    #[inline(always)]
    pub fn halved(self) -> Self {
        Self([self.0[0].div_ceil(2), self.0[1].div_ceil(2), self.0[2].div_ceil(2)])
    }

    #[inline(always)]
    pub fn cell(self, [x, y, z]: [u32; 3]) -> u32 {
        x + self.0[0] * (y + self.0[1] * z)
    }

    #[inline(always)]
    pub fn position(self, cell: u32) -> [u32; 3] {
        let line = cell / self.0[0].max(1);
        let z = if self.0[2] == 1 { 0 } else { line / self.0[1].max(1) };
        [cell - line * self.0[0], line - z * self.0[1], z]
    }

    /// The cell in a direction from a position, if it is inside.
    #[inline(always)]
    pub fn neighbour(self, [x, y, z]: [u32; 3], direction: u32) -> Option<u32> {
        let [dx, dy, dz] = offsets_of(direction);
        let (x, y, z) =
            (x.wrapping_add_signed(dx), y.wrapping_add_signed(dy), z.wrapping_add_signed(dz));
        (x < self.0[0] && y < self.0[1] && z < self.0[2]).then(|| self.cell([x, y, z]))
    }
}

/// Tells the direction from one cell to the cells around it, without dividing.
pub struct Compass {
    line: u32,
    plane: u32,
    /// The lowest neighbour, and the direction to it.
    corner: u32,
    corner_direction: u32,
    /// How far the highest neighbour lies from it.
    extent: [u32; 3],
}

impl Compass {
    #[inline(always)]
    pub fn new(grid: Grid, cell: u32) -> Self {
        let at = grid.position(cell);
        let below = [u32::from(at[0] > 0), u32::from(at[1] > 0), u32::from(at[2] > 0)];
        let extent = |axis: usize| below[axis] + u32::from(at[axis] + 1 < grid.0[axis]);
        Self {
            line: grid.0[0],
            plane: grid.0[0] * grid.0[1],
            corner: cell - grid.cell(below),
            corner_direction: CENTRE - below[0] - 3 * below[1] - 9 * below[2],
            extent: [extent(0), extent(1), extent(2)],
        }
    }

    /// The direction to `cell`, if it is a neighbour or this cell. `FLAT` promises a 2D grid.
    #[inline(always)]
    pub fn direction<const FLAT: bool>(&self, cell: u32) -> Option<u32> {
        let steps =
            |rest: u32, stride: u32| u32::from(rest >= stride) + u32::from(rest >= 2 * stride);
        let rest = cell.wrapping_sub(self.corner);
        let z = if FLAT { 0 } else { steps(rest, self.plane) };
        let rest = rest - z * self.plane;
        let y = steps(rest, self.line);
        let x = rest - y * self.line;
        let near = (x <= self.extent[0]) & (y <= self.extent[1]) & (z <= self.extent[2]);
        near.then(|| self.corner_direction + x + 3 * y + 9 * z)
    }
}

/// A grid level's matrix. Each cell has its row sum, and then its couplings in the directions
/// after [`CENTRE`]; the others are its neighbours'. All is 0 for an empty cell, and towards the
/// outside.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Stencil {
    pub values: Span<f64>,
    /// The finest level's rows in each cell.
    pub population: Span<u32>,
    pub grid: Grid,
}

impl Stencil {
    /// The values of one cell.
    #[inline(always)]
    pub fn of(&self, cell: u32) -> Span<f64> {
        let width = self.grid.forward_directions() as usize + 1;
        self.values.part(cell as usize * width, width)
    }

    /// The coupling from a position in one of the stencil's directions but the centre.
    ///
    /// # Safety
    /// The position is inside the grid.
    #[inline(always)]
    pub unsafe fn coupling(&self, position: [u32; 3], direction: u32) -> f64 {
        // SAFETY: the cell is inside, and holds every forward direction.
        unsafe {
            if direction > CENTRE {
                return self.of(self.grid.cell(position)).get(direction - CENTRE);
            }
            match self.grid.neighbour(position, direction) {
                Some(other) => self.of(other).get(CENTRE - direction),
                None => 0.0,
            }
        }
    }

    /// Writes a cell from sums by direction, with the row sum at the centre.
    ///
    /// # Safety
    /// No other thread accesses the cell.
    #[inline(always)]
    unsafe fn store(&self, cell: u32, sums: &[f64; 27], population: u32, tally: &mut Tally) {
        // SAFETY: the caller's.
        unsafe {
            self.population.set(cell, population);
            for forward in 0..=self.grid.forward_directions() {
                let value = *sums.get_unchecked((CENTRE + forward) as usize);
                self.of(cell).set(forward, value);
                tally.couplings += 2 * u64::from(forward > 0 && value != 0.0);
            }
        }
        tally.occupied += u32::from(population > 0);
    }
}

summary! {
    /// What a pass over a grid finds.
    Tally {
        /// Off-diagonal nonzeros.
        couplings: u64 = 0 => u64::wrapping_add,
        occupied: u32 = 0 => u32::wrapping_add,
        /// Rows in crowded cells, couplings beyond the stencil, or cells that fall apart.
        faults: u32 = 0 => u32::wrapping_add,
    }
}

/// Finds one free row's cell from its sorted key. Faults are a cell's rows beyond `crowd`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct AssignCell {
    /// The free rows' keys.
    pub keys: Span<u64>,
    /// Out.
    pub aggregate: Span<u32>,
    pub grid: Grid,
    pub crowd: u32,
    /// That of the keys' lattice.
    pub dimension: u32,
}

impl Reduction for AssignCell {
    type Summary = Tally;

    #[inline(always)]
    unsafe fn run(&self, row: u32, tally: &mut Tally) {
        let dimension = self.dimension;
        // SAFETY: keys are only read, and each row writes its own aggregate.
        unsafe {
            let cell_key = |row: u32| self.keys.get(row) >> (SUBCELL_BITS * dimension);
            let key = cell_key(row);
            let z = if dimension == 2 { 0 } else { first_axis(key >> 2, 3) };
            let position = [first_axis(key, dimension), first_axis(key >> 1, dimension), z];
            self.aggregate.set(row, self.grid.cell(position));
            tally.occupied += u32::from(row == 0 || cell_key(row - 1) != key);
            tally.faults += u32::from(row >= self.crowd && cell_key(row - self.crowd) == key);
        }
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
    unsafe fn sum<const FLAT: bool>(&self, first: u32, cell: u32, tally: &mut Tally) {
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
                row_sum += matrix.diagonal_and_sum(row, off_diagonal).1;
                row += 1;
            }
            sums[CENTRE as usize] = row_sum;
            self.stencil.store(cell, &sums, row - first, tally);
        }
    }
}

impl Reduction for SumStencil {
    type Summary = Tally;

    #[inline(always)]
    unsafe fn run(&self, row: u32, tally: &mut Tally) {
        // SAFETY: the caller's.
        unsafe {
            let cell = self.aggregate.get(row);
            if row > 0 && self.aggregate.get(row - 1) == cell {
                return;
            }
            match self.stencil.grid.0[2] {
                1 => self.sum::<true>(row, cell, tally),
                _ => self.sum::<false>(row, cell, tally),
            }
        }
    }
}

/// Sums one coarse cell's children into its stencil. Faults are cells whose children are not
/// strongly connected.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct CoarsenStencil {
    pub fine: Stencil,
    /// Out, on the halved grid.
    pub coarse: Stencil,
    /// Whether to look for faults.
    pub probe: u32,
}

/// For each child and direction: the direction between the parents, and the neighbour's number
/// among its parent's children.
static DESCENT: [[(u8, u8); 27]; 8] = {
    let mut table = [[(0, 0); 27]; 8];
    let mut index = 0;
    while index < 8 * 27 {
        let (child, direction) = (index / 27, index % 27);
        let [dx, dy, dz] = offsets_of(direction as u32);
        let (x, y, z) =
            ((child & 1) as i32 + dx, (child >> 1 & 1) as i32 + dy, (child >> 2) as i32 + dz);
        let between = CENTRE as i32 + (x >> 1) + 3 * (y >> 1) + 9 * (z >> 1);
        table[child][direction] = (between as u8, ((x & 1) + 2 * (y & 1) + 4 * (z & 1)) as u8);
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
        tally: &mut Tally,
    ) {
        let (fine, [x, y, z]) = (self.fine, self.coarse.grid.position(cell));
        let (mut sums, mut row_sum, mut family) = ([0.0; 27], 0.0, Family::<CHILDREN>::EMPTY);
        let ([line, lines, _], cells) = (fine.grid.0, fine.grid.count());
        let strides: [u32; 14] = core::array::from_fn(|step| {
            let [dx, dy, dz] = offsets_of(CENTRE + step as u32);
            (dx + line as i32 * (dy + lines as i32 * dz)) as u32
        });
        // SAFETY: children outside the grid are skipped, and the table's entries are in range.
        unsafe {
            for (child, descent) in DESCENT[..CHILDREN].iter().enumerate() {
                let bit = |axis: u32| child as u32 >> axis & 1;
                let position = [2 * x + bit(0), 2 * y + bit(1), 2 * z + bit(2)];
                let Some(own) = fine.grid.neighbour(position, CENTRE) else { continue };
                row_sum += fine.of(own).get(0);
                family.population[child] = fine.population.get(own);
                let mut add = |direction: u32, value: f64| {
                    let (between, sibling) = *descent.get_unchecked(direction as usize);
                    *sums.get_unchecked_mut(between as usize) += value;
                    if PROBE {
                        family.note(
                            child,
                            (u32::from(between) == CENTRE).then_some(sibling),
                            value,
                        );
                    }
                };
                for step in 1..FORWARD + 1 {
                    add(CENTRE + step, fine.of(own).get(step));
                    // If this wraps around an edge, it finds a coupling towards the outside: 0.
                    let other = own.wrapping_sub(*strides.get_unchecked(step as usize));
                    add(CENTRE - step, if other < cells { fine.of(other).get(step) } else { 0.0 });
                }
            }
            sums[CENTRE as usize] = row_sum;
            self.coarse.store(cell, &sums, family.population.iter().sum(), tally);
            tally.faults += u32::from(PROBE && family.falls_apart(&fine, [2 * x, 2 * y, 2 * z]));
        }
    }
}

impl Reduction for CoarsenStencil {
    type Summary = Tally;

    #[inline(always)]
    unsafe fn run(&self, cell: u32, tally: &mut Tally) {
        // SAFETY: the caller's.
        unsafe {
            match (self.fine.grid.0[2], self.probe) {
                (1, 0) => self.sum::<4, 4, false>(cell, tally),
                (1, _) => self.sum::<4, 4, true>(cell, tally),
                (_, 0) => self.sum::<8, 13, false>(cell, tally),
                (_, _) => self.sum::<8, 13, true>(cell, tally),
            }
        }
    }
}
