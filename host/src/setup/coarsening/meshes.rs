//! The hierarchy of mesh levels that `tree` and `pairs` make.

use std::sync::Arc;

use gpu_kernels::base::matrix::{Matrix, NONE};
use gpu_kernels::base::step::Counts;
use gpu_kernels::galerkin::sparse::{CopyLongRow, PlaceEntries, Product, SortLongRow, SumRow};

use super::aggregation::{Aggregates, Numbered};
use super::border::Gathered;
use super::choice::LeafSize;
use super::guide::Guide;
use crate::Result;
use crate::backend::executor::{Buffer, Executor};
use crate::backend::primitives::CanonicalLevel;
use crate::ranks::gathering::{Spread, is_due};
use crate::ranks::halo::Halo;
use crate::setup::system::checked::OwnedMatrix;

/// The tree gives way to pairs at a level that would keep more than this share of its unknowns: its
/// leaves have fallen apart into little more than single rows.
const MOST_KEPT_BY_TREE: f64 = 0.6;

/// The same below the finest level, unless the tree was asked for. Matching is cheap there, and
/// makes rows of four where leaves were cut into twos.
const MOST_KEPT_BY_COARSE_TREE: f64 = 0.4;

/// A level that keeps more than this share has had its leaves cut into twos and threes. Coarser ones
/// are cut no less, so unless the tree was asked for, they are left to pairs without a try.
const MOST_KEPT_TO_GO_ON: f64 = 1.0 / 3.0;

/// Where even matching keeps more than this share, smoothing alone ends the hierarchy.
const MOST_KEPT_BY_PAIRS: f64 = 0.9;

/// A level's aggregates count as elongated if over one in this many is.
const ROWS_PER_ELONGATED: usize = 8;

/// How the next level is aggregated.
pub(crate) enum Method<E: Executor> {
    /// Not at all: it repeats this one.
    Repeat,
    Tree {
        keys: E::Buffer<u64>,
        leaves: LeafSize,
        /// Whether the caller asked for it.
        forced: bool,
    },
    /// The tree made the level before, and gives way now.
    PairsAfterTree,
    Pairs,
}

/// The aggregates of one level, and the Galerkin product that is the next.
struct Transfer<E: Executor> {
    aggregates: Aggregates<E>,
    places: E::Buffer<u8>,
    coarse: OwnedMatrix<E>,
    /// Present if every rank goes on from the whole of it.
    gathered: Option<Gathered<E>>,
}

/// What a coarse level has on all ranks.
struct Census {
    unknowns: usize,
    nonzeros: usize,
    elongated: usize,
}

fn product<E: Executor>(
    fine: Matrix,
    aggregates: &Aggregates<E>,
    places: &E::Buffer<u8>,
) -> Product {
    let Aggregates { aggregate, members, starts } = aggregates;
    Product {
        fine,
        aggregate: aggregate.span(),
        members: members.span(),
        starts: starts.span(),
        places: places.span(),
    }
}

impl<E: Executor> Transfer<E> {
    fn new(executor: &E, fine: Matrix, numbered: Numbered<E>) -> Result<Self> {
        let count = numbered.count;
        let aggregates = numbered.grouped(executor, fine.rows)?;
        executor.lap("setup: aggregate", 12 * fine.values.len() + 120 * fine.rows as usize);
        let places = executor.allocate(fine.values.len())?;
        let product = product(fine, &aggregates, &places);
        let per_row = || executor.allocate(count as usize + 1);
        let (short, loads) = (per_row()?, per_row()?);
        let ranges = loads.span();
        // SAFETY: the caller keeps `fine` alive. The buffers have an element for each of its entries
        // or each aggregate, and the steps before each scan measured the rows that it makes room for.
        let coarse = unsafe {
            let place = PlaceEntries { product, lengths: short.span(), loads: ranges };
            let long_rows = executor.count_later(count, place)?;
            let totals =
                executor.totals(&[long_rows.span(), executor.scan_later(short.span())?])?;
            if totals[0][0] == 0 {
                OwnedMatrix::with_offsets(executor, short, totals[1][0])?
            } else {
                let buffer = executor.allocate(executor.scan(ranges)? as usize)?;
                let (sorted, short_offsets, lengths) = (buffer.span(), short.span(), per_row()?);
                let sort =
                    SortLongRow { product, ranges, sorted, short_offsets, lengths: lengths.span() };
                executor.for_each(count, sort)?;
                let coarse = OwnedMatrix::with_lengths(executor, lengths)?;
                executor.for_each(count, CopyLongRow { ranges, sorted, coarse: coarse.view() })?;
                coarse
            }
        };
        executor.lap("setup: Galerkin products", 5 * fine.values.len() + 16 * fine.rows as usize);
        Ok(Self { aggregates, places, coarse, gathered: None })
    }

    /// The same from a spread level with this halo. Also returns the coarse level's.
    fn on_ranks(
        executor: &E,
        fine: Matrix,
        halo: &Halo,
        numbered: Numbered<E>,
    ) -> Result<(Self, Halo)> {
        let (ranks, count) = (executor.ranks(), numbered.count);
        ranks.check()?;
        // SAFETY: each column has an aggregate, in host memory since there are several ranks.
        let halo = unsafe { halo.of_groups(ranks, numbered.aggregate.span(), count) };
        let mut transfer = Self::new(executor, fine, numbered)?;
        transfer.coarse.centre = executor.allocate(count as usize + halo.ghosts.elements.len())?;
        transfer.coarse.ghosts = count;
        Ok((transfer, halo))
    }

    /// The level that the next transfer starts from.
    fn next(&self) -> Matrix {
        self.gathered.as_ref().map_or(&self.coarse, |gathered| &gathered.matrix).view()
    }

    /// Sums the coarse matrix, and leaves its counts for later.
    fn sum(&self, executor: &E, fine: Matrix) -> Result<E::Buffer<u32>> {
        let sum = SumRow {
            product: product(fine, &self.aggregates, &self.places),
            coarse: self.coarse.view(),
        };
        // SAFETY: the caller keeps `fine` alive, on the pattern for which `new` made the places.
        let counts = unsafe { executor.count_later(sum.coarse.rows, sum)? };
        let bytes = 13 * fine.values.len() + 24 * fine.rows as usize + 12 * sum.coarse.values.len();
        executor.lap("setup: Galerkin products", bytes);
        self.gathered.iter().try_for_each(|gathered| gathered.fill(executor, &self.coarse))?;
        Ok(counts)
    }
}

fn take_census<E: Executor>(
    executor: &E,
    transfers: &[Transfer<E>],
    counts: &[E::Buffer<u32>],
) -> Result<Vec<Census>> {
    // SAFETY: the buffers are alive, and `Transfer::sum` made each.
    let counts = unsafe { executor.totals(&counts.iter().map(Buffer::span).collect::<Vec<_>>())? };
    let census = |(Transfer { coarse, .. }, [nonzeros, elongated]): (&Transfer<E>, Counts)| {
        let ranks = executor.ranks().only_if(coarse.ghosts != NONE);
        let [unknowns, nonzeros, elongated] = ranks.totals([coarse.rows, nonzeros, elongated])?;
        Ok(Census { unknowns, nonzeros, elongated })
    };
    transfers.iter().zip(counts).map(census).collect()
}

impl<E: Executor> Method<E> {
    fn keys(&mut self) -> Option<&mut E::Buffer<u64>> {
        if let Self::Tree { keys, .. } = self { Some(keys) } else { None }
    }

    /// Aggregates `matrix`, and becomes the method of the next level.
    fn aggregate(&mut self, executor: &E, matrix: Matrix, level: usize) -> Result<Numbered<E>> {
        let is_spread = matrix.ghosts != NONE;
        let keeps = |numbered: &Numbered<E>, share: f64| -> Result<bool> {
            let [kept, rows] =
                executor.ranks().only_if(is_spread).totals([numbered.count, matrix.free])?;
            Ok(kept as f64 > share * rows as f64)
        };
        match self {
            Self::Repeat => return Numbered::singles(executor, matrix),
            Self::Tree { keys, leaves, forced } => {
                let lengths = [matrix.centre.len() as u32, matrix.columns.len() as u32];
                let [rows, entries] = executor.ranks().only_if(is_spread).totals(lengths)?;
                let leaf = leaves.for_rows_of(entries / rows.max(1));
                let (numbered, coarse_keys) =
                    Numbered::by_tree(executor, matrix, keys.span(), leaf)?;
                let is_lenient = *forced || level == 0;
                let most = if is_lenient { MOST_KEPT_BY_TREE } else { MOST_KEPT_BY_COARSE_TREE };
                if !keeps(&numbered, most)? {
                    *keys = coarse_keys;
                    if !*forced && keeps(&numbered, MOST_KEPT_TO_GO_ON)? {
                        *self = Self::PairsAfterTree;
                    }
                    return Ok(numbered);
                }
                *self = Self::Pairs;
            }
            Self::PairsAfterTree | Self::Pairs => *self = Self::Pairs,
        }
        let numbered = Numbered::by_pairs(executor, matrix)?;
        // A spread level that stalls is gathered instead.
        if !is_spread && keeps(&numbered, MOST_KEPT_BY_PAIRS)? {
            Numbered::none(executor, matrix)
        } else {
            Ok(numbered)
        }
    }
}

pub(crate) struct Meshes<E: Executor> {
    /// The last makes the coarsest level.
    transfers: Vec<Transfer<E>>,
    census: Vec<Census>,
    /// The first level that pairs coarsened in place of the tree.
    pub tree_gave_way: Option<usize>,
    pub spread: Option<Spread>,
}

impl<E: Executor> Meshes<E> {
    /// Coarsens at least once, and down to `limit` unknowns. `halo` is that of `fine`.
    pub fn new(
        executor: &E,
        (mut fine, mut guide): (Matrix, Guide<E>),
        halo: &Halo,
        mut method: Method<E>,
        limit: u32,
    ) -> Result<Self> {
        let (mut transfers, mut counts, mut tree_gave_way) = (Vec::new(), Vec::new(), None);
        let (ranks, mut halos, mut spread) = (executor.ranks(), vec![Arc::new(halo.clone())], None);
        let [finest] = ranks.totals([fine.rows])?;
        while transfers.is_empty() || fine.ghosts != NONE || fine.rows > limit {
            let (level, was_tree) = (transfers.len(), !matches!(method, Method::Pairs));
            if level > 0 {
                // SAFETY: the last transfer owns the level, and has summed it.
                guide = unsafe { guide.next(executor, fine)? };
            }
            let numbered = method.aggregate(executor, guide.of(fine), level)?;
            let transfer = if fine.ghosts == NONE {
                Transfer::new(executor, fine, numbered)?
            } else {
                let [rows, kept] = ranks.totals([fine.rows, numbered.count])?;
                let (mut transfer, halo) =
                    Transfer::on_ranks(executor, fine, &halos[level], numbered)?;
                if is_due(ranks, [finest, rows, kept], limit)? {
                    // A product's columns are written with its first sums.
                    transfer.sum(executor, fine)?;
                    let whole = Gathered::new(executor, &transfer.coarse, &halo, method.keys())?;
                    let gathered = transfer.gathered.insert(whole).pattern.places.clone();
                    spread = Some(Spread { halos: std::mem::take(&mut halos), gathered });
                }
                halos.push(Arc::new(halo));
                transfer
            };
            if was_tree && matches!(method, Method::Pairs) {
                tree_gave_way = Some(level);
            }
            counts.push(transfer.sum(executor, fine)?);
            fine = transfer.next();
            transfers.push(transfer);
        }
        let census = take_census(executor, &transfers, &counts)?;
        Ok(Self { transfers, census, tree_gave_way, spread })
    }

    /// Sums every coarse matrix anew.
    pub fn sum(&mut self, executor: &E, mut fine: Matrix) -> Result<()> {
        let mut counts = Vec::new();
        for transfer in &self.transfers {
            counts.push(transfer.sum(executor, fine)?);
            fine = transfer.next();
        }
        self.census = take_census(executor, &self.transfers, &counts)?;
        Ok(())
    }

    pub fn last(&self) -> Matrix {
        self.transfers[self.transfers.len() - 1].next()
    }

    /// All levels but the coarsest.
    pub fn levels(&self, mut fine: Matrix) -> Vec<CanonicalLevel> {
        let level = |transfer: &Transfer<E>| CanonicalLevel::Mesh {
            matrix: std::mem::replace(&mut fine, transfer.next()),
            aggregate: transfer.aggregates.aggregate.span(),
            members: transfer.aggregates.members.span(),
        };
        self.transfers.iter().map(level).collect()
    }

    /// The unknowns and nonzeros of each coarse level.
    pub fn sizes(&self) -> impl Iterator<Item = (usize, usize)> {
        self.census.iter().map(|level| (level.unknowns, level.nonzeros))
    }

    /// Whether many of the aggregates that make each coarse level are elongated.
    pub fn elongated(&self) -> Vec<bool> {
        let are_many = |level: &Census| level.elongated > level.unknowns / ROWS_PER_ELONGATED;
        self.census.iter().map(are_many).collect()
    }
}
