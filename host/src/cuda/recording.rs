//! Turns a sequence of the cycle's operations into a graph, with each run of small ones fused.

use std::ops::Range;
use std::sync::Arc;

use super::device::launch::{BLOCK, MOST_BLOCKS, WARP};
use super::device::operations::*;
use super::device::real::Real;
use super::device::scalars::{Purpose, Total};
use super::device::work::{Extent, Task};
use super::launch::{Graph, Parameter, Shape};
use super::queue::{Array, Queue};
use crate::Result;
use crate::executor::Buffer;

/// One block does this many indices in about the time that a launch costs.
const SMALL: u32 = 4 * FUSED_THREADS;

impl<T: Real> Parameter for Program<T> {
    const KERNEL: &'static str = if T::SINGLE { "cycle_fused_f32" } else { "cycle_fused_f64" };
}

macro_rules! large_kernels {
    (
        $real:ident;
        large { $($variant:ident($work:ty): $single:ident $double:ident,)* }
        small { $($small:ident($small_work:ty),)* }
    ) => {
        $(impl<$real: Real> Parameter for Task<$work> {
            const KERNEL: &'static str =
                if $real::SINGLE { stringify!($single) } else { stringify!($double) };
        })*

        /// Appends the task's own kernel.
        fn push_large<T: Real>(graph: &mut Graph, shape: Shape, task: Task<Operation<T>>) -> Result<()> {
            match task.work {
                $(Operation::$variant(work) => graph.push(shape, Task { extent: task.extent, work }),)*
                $(Operation::$small(_))|* => unreachable!("`Recording::push` fuses these"),
            }
        }

        fn has_own_kernel<T: Real>(operation: &Operation<T>) -> bool {
            !matches!(operation, $(Operation::$small(_))|*)
        }
    };
}
with_operations!(large_kernels);

enum Node<T: Real> {
    Large(Shape, Task<Operation<T>>),
    /// These of the small tasks.
    Fused(Range<usize>),
}

/// Operations that have not run yet.
pub(super) struct Recording<T: Real> {
    nodes: Vec<Node<T>>,
    small: Vec<Task<Operation<T>>>,
}

impl<T: Real> Default for Recording<T> {
    fn default() -> Self {
        Self { nodes: Vec::new(), small: Vec::new() }
    }
}

impl<T: Real> Recording<T> {
    /// Appends an operation, which is fused if it is small or if `fuse` is set. One with a total
    /// starts at index 0.
    pub fn push(&mut self, work: Operation<T>, indices: Range<u32>, total: Total, fuse: bool) {
        let task = Task { extent: Extent { first: indices.start, end: indices.end, total }, work };
        let gathers = total.purpose != Purpose::Nothing;
        debug_assert!(!gathers || indices.start == 0);
        if indices.is_empty() && !gathers {
            return;
        }
        if fuse || indices.len() as u32 <= SMALL || !has_own_kernel(&work) {
            self.small.push(task);
            match self.nodes.last_mut() {
                Some(Node::Fused(tasks)) => tasks.end += 1,
                _ => self.nodes.push(Node::Fused(self.small.len() - 1..self.small.len())),
            }
            return;
        }
        let blocks = (indices.end - indices.start / WARP * WARP).div_ceil(BLOCK);
        let blocks = if gathers { blocks.min(MOST_BLOCKS) } else { blocks };
        self.nodes.push(Node::Large(Shape { blocks, threads: BLOCK }, task));
        if gathers {
            self.push(Gather { partial: total.partial }.into(), 0..blocks, total, true);
        }
    }

    pub fn finish(self, queue: &Arc<Queue>) -> Result<Replay<T>> {
        let small = queue.allocate(self.small.len())?;
        // SAFETY: the array is new and as long.
        unsafe { queue.upload(&self.small, small.span())? };
        let mut graph = Graph::new(queue)?;
        for node in self.nodes {
            match node {
                Node::Large(shape, task) => push_large(&mut graph, shape, task)?,
                Node::Fused(tasks) => {
                    let program = Program(small.span().part(tasks.start, tasks.len()));
                    graph.push(Shape { blocks: 1, threads: FUSED_THREADS }, program)?;
                }
            }
        }
        Ok(Replay { graph, _small: small })
    }
}

/// A finished recording.
pub(super) struct Replay<T: Real> {
    pub graph: Graph,
    /// What the graph's fused kernels read.
    _small: Array<Task<Operation<T>>>,
}
