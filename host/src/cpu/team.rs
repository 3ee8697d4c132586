//! Spreading numbered tasks over rayon's threads, in a way that no result can depend on.

use std::ops::Range;

use crate::{Error, Result};

/// Below this many rows, handing work to another thread costs more than doing it.
const PARALLEL_ROWS: usize = 12_000;

/// Whether some work is shared out.
#[derive(Clone, Copy)]
pub(super) struct Team {
    parallel: bool,
}

impl Team {
    pub fn for_rows(rows: usize) -> Self {
        Self { parallel: rows >= PARALLEL_ROWS }
    }

    /// Merges the tasks' results along a binary tree that only their number decides.
    pub fn reduce<V: Send>(
        self,
        tasks: Range<usize>,
        task: &(dyn Fn(usize) -> V + Sync),
        merge: fn(V, V) -> V,
    ) -> Option<V> {
        if tasks.len() <= 1 {
            return tasks.map(task).next();
        }
        let middle = tasks.start + tasks.len() / 2;
        let first = || self.reduce(tasks.start..middle, task, merge);
        let second = || self.reduce(middle..tasks.end, task, merge);
        let (first, second) =
            if self.parallel { rayon::join(first, second) } else { (first(), second()) };
        Some(merge(first?, second?))
    }

    pub fn each(self, tasks: Range<usize>, task: &(dyn Fn(usize) + Sync)) {
        self.reduce(tasks, task, |(), ()| ());
    }

    /// The tasks' results, in order.
    pub fn map<V: Send>(self, tasks: usize, task: impl Fn(usize) -> V + Sync + Send) -> Vec<V> {
        use rayon::prelude::*;
        if self.parallel {
            (0..tasks).into_par_iter().map(task).collect()
        } else {
            (0..tasks).map(task).collect()
        }
    }

    /// Runs `task` on consecutive pieces of `0..len`.
    pub fn each_piece(self, len: usize, piece: usize, task: &(dyn Fn(Range<usize>) + Sync)) {
        self.each(0..len.div_ceil(piece), &|index| task(piece_of(len, piece, index)));
    }

    /// Adds up what `task` gives for consecutive pieces of `0..len`.
    pub fn sum_pieces(
        self,
        len: usize,
        piece: usize,
        task: &(dyn Fn(Range<usize>) -> Sums + Sync),
    ) -> Sums {
        self.sum(0..len.div_ceil(piece), &|index| task(piece_of(len, piece, index)))
    }

    pub fn sum(self, tasks: Range<usize>, task: &(dyn Fn(usize) -> Sums + Sync)) -> Sums {
        self.reduce(tasks, task, |a, b| [a[0] + b[0], a[1] + b[1], a[2] + b[2]]).unwrap_or_default()
    }
}

/// Up to three inner products of one pass.
pub(super) type Sums = [f64; 3];

pub(super) fn piece_of(len: usize, piece: usize, index: usize) -> Range<usize> {
    index * piece..len.min((index + 1) * piece)
}

/// The threads that a solver works on.
#[derive(Debug)]
pub(crate) enum Pool {
    /// Only the calling one.
    Caller,
    /// The rayon pool that it is called from, or the global one.
    Current,
    Own(rayon::ThreadPool),
}

impl Pool {
    pub fn new(rows: usize, threads: Option<usize>) -> Result<Self> {
        const MOST: usize = 1024;
        match threads {
            Some(threads) if !(1..=MOST).contains(&threads) => Err(Error::InvalidOption {
                reason: format!("the threads must be from 1 to {MOST}, but are {threads}"),
            }),
            _ if !Team::for_rows(rows).parallel => Ok(Self::Caller),
            None => Ok(Self::Current),
            Some(threads) => {
                rayon::ThreadPoolBuilder::new().num_threads(threads).build().map(Self::Own).map_err(
                    |error| Error::Backend {
                        reason: format!("cannot start {threads} threads: {error}"),
                    },
                )
            }
        }
    }

    /// Runs `work` on one of the threads, from where sharing it out is cheap and allocates nothing.
    pub fn run<V: Send>(&self, work: impl FnOnce() -> V + Send) -> V {
        match self {
            Self::Caller => work(),
            Self::Current => rayon::join(work, || ()).0,
            Self::Own(pool) => pool.install(work),
        }
    }
}
