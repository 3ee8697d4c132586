//! The arrays of one level of nodes, and listing its graph.

use gpu_kernels::base::matrix::Matrix;
use gpu_kernels::base::span::Span;
use gpu_kernels::nodal::graph::{
    BoundNeighbours, Gathering, ListNeighbours, Lists, PackNeighbours,
};
use gpu_kernels::nodal::matrix::Nodal;

use crate::Result;
use crate::backend::executor::{Buffer, Executor, Plain};
use crate::ranks::gathering::Pattern;

/// The arrays of a [`Nodal`]. Those that its kind of level does not use are empty.
pub(super) struct OwnedLevel<E: Executor> {
    offsets: E::Buffer<u32>,
    columns: E::Buffer<u32>,
    strengths: E::Buffer<f32>,
    points: E::Buffer<[f64; 3]>,
    pub rows: E::Buffer<u32>,
    pub unknowns: E::Buffer<u32>,
    blocks: E::Buffer<f64>,
    scales: E::Buffer<[f64; 2]>,
    size: u32,
    dimension: u32,
}

impl<E: Executor> OwnedLevel<E> {
    /// A level with room for its points, and nothing else yet.
    pub fn new(executor: &E, nodes: u32, size: u32, dimension: u32) -> Result<Self> {
        Ok(Self {
            offsets: executor.allocate(nodes as usize + 1)?,
            columns: executor.allocate(0)?,
            strengths: executor.allocate(0)?,
            points: executor.allocate(nodes as usize)?,
            rows: executor.allocate(0)?,
            unknowns: executor.allocate(0)?,
            blocks: executor.allocate(0)?,
            scales: executor.allocate(0)?,
            size,
            dimension,
        })
    }

    /// `scalar` is the system's matrix, which only the finest level reads.
    pub fn view(&self, scalar: Matrix) -> Nodal {
        Nodal {
            offsets: self.offsets.span(),
            columns: self.columns.span(),
            strengths: self.strengths.span(),
            points: self.points.span(),
            scalar,
            rows: self.rows.span(),
            unknowns: self.unknowns.span(),
            blocks: self.blocks.span(),
            scales: self.scales.span(),
            size: self.size,
            dimension: self.dimension,
        }
    }

    /// Lists its graph: that of the aggregates of `source`, with room for their blocks, or without a
    /// gathering that of the finest level `source`, which is this one.
    ///
    /// # Safety
    /// The spans are alive in the executor's memory.
    pub unsafe fn connect(
        &mut self,
        executor: &E,
        source: Nodal,
        gathering: Option<Gathering>,
    ) -> Result<()> {
        let (nodes, is_finest) = (self.points.span().len(), gathering.is_none());
        let (gathering, ranges) =
            (gathering.unwrap_or(Gathering::NONE), executor.allocate(nodes + 1)?);
        // SAFETY: the lists get the room that bounds them, and the level the entries that they have.
        unsafe {
            executor.for_each(
                nodes as u32,
                BoundNeighbours { level: source, gathering, bounds: ranges.span() },
            )?;
            let room = executor.scan(ranges.span())? as usize;
            let (columns, strengths) =
                (executor.allocate(room)?, is_finest.then(|| executor.allocate(room)).transpose()?);
            let lists = Lists {
                ranges: ranges.span(),
                columns: columns.span(),
                strengths: strengths.as_ref().map_or(Span::EMPTY, Buffer::span),
            };
            executor.for_each(
                nodes as u32,
                ListNeighbours { level: source, gathering, lists, lengths: self.offsets.span() },
            )?;
            let entries = executor.scan(self.offsets.span())? as usize;
            (self.columns, self.strengths) =
                (executor.allocate(entries)?, executor.allocate(entries)?);
            executor.for_each(
                nodes as u32,
                PackNeighbours { lists, level: self.view(source.scalar) },
            )?;
            executor.lap("setup: graphs of nodes", 16 * room);
        }
        if !is_finest {
            self.blocks = executor
                .allocate((self.columns.span().len() + nodes) * (self.size * self.size) as usize)?;
            self.scales = executor.allocate(nodes)?;
        }
        Ok(())
    }

    /// The whole of a coarse level of which this is one rank's part. It has no values until it is
    /// [`fill`](Self::fill)ed.
    pub fn gathered(&self, executor: &E, pattern: &Pattern) -> Result<Self> {
        let (nodes, entries) = (pattern.offsets.len() - 1, pattern.columns.len());
        let points = self.of_all(executor, self.points.span(), |own| {
            pattern.places.rows(executor.ranks(), own, 1)
        })?;
        Ok(Self {
            offsets: executor.copied(&pattern.offsets)?,
            columns: executor.copied(&pattern.columns)?,
            strengths: executor.allocate(entries)?,
            points: executor.copied(&points)?,
            blocks: executor.allocate((entries + nodes) * (self.size * self.size) as usize)?,
            scales: executor.allocate(nodes)?,
            ..Self::new(executor, 0, self.size, self.dimension)?
        })
    }

    /// Gives a gathered level the values of this rank's part, and of all others.
    pub fn fill(&self, executor: &E, pattern: &Pattern, own: &Self) -> Result<()> {
        let (ranks, area) = (executor.ranks(), (self.size * self.size) as usize);
        let blocks = own.of_all(executor, own.blocks.span(), |blocks| {
            let (between, diagonal) = blocks.split_at(own.columns.span().len() * area);
            [pattern.entries(ranks, between, area), pattern.places.rows(ranks, diagonal, area)]
                .concat()
        })?;
        let strengths =
            own.of_all(executor, own.strengths.span(), |own| pattern.entries(ranks, own, 1))?;
        let scales =
            own.of_all(executor, own.scales.span(), |own| pattern.places.rows(ranks, own, 1))?;
        // SAFETY: the buffers were allocated for this pattern.
        unsafe {
            executor.write(&blocks, self.blocks.span())?;
            executor.write(&strengths, self.strengths.span())?;
            executor.write(&scales, self.scales.span())
        }
    }

    /// What `gather` makes of one of its arrays, once all ranks have read theirs.
    fn of_all<T: Plain>(
        &self,
        executor: &E,
        array: Span<T>,
        gather: impl FnOnce(&[T]) -> Vec<T>,
    ) -> Result<Vec<T>> {
        // SAFETY: the array is one of its own, which setup has written.
        Ok(gather(&executor.ranks().agreed(unsafe { executor.read(array) })?))
    }
}
