//! A rank's part of the forest that gives each row a sign.
//!
//! Weak couplings may disagree about signs. Two ranks that each followed their own would leave a strong
//! coupling between them positive. So trees that already reach another rank are left apart here, and
//! all ranks then join them along the same couplings.

use gpu_kernels::base::matrix::Matrix;
use gpu_kernels::base::span::Span;

use super::seams::{join_trees, strength_of};
use crate::ranks::Ranks;
use crate::ranks::halo::{Halo, border_rows, ghost_entries};

struct Trees {
    /// Each row's parent, and whether their signs differ. A root is its own parent.
    links: Vec<(u32, bool)>,
    /// For each root, whether a coupling that was followed ties its tree to another rank.
    reach_out: Vec<bool>,
}

impl Trees {
    /// A row's root, and whether their signs differ.
    fn root(&mut self, mut row: u32) -> (u32, bool) {
        let mut differs = false;
        while self.links[row as usize].0 != row {
            let (parent, below) = self.links[row as usize];
            let (grandparent, above) = self.links[parent as usize];
            self.links[row as usize] = (grandparent, below ^ above);
            (row, differs) = (grandparent, differs ^ below ^ above);
        }
        (row, differs)
    }

    fn join(&mut self, rows: [u32; 2], differ: bool) {
        let [(first, one), (second, other)] = rows.map(|row| self.root(row));
        let (kept, hung) = match [first, second].map(|root| self.reach_out[root as usize]) {
            [true, true] => return,
            [true, false] => (first, second),
            [false, true] => (second, first),
            [false, false] => (first.min(second), first.max(second)),
        };
        if kept != hung {
            self.links[hung as usize] = (kept, differ ^ one ^ other);
        }
    }
}

/// Writes signs that make couplings negative, following those above each of the falling `strengths`
/// in turn.
///
/// # Safety
/// The matrix is alive in host memory with a positive diagonal, `halo` is its own, and `signs` has
/// every row and ghost.
pub(super) unsafe fn find_on_ranks(
    ranks: &Ranks,
    halo: &Halo,
    matrix: Matrix,
    strengths: &[f64],
    signs: Span<f64>,
) {
    let links = Vec::from_iter((0..matrix.rows).map(|row| (row, false)));
    let mut trees = Trees { reach_out: vec![false; links.len()], links };
    // SAFETY: the caller vouches for the spans, which are only accessed at rows and their entries.
    unsafe {
        let border = border_rows(matrix);
        let strength = |row: u32, entry: u32| strength_of(matrix, Span::EMPTY, row, entry);
        for &least in strengths {
            for row in 0..matrix.rows {
                for entry in matrix.entries(row) {
                    let column = matrix.columns.get(entry);
                    if column < row && strength(row, entry) >= least {
                        trees.join([row, column], matrix.values.get(entry) > 0.0);
                    }
                }
            }
            for &row in &border {
                if ghost_entries(matrix, row).any(|(entry, _)| strength(row, entry) >= least) {
                    let (root, _) = trees.root(row);
                    trees.reach_out[root as usize] = true;
                }
            }
        }
        signs.as_mut().fill(1.0);
        for row in 0..matrix.rows {
            trees.links[row as usize] = trees.root(row);
            signs.set(row, if trees.links[row as usize].1 { -1.0 } else { 1.0 });
        }
        let (tree, least) =
            (|row: u32| trees.links[row as usize].0, strengths[strengths.len() - 1]);
        join_trees(ranks, halo, (matrix, Span::EMPTY), (tree, 0..matrix.rows, least), signs);
    }
}
