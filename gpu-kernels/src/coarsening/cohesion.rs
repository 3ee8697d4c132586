//! Whether a grid cell joins parts that are near in space but not strongly coupled: the two sides
//! of a slit, stiff inclusions with soft matter between them, or the lines of an anisotropy.
//!
//! A cell holds together with some share if all of it can be reached from its stiffest member, by
//! steps along couplings that have that share of the usual coupling of the member that they lead
//! to. A soft member may thus hang on a stiff one, but cannot tie two stiff ones together.

use super::grid::CROWD;
use crate::base::grid::{Compass, Grid, CENTRE};
use crate::base::matrix::Matrix;
use crate::base::numbers::{either, pick, smaller, Magnitude};
use crate::base::span::Span;
use crate::base::step::{summary, Reduction};

/// A cell that holds together with this share costs no iterations.
pub const FIRM: f64 = 0.08;

/// One cell that does not even hold with this share can cost hundreds.
pub const FRAIL: f64 = 0.01;

/// A walk that has met this many rows gives up, and takes the cell as sound.
const LONGEST_WALK: usize = 160;

/// The rows that can wait for their turn in a walk. One that finds no room is met again from
/// another neighbour.
const WAITING: usize = 32;

summary! {
    /// The cells that do not hold together with the share [`FIRM`].
    Flaws {
        /// Those that do with [`FRAIL`].
        strained: u32 = 0 => u32::wrapping_add,
        /// Those that do not, as across a slit or a large jump of the coefficient.
        broken: u32 = 0 => u32::wrapping_add,
    }
}

impl Flaws {
    /// Counts a cell that is not firm.
    #[inline(always)]
    pub fn count(&mut self, is_broken: bool) {
        self.strained += u32::from(!is_broken);
        self.broken += u32::from(is_broken);
    }
}

/// Counts the flaw of one cell of the first grid, if it has one.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct ProbeCell {
    /// The finest level, its free rows sorted by cell.
    pub matrix: Matrix,
    pub aggregate: Span<u32>,
    pub grid: Grid,
    /// The number of indices, each of which samples a cell. With 0 there is an index for each free
    /// row, and all cells that have a frail coupling inside are probed.
    pub samples: u32,
}

impl ProbeCell {
    /// Looks only at the couplings between the rows `first..end`. Returns whether they alone hold the
    /// cell firmly, and whether one of them is frail beside its stiffest row.
    ///
    /// # Safety
    /// The caller passes free rows, at least one and at most [`CROWD`].
    #[inline(always)]
    unsafe fn look_inside(&self, first: u32, end: u32) -> (bool, bool) {
        let (matrix, count, mut sources) = (self.matrix, end - first, [0u32; CROWD as usize]);
        let (mut weakest, mut stiffest) = (f64::INFINITY, (0, 0.0));
        // SAFETY: the caller's rows have offsets and diagonals.
        unsafe {
            for (member, sources) in (0..count).zip(&mut sources) {
                let (entries, diagonal) =
                    (matrix.entries(first + member), matrix.centre.get(first + member));
                let length = entries.len() as f64;
                for entry in entries {
                    let other = matrix.columns.get(entry).wrapping_sub(first);
                    let pull = -matrix.values.get(entry) * length;
                    *sources |=
                        u32::from((other < count) & (pull > FIRM * diagonal)) << (other % CROWD);
                    let size = either(other < count, pull.magnitude().to_bits(), weakest.to_bits());
                    weakest = smaller(weakest, f64::from_bits(size));
                }
                stiffest = if diagonal > stiffest.1 { (member, diagonal) } else { stiffest };
            }
        }
        let (mut reached, mut before) = (1u32 << stiffest.0, 0);
        while reached != before {
            before = reached;
            for (member, sources) in (0..count).zip(&sources) {
                reached |= u32::from(sources & reached != 0) << member;
            }
        }
        (reached.count_ones() == count, weakest <= FRAIL * stiffest.1)
    }

    /// Walks through the cell and the cells around it. A row's usual coupling is its diagonal over
    /// the length of a row.
    ///
    /// # Safety
    /// The caller passes rows of one cell, at least one.
    #[inline(always)]
    unsafe fn holds(&self, first: u32, end: u32, share: f64) -> bool {
        let matrix = self.matrix;
        // A cell's rows are consecutive, so their low bits tell them apart.
        let bit = |row: u32| 1u32 << (row % CROWD);
        // SAFETY: the checked matrix has sound columns, and only those in a cell, which are free
        // rows, are queued. `Compass` gives directions below 27.
        unsafe {
            let (mut start, mut members) = (first, 0);
            for row in first..end {
                members |= bit(row);
                start = if matrix.centre.get(row) > matrix.centre.get(start) { row } else { start };
            }
            let compass = Compass::new(self.grid, self.aggregate.get(first));
            let (mut seen, mut queue) = ([0u32; 27], [0; WAITING]);
            let (mut done, mut queued) = (0, 1);
            queue[0] = start;
            seen[CENTRE as usize] = bit(start);
            while seen[CENTRE as usize] & members != members && queued < LONGEST_WALK {
                if done == queued {
                    return false;
                }
                let entries = matrix.entries(queue[done % WAITING]);
                let length = entries.len() as f64;
                for entry in entries {
                    let column = matrix.columns.get(entry);
                    let direction = match compass.direction::<false>(self.aggregate.get(column)) {
                        Some(direction) => direction,
                        None => continue,
                    };
                    let seen = seen.get_unchecked_mut(direction as usize);
                    // The cell's own rows may take all the room, and others half of it.
                    let room = if direction == CENTRE { WAITING } else { WAITING / 2 };
                    let depends =
                        -matrix.values.get(entry) * length > share * matrix.centre.get(column);
                    if depends && *seen & bit(column) == 0 && queued - done < room {
                        *seen |= bit(column);
                        queue[queued % WAITING] = column;
                        queued += 1;
                    }
                }
                done += 1;
            }
        }
        true
    }
}

impl Reduction for ProbeCell {
    type Summary = Flaws;

    #[inline(always)]
    unsafe fn run(&self, index: u32, flaws: &mut Flaws) {
        let (free, every_cell) = (self.matrix.free, self.samples == 0);
        // SAFETY: the host passes as many indices as `samples` says, so `row` is free, and the
        // loops keep `first..end` among the free rows of its cell. Nothing is written.
        unsafe {
            let row = if every_cell { index } else { pick(index, self.samples, free) };
            let (cell, mut first, mut end) = (self.aggregate.get(row), row, row + 1);
            while first > 0 && end - first < CROWD && self.aggregate.get(first - 1) == cell {
                if every_cell {
                    return;
                }
                first -= 1;
            }
            while end < free && end - first < CROWD && self.aggregate.get(end) == cell {
                end += 1;
            }
            let (is_firm, has_frail) = self.look_inside(first, end);
            if is_firm || (every_cell && !has_frail) {
                return;
            }
            // One loop for both shares lets the walks use the same memory.
            let mut share = FIRM;
            while !self.holds(first, end, share) {
                if share == FRAIL {
                    return flaws.count(true);
                }
                share = FRAIL;
            }
            if share == FRAIL {
                flaws.count(false);
            }
        }
    }
}
