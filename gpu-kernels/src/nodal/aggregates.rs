//! The ties by which the tree's leaves are cut into parts that may move as rigid bodies.

use super::matrix::Nodal;
use crate::base::matrix::NONE;
use crate::base::step::Step;
use crate::coarsening::aggregates::ALONE;
use crate::coarsening::tree::{tie_to, Ties};

/// Finds one node's ties, and links it as if it were alone: to its strongest neighbour.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct FindNodeTies {
    pub level: Nodal,
    /// Out.
    pub ties: Ties,
    /// A coupling is strong above this share of both nodes' strongest.
    pub strength: f32,
}

impl Step for FindNodeTies {
    #[inline(always)]
    unsafe fn run(&self, node: u32) {
        let (level, mut strongest, mut wanted, mut strong) = (&self.level, 0.0, NONE, 0);
        // SAFETY: each node reads its own entries, and writes its own elements.
        unsafe {
            let entries = if level.free_fields(node) == 0 { 0..0 } else { level.entries(node) };
            for entry in entries.clone() {
                let (other, strength) = (level.columns.get(entry), level.strengths.get(entry));
                if strength > strongest && level.free_fields(other) != 0 {
                    (strongest, wanted) = (strength, ALONE | other);
                }
            }
            for entry in entries {
                let other = level.columns.get(entry);
                let is_strong = level.strengths.get(entry) > self.strength * strongest;
                strong |= tie_to(node, other, is_strong && other != node);
            }
            self.ties.strong.set(node, strong);
            self.ties.links.set(node, wanted);
        }
    }
}
