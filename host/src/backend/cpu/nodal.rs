//! A level of nodes on the CPU.
//!
//! The SIMD lanes are a block's rows, so no colours are needed: a tile of consecutive nodes is swept
//! in order, and tiles take turns as the module `threads::order` says. A vector has one slice of
//! zeros, and then the nodes.

use std::ops::Range;

use fearless_simd::Level as SimdLevel;
use gpu_kernels::base::span::Span;
use gpu_kernels::by_shape;
use gpu_kernels::nodal::graph::Gathering;
use gpu_kernels::nodal::matrix::Nodal;
use gpu_kernels::nodal::store::Turns;
use gpu_kernels::nodal::sweeps::{Blocks, store};

use super::Cpu;
use super::simd::{LANES, Real, with_modern_instructions};
use super::threads::order::Order;
use super::threads::team::{Sums, Team, piece_of};
use super::vectors::Product;
use crate::Result;
use crate::backend::executor::{Buffer, Executor};
use crate::backend::nodal::OwnedBlocks;

/// The values of a tile's blocks. They are streamed, so this only has to keep threads evenly busy.
const TILE_VALUES: usize = 1 << 17;

/// A row of a scalar level costs about as much as this many values here.
const VALUES_PER_ROW: usize = 16;

pub(crate) struct NodalLevel<T: Real> {
    blocks: OwnedBlocks<Cpu, T>,
    team: Team,
    order: Order,
    /// The nodes of each tile, by its place in the order.
    tiles: Vec<Range<u32>>,
}

/// Runs an expression for each index of a range, compiled for the level's shape and the machine.
macro_rules! for_each {
    ($simd:expr, $blocks:expr, $index:ident in $range:expr => $body:expr) => {
        with_modern_instructions(
            $simd,
            #[inline(always)]
            || {
                by_shape!(
                    $blocks.size,
                    $blocks.dimension,
                    for $index in $range {
                        $body
                    }
                )
            },
        )
    };
}

/// The nodes' part of a vector.
fn nodes_of<T: Real>(vector: Span<T>) -> Span<T> {
    vector.after(LANES)
}

/// Each pass asks for vectors of this level's length, and for `coarse` of the next one's, that no
/// other thread accesses. Within it a task writes only its own nodes, and reads those of other tiles
/// only if the pass writes none or the tiles take turns.
impl<T: Real> NodalLevel<T> {
    /// The last `ghosts` nodes are other ranks'. They are in no tile, and count as later than all.
    ///
    /// # Safety
    /// The spans are alive.
    pub unsafe fn new(
        cpu: &Cpu,
        level: Nodal,
        gathering: Gathering,
        centroids: Span<[f64; 3]>,
        ghosts: usize,
    ) -> Result<Self> {
        let (nodes, area) = (level.nodes() as usize - ghosts, (level.size * level.size) as usize);
        let values = (level.columns.len() + nodes) * area;
        let (team, size) = (
            Team::for_rows(values / VALUES_PER_ROW),
            nodes.div_ceil(values.div_ceil(TILE_VALUES).max(1)).max(1),
        );
        let tile_of = |index: usize| {
            let tile = piece_of(nodes, size, index);
            tile.start as u32..tile.end as u32
        };
        let (order, places) = Order::new(team.map(nodes.div_ceil(size), |tile| {
            let (own, nodes) = (nodes as u32, tile_of(tile));
            // SAFETY: the tile's nodes have these entries.
            let others = unsafe {
                (level.offsets.get(nodes.start)..level.offsets.get(nodes.end))
                    .map(|entry| level.columns.get(entry))
            };
            let mut neighbours = Vec::from_iter(
                others
                    .filter(|other| !nodes.contains(other) && *other < own)
                    .map(|other| other as usize / size),
            );
            neighbours.sort_unstable();
            neighbours.dedup();
            neighbours
        }));
        let (mut tiles, turns) = (vec![0..0; places.len()], cpu.filled(nodes + ghosts, u32::MAX)?);
        places.iter().enumerate().for_each(|(tile, &place)| tiles[place] = tile_of(tile));
        let turns_of = turns.span();
        // SAFETY: tiles have no node in common, and together have all.
        let blocks = unsafe {
            team.each(tiles.len(), &|place| {
                tiles[place].clone().for_each(|node| turns_of.set(node, place as u32))
            });
            let blocks = OwnedBlocks::new(
                cpu,
                (level, gathering, centroids),
                Turns { turns: turns_of, ties_in_order: 1 },
                LANES,
            )?;
            blocks.fill(cpu, level)?;
            blocks
        };
        Ok(Self { blocks, team, order, tiles })
    }

    /// # Safety
    /// The level is alive, and has the graph that this was made for.
    pub unsafe fn fill(&self, cpu: &Cpu, level: Nodal) -> Result<()> {
        // SAFETY: the conditions are the same.
        unsafe { self.blocks.fill(cpu, level) }
    }

    /// The length of its vectors.
    pub fn len(&self) -> usize {
        let blocks = self.blocks.view();
        LANES + (blocks.nodes() as usize * blocks.size as usize).next_multiple_of(LANES)
    }

    pub fn slots(&self) -> Span<u32> {
        self.blocks.slots.span()
    }

    /// The bytes of the blocks on one side of the diagonal.
    pub fn bytes(&self) -> usize {
        let Blocks { values, columns, inverses, .. } = self.blocks.view();
        ((values.len() + 2 * inverses.len()) * size_of::<T>() + 4 * columns.len()) / 2
    }

    pub unsafe fn presmooth(&self, simd: SimdLevel, b: Span<T>, x: Span<T>) {
        let (blocks, b, x) = (self.blocks.view(), nodes_of(b), nodes_of(x));
        self.order.sweep(self.team, false, &|tile| {
            let (blocks, b, x) = (blocks, b, x);
            // SAFETY: the tile's earlier neighbours are finished, and its later ones not begun.
            for_each!(simd, blocks, node in self.tiles[tile].clone() => unsafe { blocks.smooth_forward::<B, W>(node, b, x) });
            Sums::default()
        });
    }

    pub unsafe fn postsmooth(&self, simd: SimdLevel, b: Span<T>, x: Span<T>) {
        let (blocks, b, x) = (self.blocks.view(), nodes_of(b), nodes_of(x));
        self.order.sweep(self.team, true, &|tile| {
            let (blocks, b, x) = (blocks, b, x);
            // SAFETY: the tile's later neighbours are finished, and its earlier ones not begun.
            for_each!(simd, blocks, node in self.tiles[tile].clone().rev() => unsafe { blocks.smooth_backward::<B, C, W>(node, b, x) });
            Sums::default()
        });
    }

    pub unsafe fn restrict(&self, simd: SimdLevel, x: Span<T>, coarse: Span<T>) {
        let (blocks, x, coarse) = (self.blocks.view(), nodes_of(x), nodes_of(coarse));
        let aggregates = blocks.member_starts.len() - 1;
        self.team.each_piece(aggregates, aggregates.div_ceil(self.tiles.len().max(1)).max(1), &|piece| {
            let (blocks, x, coarse) = (blocks, x, coarse);
            // SAFETY: `x` is only read, and the pieces have no aggregate in common.
            for_each!(simd, blocks, aggregate in piece.start as u32..piece.end as u32 => unsafe { blocks.restrict::<B, C, W>(aggregate, x, coarse) });
        });
    }

    pub unsafe fn prolong(&self, simd: SimdLevel, x: Span<T>, coarse: Span<T>, weight: f64) {
        let (blocks, x, coarse) = (self.blocks.view(), nodes_of(x), nodes_of(coarse));
        self.team.each(self.tiles.len(), &|tile| {
            let (blocks, x, coarse, weight) = (blocks, x, coarse, T::rounded(weight));
            // SAFETY: `coarse` is only read, and tiles have no node in common.
            for_each!(simd, blocks, node in self.tiles[tile].clone() => unsafe { blocks.prolong::<B, C>(node, x, coarse, weight) });
        });
    }

    pub unsafe fn multiply(&self, simd: SimdLevel, product: Product<T>) -> Sums {
        let (blocks, vectors) = (
            self.blocks.view(),
            [product.x, product.b, product.stored, product.other].map(nodes_of),
        );
        self.team.sum(self.tiles.len(), &|tile| {
            let (blocks, [x, b, stored, other], mut sums) = (blocks, vectors, Sums::default());
            // SAFETY: only `stored` is written, at the tile's own nodes.
            for_each!(simd, blocks, node in self.tiles[tile].clone() => unsafe {
                            let image = blocks.multiply::<B, C, W>(node, [x, b, other], &mut sums);
            if !stored.is_empty() {
                                store(stored, node, image);
                            }
                        });
            sums
        })
    }
}
