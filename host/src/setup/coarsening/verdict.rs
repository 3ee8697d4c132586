//! Whether the flaws that were counted in a grid's cells are worth the tree's dearer setup.

use gpu_kernels::coarsening::cohesion::Flaws;

/// Why the grid does not suit.
pub(crate) type Objection = String;

/// Diagonals this many times apart show jumps of the coefficient. A flaw may then be as bad as the
/// jump is large, so that a few matter. Without jumps, only many do.
const JUMP: f64 = 100.0;

/// Across jumps, the outer iteration makes up for this many cells that fall apart, in a few steps
/// for each.
const MOST_BROKEN: u32 = 2;

/// Across jumps, the most that the flat levels' shares of flawed cells may add up to. A coarse cell
/// thus weighs as much as the fine ones that it covers. In 3D, strained cells cost little.
const MOST_FLAWED_ACROSS_JUMPS: f64 = 0.08;

/// Under this contrast no flaw is deep, and the grid stays the faster up to a greater share.
const MILD_JUMP: f64 = 3000.0;
const MOST_FLAWED_ACROSS_MILD_JUMPS: f64 = 0.2;

/// A level counts as at least this many cells, so that one flaw in a small level decides nothing.
const FEWEST_CELLS: u32 = 128;

/// With this share of flawed cells the flaw is the rule, as under anisotropy.
const MOST_FLAWED: f64 = 0.3;

/// A slit breaks the cells of a cut across the grid. This share of a cut is put down to ragged
/// boundaries.
const RAGGED: f64 = 0.1;

/// The flaws of one level's cells.
#[derive(Clone, Copy, Debug)]
pub(super) struct Findings {
    pub flaws: Flaws,
    pub occupied: u32,
    /// The cells in a cut across the occupied part.
    pub cut: f64,
    pub is_flat: bool,
    /// Whether the walk around a cell has so many ways that it fails only at an island, as on the
    /// coarser grids in 3D. One such cell can treble the iterations.
    pub finds_islands: bool,
}

impl Findings {
    fn flawed(&self) -> u32 {
        self.flaws.strained + self.flaws.broken
    }
}

/// Whether a ratio of the greatest diagonal to the least shows jumps.
pub(super) fn has_jumps(contrast: f64) -> bool {
    contrast > JUMP
}

/// Objects to levels whose flaws would cost more iterations than the tree's setup does.
pub(super) fn objection(levels: &[Findings], contrast: f64) -> Option<Objection> {
    let total = |count: fn(&Findings) -> u32| levels.iter().map(count).sum::<u32>();
    let (flawed, occupied) = (total(Findings::flawed), total(|level| level.occupied));
    let share =
        |level: &Findings| f64::from(level.flawed()) / f64::from(level.occupied.max(FEWEST_CELLS));
    let is_slit = |level: &Findings| {
        level.flaws.broken > MOST_BROKEN && f64::from(level.flaws.broken) > RAGGED * level.cut
    };
    let most_flawed =
        if contrast < MILD_JUMP { MOST_FLAWED_ACROSS_MILD_JUMPS } else { MOST_FLAWED_ACROSS_JUMPS };
    let suffers_from_jumps = has_jumps(contrast)
        && (total(|level| level.flaws.broken) > MOST_BROKEN
            || levels.iter().any(|level| level.finds_islands && level.flaws.broken > 0)
            || levels.iter().filter(|level| level.is_flat).map(share).sum::<f64>() > most_flawed);
    let is_rule = f64::from(flawed) > MOST_FLAWED * f64::from(occupied.max(FEWEST_CELLS));
    (suffers_from_jumps || is_rule || levels.iter().any(is_slit))
        .then(|| in_words(flawed, contrast))
}

/// The objection to flawed cells.
pub(super) fn in_words(flawed: u32, contrast: f64) -> Objection {
    let across = if has_jumps(contrast) { ", as across jumps or slits" } else { "" };
    format!("at least {flawed} of a grid's cells would join weakly coupled parts{across}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_larger_the_jumps_the_fewer_strained_cells_are_borne() {
        let objects = |strained, contrast| {
            let flaws = Flaws { strained, broken: 0 };
            let level =
                Findings { flaws, occupied: 1000, cut: 32.0, is_flat: true, finds_islands: false };
            objection(&[level], contrast).is_some()
        };
        let at_each_contrast = |strained| [10.0, 500.0, 1e5].map(|it| objects(strained, it));
        assert_eq!(at_each_contrast(50), [false, false, false]);
        assert_eq!(at_each_contrast(150), [false, false, true]);
        assert_eq!(at_each_contrast(250), [false, true, true]);
        assert_eq!(at_each_contrast(350), [true, true, true]);
    }
}
