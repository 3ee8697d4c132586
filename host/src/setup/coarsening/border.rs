//! Mesh levels at a rank's border: the rows that lean on other ranks, and the gathered level.

use gpu_kernels::base::matrix::{Matrix, NONE};
use gpu_kernels::base::span::Span;
use gpu_kernels::coarsening::groups::Member;
use gpu_kernels::coarsening::pairs::Handshakes;
use gpu_kernels::coarsening::strength::PINNED;

use crate::Result;
use crate::backend::executor::{Buffer, Executor};
use crate::ranks::gathering::{Graph, Pattern};
use crate::ranks::halo::{Halo, border_rows};
use crate::setup::system::checked::OwnedMatrix;

/// A row stays alone if another rank pulls this many times as hard as any row of its own. Joined
/// along a coupling that weak, it would make one of the worst aggregates.
const OUTSIDE_PULL: f64 = 4.0;

/// The strongest pulls on a row or a pair: from this rank's other free rows, and from other ranks'.
#[derive(Default)]
struct Pulls {
    inside: f64,
    outside: f64,
    is_pinned: bool,
}

impl Pulls {
    /// Adds a row's, but for those from its partner.
    ///
    /// # Safety
    /// The matrix is alive in host memory, and the row is free.
    unsafe fn add(&mut self, matrix: Matrix, row: u32, partner: u32) {
        let (mut sum, mut total) = (0.0, 0.0);
        // SAFETY: the caller's.
        unsafe {
            for entry in matrix.entries(row) {
                let (column, value) = (matrix.columns.get(entry), matrix.values.get(entry));
                if column >= matrix.ghosts {
                    self.outside = self.outside.max(-value);
                } else if column < matrix.free && column != partner {
                    self.inside = self.inside.max(-value);
                }
                (sum, total) = (sum + value, total + value.abs());
            }
            self.is_pinned |= matrix.diagonal_and_sum(row, sum).0 > PINNED * total;
        }
    }

    fn lean_outside(&self) -> bool {
        !self.is_pinned && self.outside > OUTSIDE_PULL * self.inside
    }
}

/// # Safety
/// The matrix is alive, in host memory if it is spread.
unsafe fn free_border_rows(matrix: Matrix) -> Vec<u32> {
    match matrix.ghosts {
        NONE => Vec::new(),
        // SAFETY: the caller's.
        _ => unsafe { border_rows(Matrix { rows: matrix.free, ..matrix }) },
    }
}

/// Links each row that leans on another rank to itself, and withdraws its proposal. Tree and matching
/// see only this rank's rows, and would leave it without an aggregate or tie it to a stranger.
///
/// # Safety
/// The matrix, and a link and any choice for each free row, are alive, in host memory if it is spread.
pub(super) unsafe fn keep_apart(matrix: Matrix, links: Span<u32>, choices: Option<Span<u32>>) {
    // SAFETY: the caller vouches for the spans, and only free rows are visited.
    unsafe {
        for row in free_border_rows(matrix) {
            let mut pulls = Pulls::default();
            pulls.add(matrix, row, NONE);
            let is_left_out = links.get(row) == NONE && pulls.outside > 0.0 && !pulls.is_pinned;
            if is_left_out || pulls.lean_outside() {
                links.set(row, row);
                choices.inspect(|choices| choices.set(row, NONE));
            }
        }
    }
}

/// The same for the pairs and the single rows that have proposed in the second matching.
///
/// # Safety
/// As for [`keep_apart`], and each column is a member.
pub(super) unsafe fn close_leaning_pairs(matrix: Matrix, members: Span<Member>, state: Handshakes) {
    // SAFETY: the caller vouches for the spans, and a column with a leader is a free row.
    unsafe {
        for row in free_border_rows(matrix) {
            let leader = members.get(row).leader;
            if leader == NONE {
                continue;
            }
            let mut columns = matrix.entries(row).map(|entry| matrix.columns.get(entry));
            let partner = columns.find(|&column| members.get(column).leader == leader);
            let mut pulls = Pulls::default();
            pulls.add(matrix, row, partner.unwrap_or(NONE));
            partner.inspect(|&partner| pulls.add(matrix, partner, row));
            if pulls.lean_outside() {
                state.links.set(leader, leader);
                state.choices.set(leader, NONE);
            }
        }
    }
}

/// Gathers the pattern of a spread level, and with `keys` orders it along the tree. They are then
/// those of the gathered level.
///
/// # Safety
/// The level's offsets and columns are alive in the executor's memory, and `halo` is its own.
pub(crate) unsafe fn gather_pattern<E: Executor>(
    executor: &E,
    level: Matrix,
    halo: &Halo,
    keys: Option<&mut E::Buffer<u64>>,
) -> Result<(Pattern, Graph)> {
    // SAFETY: the caller keeps the level alive, and the keys are borrowed.
    let (offsets, columns, mut sorted) = unsafe {
        let offsets = executor.read(level.offsets.part(0, level.rows as usize + 1))?;
        let sorted = keys.as_ref().map(|keys| executor.read(keys.span())).transpose()?;
        (offsets, executor.read(level.columns)?, sorted)
    };
    executor.ranks().check()?;
    let pattern = Pattern::new(executor.ranks(), halo, (&offsets, &columns), sorted.as_mut());
    if let Some((keys, sorted)) = keys.zip(sorted) {
        *keys = executor.copied(&sorted)?;
    }
    Ok(pattern)
}

/// A mesh level of which every rank has all.
pub(super) struct Gathered<E: Executor> {
    pub pattern: Pattern,
    pub matrix: OwnedMatrix<E>,
}

impl<E: Executor> Gathered<E> {
    /// Gathers the pattern of `own`, as [`gather_pattern`] does. It has no values until it is
    /// [`fill`](Self::fill)ed.
    pub fn new(
        executor: &E,
        own: &OwnedMatrix<E>,
        halo: &Halo,
        keys: Option<&mut E::Buffer<u64>>,
    ) -> Result<Self> {
        // SAFETY: the level is borrowed.
        let (pattern, graph) = unsafe { gather_pattern(executor, own.view(), halo, keys)? };
        let lengths = graph.offsets.windows(2).map(|ends| ends[1] - ends[0]).chain([0]);
        let matrix =
            OwnedMatrix::with_lengths(executor, executor.copied(&Vec::from_iter(lengths))?)?;
        // SAFETY: the matrix is new, and has as many entries as the pattern.
        unsafe { executor.write(&graph.columns, matrix.columns.span())? };
        Ok(Self { pattern, matrix })
    }

    /// Takes the values of this rank's part, and of all others.
    pub fn fill(&self, executor: &E, own: &OwnedMatrix<E>) -> Result<()> {
        let (ranks, Self { pattern, matrix }) = (executor.ranks(), self);
        // SAFETY: both matrices are borrowed, and the pattern has the lengths of their arrays.
        unsafe {
            let values = executor.read(own.values.span())?;
            let sums = executor.read(own.centre.span().part(0, own.rows as usize))?;
            ranks.check()?;
            let (values, sums) =
                (pattern.entries(ranks, &values, 1), pattern.places.rows(ranks, &sums, 1));
            executor.write(&values, matrix.values.span())?;
            executor.write(&sums, matrix.centre.span())
        }
    }
}
