//! The coarsening to try first, from a survey of the rows.

use gpu_kernels::check::inspect::MeasureReach;
use gpu_kernels::coarsening::sample::Sample;
use gpu_kernels::coarsening::tree::LARGEST_LEAF;
use gpu_kernels::ordering::keys::MortonFrame;

use super::coarsest;
use super::fit::{Fit, Lengths};
use super::survey::{COMMON, Survey, USUAL};
use crate::backend::executor::{Buffer, Executor};
use crate::setup::system::input::Inspected;
use crate::{Coarsening, Error, Result};

/// A row is anisotropic from this ratio of conductivities, at which a grid takes three to five
/// times its usual iterations. Uneven elements give that to a few rows under a much milder
/// anisotropy, so it counts only where it is usual.
const ANISOTROPY: f64 = 30.0;

/// This ratio is no accident of the elements, and slows the whole solve wherever it is common.
const STRONG_ANISOTROPY: f64 = 300.0;

/// A row is stretched from this ratio of its couplings' lengths. That shows anisotropy where the
/// values cannot, and lies above what the elements of a fair mesh have.
const STRETCH: f64 = 8.0;

/// Where this share of the rows is anisotropic and couples across the axes too, pairs saves the
/// iterations that its setup costs even in 3D. The tree cuts only along the axes.
const NEARLY_ALL: f64 = 0.8;

/// The grid suits if its cells hold at most this many times the points wanted. With more, its extra
/// iterations cost what the tree's setup does.
const EXCESS: f64 = 1.75;

/// Every coupling is measured unless cells are this many times as wide as the sampled ones reach.
/// On an even mesh, the longest coupling exceeds the longest sampled one by less.
const ROOM: f64 = 1.1;

/// The grid suits if at least this share of its cells is occupied. Empty cells are swept too.
pub(crate) const OCCUPANCY: f64 = 0.3;

/// Finite elements in 3D give a row this many neighbours or more, and finite volumes fewer.
const LONG_ROW: usize = 12;

const OVERFULL: &str =
    "some couplings reach much further than others, so a grid's cells would be overfull";

const ON_RANKS: &str = "its leaves can end at a rank's border, which a grid's cells cannot";

/// A coarsening, with the frame that orders the rows.
#[derive(Clone, Copy)]
pub(crate) enum Plan {
    /// The coarsest level repeats the finest.
    Direct,
    Grid(Fit),
    Tree(MortonFrame),
    Pairs(MortonFrame),
    /// Pairs, on rows that are ordered by their couplings alone.
    PairsInPatches,
}

impl Plan {
    /// There is none for rows that are ordered in patches.
    pub fn frame(&self) -> Option<&MortonFrame> {
        match self {
            Self::Direct => Some(&MortonFrame::POINT),
            Self::Grid(Fit { frame, .. }) | Self::Tree(frame) | Self::Pairs(frame) => Some(frame),
            Self::PairsInPatches => None,
        }
    }
}

pub(crate) struct Choice {
    pub plan: Plan,
    pub reason: String,
    /// What to fall back on if the grid's cells turn out badly filled.
    pub tree: MortonFrame,
    pub leaves: LeafSize,
}

/// What bounds the tree's leaves.
#[derive(Clone, Copy)]
pub(crate) enum LeafSize {
    /// They have about four rows, as a grid's cells do.
    Planar,
    /// A leaf may be one line of stretched elements, and a long line is a poor aggregate.
    Lines,
    /// Long rows smooth further, and cost more on the next level, so their leaves are larger.
    Round,
}

impl LeafSize {
    /// The most rows of a leaf, on a level whose rows have this many neighbours.
    pub fn for_rows_of(self, neighbours: usize) -> u32 {
        match self {
            Self::Planar => 6,
            Self::Round if neighbours >= LONG_ROW => LARGEST_LEAF as u32,
            Self::Round | Self::Lines => 8,
        }
    }
}

pub(crate) fn choose<E: Executor>(
    executor: &E,
    input: &Inspected<E>,
    asked: Coarsening,
) -> Result<Choice> {
    let ([free], has_points) =
        (executor.ranks().tallies([input.free()])?, input.points.dimension > 0);
    let on_ranks = executor.ranks().are_several();
    let without_frame = |plan, reason: &str| {
        Ok(Choice {
            plan,
            reason: reason.into(),
            tree: MortonFrame::POINT,
            leaves: LeafSize::Planar,
        })
    };
    if !has_points && matches!(asked, Coarsening::Grid | Coarsening::Tree) {
        let reason = format!(
            "{asked} coarsening needs the coordinates of the points; give them, or use pairs"
        );
        return Err(Error::InvalidOption { reason });
    }
    if free == 0 || (asked == Coarsening::Auto && free <= coarsest::size_limit(free)) {
        return without_frame(Plan::Direct, "the system is small enough to solve directly");
    }
    let survey = Survey::new(executor, input)?;
    if !has_points {
        return without_frame(pairs_without_points(&survey), "there are no coordinates");
    }
    let (tree, uneven) = (survey.tree(), by_couplings(&survey));
    let leaves = match (tree.dimension, &uneven) {
        (2, _) => LeafSize::Planar,
        (_, Some(_)) => LeafSize::Lines,
        (_, None) => LeafSize::Round,
    };
    let as_asked = |plan| (plan, "it was asked for".into());
    let (plan, reason) = match asked {
        Coarsening::Grid if on_ranks => (Plan::Tree(tree), ON_RANKS.into()),
        Coarsening::Grid => as_asked(Plan::Grid(measured_fit(executor, input, &survey)?)),
        Coarsening::Tree => as_asked(Plan::Tree(tree)),
        Coarsening::Pairs => as_asked(pairs(&survey)),
        _ => match uneven {
            Some(chosen) => chosen,
            None if on_ranks => (Plan::Tree(tree), ON_RANKS.into()),
            None => by_spread(executor, input, &survey)?,
        },
    };
    executor.lap("setup: choose", 512 * survey.samples.len());
    Ok(Choice { plan, reason, tree, leaves })
}

/// Pairs keeps the caller's order unless that scatters neighbours through memory.
fn pairs(survey: &Survey) -> Plan {
    Plan::Pairs(if survey.is_scattered() { survey.tree() } else { MortonFrame::POINT })
}

fn pairs_without_points(survey: &Survey) -> Plan {
    if survey.is_scattered() { Plan::PairsInPatches } else { Plan::Pairs(MortonFrame::POINT) }
}

/// The plan and its reason, if near points are not the strongly coupled ones.
fn by_couplings(survey: &Survey) -> Option<(Plan, String)> {
    if let Some(reason) = survey.useless_points() {
        return Some((pairs_without_points(survey), reason.into()));
    }
    if survey.extent.dimension == 1 || survey.share(|sample| sample.couplings > 2) < COMMON {
        return Some((pairs(survey), "the points lie along lines".into()));
    }
    let anisotropic = survey.share(|sample| sample.anisotropy > ANISOTROPY);
    let stretched = survey.share(|sample| sample.longest > STRETCH.powi(2) * sample.shortest);
    let strongly = survey.share(|sample| sample.anisotropy > STRONG_ANISOTROPY);
    log::debug!(
        "of the rows, {anisotropic:.2} are anisotropic, {strongly:.2} strongly so, and \
         {stretched:.2} stretched"
    );
    let reason = if anisotropic > USUAL || strongly > COMMON {
        format!("{}% of the rows couple far more strongly in some direction", percent(anisotropic))
    } else if stretched > COMMON {
        format!("{}% of the rows lie in stretched elements", percent(stretched))
    } else {
        return None;
    };
    // Cut at its weak couplings, a leaf still leaves fair aggregates in 3D, but slight ones in 2D.
    let is_oblique = |sample: &Sample| sample.anisotropy > ANISOTROPY && sample.couplings > 6;
    let tree_suits = survey.extent.dimension == 3 && survey.share(is_oblique) < NEARLY_ALL;
    Some((if tree_suits { Plan::Tree(survey.tree()) } else { pairs(survey) }, reason))
}

/// The grid if the points are evenly spread, and otherwise the tree.
fn by_spread<E: Executor>(
    executor: &E,
    input: &Inspected<E>,
    survey: &Survey,
) -> Result<(Plan, String)> {
    let is_overfull = |fit: &Fit| fit.excess > EXCESS || fit.grid.0[1] == 1;
    let mut fit = survey.extent.grid(input.free(), &survey.reach(), &survey.samples);
    log::debug!("{fit:?}");
    if fit.share < OCCUPANCY {
        let reason = format!("the points gather in about {}% of their box", percent(fit.share));
        return Ok((Plan::Tree(survey.tree()), reason));
    }
    // With room to spare, a coupling that the samples missed is left for the stencil's own check.
    if !is_overfull(&fit) && fit.room < ROOM {
        fit = measured_fit(executor, input, survey)?;
    }
    Ok(match is_overfull(&fit) {
        true => (Plan::Tree(survey.tree()), OVERFULL.into()),
        false => (Plan::Grid(fit), "the points fill its cells evenly".into()),
    })
}

/// The grid whose cells are wider than every coupling reaches, sampled or not.
fn measured_fit<E: Executor>(executor: &E, input: &Inspected<E>, survey: &Survey) -> Result<Fit> {
    let measure = MeasureReach {
        source: input.matrix.source,
        points: input.points,
        kinds: input.kinds.span(),
    };
    // SAFETY: `input` keeps these arrays alive, and inspection found them sound for each row.
    let longest = unsafe { executor.reduce(input.size(), measure)?.along };
    Ok(survey.extent.grid(input.free(), &Lengths { longest, ..survey.reach() }, &survey.samples))
}

fn percent(share: f64) -> f64 {
    (100.0 * share).round().max(1.0)
}
