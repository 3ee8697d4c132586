//! The arrays of one level of nodes, and listing its graph.

use std::cell::OnceCell;

use gpu_kernels::base::matrix::Matrix;
use gpu_kernels::base::span::Span;
use gpu_kernels::nodal::graph::{
    BoundNeighbours, Gathering, ListNeighbours, Lists, PackNeighbours,
};
use gpu_kernels::nodal::matrix::Nodal;

use crate::Result;
use crate::backend::executor::{Buffer, Executor, Plain};
use crate::ranks::gathering::{Graph, Pattern};

/// The blocks of a coarse level, and their scales.
struct Values<E: Executor> {
    blocks: E::Buffer<f64>,
    scales: E::Buffer<[f64; 2]>,
}

/// The arrays of a [`Nodal`]. Those that its kind of level does not use are empty.
pub(super) struct OwnedLevel<E: Executor> {
    offsets: E::Buffer<u32>,
    columns: E::Buffer<u32>,
    /// Only finding its aggregates reads them.
    pub strengths: Option<E::Buffer<f32>>,
    points: E::Buffer<[f64; 3]>,
    pub rows: E::Buffer<u32>,
    pub unknowns: E::Buffer<u32>,
    /// Only summing and storing read them.
    values: OnceCell<Values<E>>,
    size: u32,
    dimension: u32,
}

impl<E: Executor> OwnedLevel<E> {
    /// A level with room for its points, and nothing else yet.
    pub fn new(executor: &E, nodes: u32, size: u32, dimension: u32) -> Result<Self> {
        Ok(Self {
            offsets: executor.allocate(nodes as usize + 1)?,
            columns: executor.allocate(0)?,
            strengths: None,
            points: executor.allocate(nodes as usize)?,
            rows: executor.allocate(0)?,
            unknowns: executor.allocate(0)?,
            values: OnceCell::new(),
            size,
            dimension,
        })
    }

    /// `scalar` is the system's matrix, which only the finest level reads.
    pub fn view(&self, scalar: Matrix) -> Nodal {
        let values = self.values.get();
        Nodal {
            offsets: self.offsets.span(),
            columns: self.columns.span(),
            strengths: self.strengths.as_ref().map_or(Span::EMPTY, Buffer::span),
            points: self.points.span(),
            scalar,
            rows: self.rows.span(),
            unknowns: self.unknowns.span(),
            blocks: values.map_or(Span::EMPTY, |values| values.blocks.span()),
            scales: values.map_or(Span::EMPTY, |values| values.scales.span()),
            size: self.size,
            dimension: self.dimension,
        }
    }

    /// Gives a coarse level room for its values, unless it has that.
    pub fn make_room(&self, executor: &E) -> Result<()> {
        if !self.has_values() {
            let (nodes, area) = (self.points.span().len(), (self.size * self.size) as usize);
            let blocks = executor.allocate((self.columns.span().len() + nodes) * area)?;
            let scales = executor.allocate(nodes)?;
            self.values.get_or_init(|| Values { blocks, scales });
        }
        Ok(())
    }

    pub fn has_values(&self) -> bool {
        self.values.get().is_some()
    }

    pub fn free_values(&mut self) {
        self.values.take();
    }

    /// Lists its graph: that of the aggregates of `source`, or without a gathering that
    /// of the finest level `source`, which is this one.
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
                (executor.allocate(entries)?, Some(executor.allocate(entries)?));
            executor.for_each(
                nodes as u32,
                PackNeighbours { lists, level: self.view(source.scalar) },
            )?;
            executor.lap("setup: graphs of nodes", 16 * room);
        }
        Ok(())
    }

    /// The whole of a coarse level of which this is one rank's part. It has no values until it is
    /// [`fill`](Self::fill)ed.
    pub fn gathered(&self, executor: &E, pattern: &Pattern, graph: &Graph) -> Result<Self> {
        let entries = graph.columns.len();
        let points = self.of_all(executor, self.points.span(), |own| {
            pattern.places.rows(executor.ranks(), own, 1)
        })?;
        Ok(Self {
            offsets: executor.copied(&graph.offsets)?,
            columns: executor.copied(&graph.columns)?,
            strengths: Some(executor.allocate(entries)?),
            points: executor.copied(&points)?,
            ..Self::new(executor, 0, self.size, self.dimension)?
        })
    }

    /// Gives a gathered level the values of this rank's part, and of all others.
    pub fn fill(&self, executor: &E, pattern: &Pattern, own: Nodal) -> Result<()> {
        let (ranks, area) = (executor.ranks(), (self.size * self.size) as usize);
        let blocks = self.of_all(executor, own.blocks, |blocks| {
            let (between, diagonal) = blocks.split_at(own.columns.len() * area);
            [pattern.entries(ranks, between, area), pattern.places.rows(ranks, diagonal, area)]
                .concat()
        })?;
        let scales = self.of_all(executor, own.scales, |own| pattern.places.rows(ranks, own, 1))?;
        ranks.agreed(self.make_room(executor))?;
        let whole = self.view(own.scalar);
        // SAFETY: the buffers were allocated for this pattern.
        unsafe {
            if self.strengths.is_some() {
                let gather = |own: &[f32]| pattern.entries(ranks, own, 1);
                executor.write(&self.of_all(executor, own.strengths, gather)?, whole.strengths)?;
            }
            executor.write(&blocks, whole.blocks)?;
            executor.write(&scales, whole.scales)
        }
    }

    /// What `gather` makes of an array of this rank's part, once all ranks have read theirs.
    fn of_all<T: Plain>(
        &self,
        executor: &E,
        array: Span<T>,
        gather: impl FnOnce(&[T]) -> Vec<T>,
    ) -> Result<Vec<T>> {
        // SAFETY: the array is of a live level, which setup has written.
        Ok(gather(&executor.ranks().agreed(unsafe { executor.read(array) })?))
    }
}
