//! Cutting a mesh level into tiles: the runs of whole aggregates that are one task each.
//!
//! The cut depends on the problem alone, so that results do not depend on the threads.

use std::ops::Range;

use super::colouring::Mesh;
use crate::backend::cpu::threads::team::Team;

/// A tile's vectors stay in a core's cache up to this many rows, and 16-bit columns span it.
const LARGEST_TILE: usize = 16_384;

/// The finest level is cut into this many tiles at least, so that each phase of a sweep has several.
const FEWEST_TILES: usize = 48;

/// Each colour of a tile ends in a slice that is half empty, which shows in smaller tiles than this.
const SMALLEST_TILE: usize = 2048;

/// From this many unknowns, the small levels are so little of the work that their padding matters
/// less than the time for which they keep all but a few threads waiting.
const LARGE_PROBLEM: usize = 4_000_000;
const SMALLEST_TILE_OF_LARGE_PROBLEM: usize = 512;

fn smallest_tile(unknowns: usize) -> usize {
    if unknowns < LARGE_PROBLEM { SMALLEST_TILE } else { SMALLEST_TILE_OF_LARGE_PROBLEM }
}

/// The rows of a tile. A level with a quarter of the rows gets half the tiles: small ones have more
/// padding and more wide slices, and such a level is less of the work.
fn tile_size(rows: usize, unknowns: usize) -> usize {
    let tiles = (unknowns / LARGEST_TILE).max(FEWEST_TILES);
    (rows.saturating_mul(unknowns).isqrt() / tiles).clamp(smallest_tile(unknowns), LARGEST_TILE)
}

/// The threads that a level is worth, of those that the problem is. They are awake already, so it
/// takes half the usual rows for each, and fewer still with smaller tiles.
pub(super) fn team_for(rows: usize, unknowns: usize) -> Team {
    Team::for_rows(rows.saturating_mul(2 * SMALLEST_TILE / smallest_tile(unknowns)).min(unknowns))
}

/// Each tile's positions, for a level of a problem with this many unknowns.
///
/// # Safety
/// The level's spans are alive.
pub(super) unsafe fn cut_into_tiles(mesh: Mesh, unknowns: usize) -> Vec<Range<u32>> {
    let rows = mesh.matrix.rows;
    let size = tile_size(rows as usize, unknowns) as u32;
    let (mut tiles, mut start) = (Vec::new(), 0);
    while start < rows {
        let mut end = if rows - start < size + size / 2 { rows } else { start + size };
        // SAFETY: the caller keeps the spans alive, and `end` is between 0 and the rows.
        while end < rows && unsafe { mesh.continues(end) } {
            end += 1;
        }
        tiles.push(start..end);
        start = end;
    }
    tiles
}
