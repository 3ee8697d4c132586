//! One rank's share of the rows, and its numbering of them and their ghosts.
//!
//! Local numbers rise with the global ones: ghosts of earlier ranks, own rows, ghosts of later
//! ranks. So sorted rows stay sorted, and their values need no copy.

use std::ops::Range;

use super::halo::Halo;

pub(crate) struct Share {
    /// The rows of all ranks.
    pub total: u64,
    /// The global number of its first row.
    pub first: u64,
    /// The local numbers of its own rows.
    pub own: Range<usize>,
    /// The global number of each ghost, rising.
    pub ghosts: Vec<u64>,
    /// In local numbers.
    pub halo: Halo,
}

impl Share {
    /// Its own rows and its ghosts.
    pub fn size(&self) -> usize {
        self.own.len() + self.ghosts.len()
    }

    pub fn global(&self, local: usize) -> u64 {
        match local.checked_sub(self.own.start) {
            None => self.ghosts[local],
            Some(own) if local < self.own.end || local >= self.size() => self.first + own as u64,
            Some(_) => self.ghosts[local - self.own.len()],
        }
    }

    /// The local number of a row that is its own or a ghost.
    #[inline(always)]
    pub fn local(&self, global: u64) -> Option<u32> {
        let own = global.wrapping_sub(self.first);
        if own < self.own.len() as u64 {
            return Some(self.own.start as u32 + own as u32);
        }
        let ghost = self.ghosts.binary_search(&global).ok()?;
        Some(if ghost < self.own.start { ghost } else { ghost + self.own.len() } as u32)
    }
}
