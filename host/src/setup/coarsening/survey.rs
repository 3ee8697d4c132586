//! What a sample of rows says about the points and their couplings.

use gpu_kernels::coarsening::sample::{Sample, TakeSample};
use gpu_kernels::ordering::keys::MortonFrame;

use super::fit::{Extent, Lengths};
use crate::Result;
use crate::backend::executor::{Buffer, Executor};
use crate::ranks::Ranks;
use crate::setup::system::input::Inspected;

/// Sampling one row in this many keeps the survey to a few hundredths of setup.
const ROWS_PER_SAMPLE: u32 = 32;

/// These tell a share of a tenth to within 0.02 and 0.005.
const FEWEST_SAMPLES: u32 = 192;
const MOST_SAMPLES: u32 = 3072;

/// Rows this near in number share a core's cache, and are never far apart.
const FAR: u32 = 1 << 14;

/// Nor are rows within one of this many parts of the order: a mesh's bandwidth is less than that.
const FAR_PARTS: u32 = 16;

/// A trait of this share of the rows is enough to slow the whole solve.
pub(super) const COMMON: f64 = 0.1;

/// A trait of this share of the rows is the rule, and no accident of the mesh.
pub(super) const USUAL: f64 = 0.5;

/// No mesh puts a usual point this many mean spacings from its nearest neighbour.
const REMOTE: f64 = 4.0;

pub(super) struct Survey {
    pub extent: Extent,
    /// Empty if there are no points and too few rows to be scattered.
    pub samples: Vec<Sample>,
    /// The free rows of all ranks, and this rank's share of them.
    free: usize,
    weight: f64,
    ranks: Ranks,
}

impl Survey {
    /// Some rank has a free row. All must ask the survey the same questions, with nothing between
    /// that can fail.
    pub fn new<E: Executor>(executor: &E, input: &Inspected<E>) -> Result<Self> {
        let ranks = executor.ranks().clone();
        let extent = Extent::new(&ranks.bounds(input.bounds)?);
        let is_sampled = input.free() > 0 && (input.points.dimension > 0 || input.size() > 2 * FAR);
        let samples = if is_sampled { take_samples(executor, input, &extent)? } else { Vec::new() };
        let [free] = ranks.totals([input.free()])?;
        Ok(Self { extent, samples, free, weight: f64::from(input.free()) / free as f64, ranks })
    }

    /// The share of the rows that have a trait.
    pub fn share(&self, has: impl Fn(&Sample) -> bool) -> f64 {
        let count = self.samples.iter().filter(|sample| has(sample)).count();
        self.ranks.fold(self.weight * count as f64 / self.samples.len().max(1) as f64, |a, b| a + b)
    }

    /// Whether the caller's order scatters neighbours through memory.
    pub fn is_scattered(&self) -> bool {
        self.share(|sample| 2 * sample.distant > sample.couplings) > COMMON
    }

    /// Why the points say nothing about the couplings, if that is so.
    pub fn useless_points(&self) -> Option<&'static str> {
        let dimension = self.extent.dimension;
        let resolution = 0.5f64.powi(self.extent.bits_per_axis() as i32);
        let remote = REMOTE * (self.free as f64).powf(-1.0 / dimension.max(1) as f64);
        if dimension == 0 || self.share(|sample| sample.longest < resolution.powi(2)) > COMMON {
            Some("the coordinates do not tell neighbours apart")
        } else if self.share(|sample| sample.shortest > remote.powi(2)) > USUAL {
            Some("coupled points are not near each other")
        } else {
            None
        }
    }

    /// The frame of a tree that resolves the shortest coupling.
    pub fn tree(&self) -> MortonFrame {
        let shortest = self.samples.iter().map(|sample| sample.shortest).fold(1.0, f64::min);
        self.extent.tree(self.ranks.fold(shortest, f64::min).sqrt())
    }

    pub fn reach(&self) -> Lengths {
        let along = |axis: usize| self.samples.iter().map(move |sample| sample.reach[axis]);
        let count = self.samples.len().max(1) as f64;
        Lengths {
            typical: [0, 1, 2].map(|axis| along(axis).sum::<f64>() / count),
            longest: [0, 1, 2].map(|axis| along(axis).fold(0.0, f64::max)),
        }
    }
}

/// Samples of free rows, spread over the caller's order.
fn take_samples<E: Executor>(
    executor: &E,
    input: &Inspected<E>,
    extent: &Extent,
) -> Result<Vec<Sample>> {
    let size = input.size();
    let of_free = (size / ROWS_PER_SAMPLE).clamp(FEWEST_SAMPLES, MOST_SAMPLES);
    let wanted = u64::from(of_free) * u64::from(size) / u64::from(input.free());
    let count = wanted.min(u64::from(size)) as u32;
    let samples = executor.allocate(count as usize)?;
    let take = TakeSample {
        source: input.matrix.source,
        points: input.points,
        kinds: input.kinds.span(),
        samples: samples.span(),
        unit: if extent.dimension > 0 { 1.0 / extent.longest } else { 0.0 },
        far: (size / FAR_PARTS).max(FAR),
    };
    // SAFETY: `input` keeps the inspected arrays alive, and each index has a sample to write.
    let mut samples = unsafe {
        executor.for_each(count, take)?;
        executor.read(samples.span())?
    };
    samples.retain(|sample| sample.couplings > 0);
    Ok(samples)
}
