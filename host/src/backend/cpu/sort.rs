//! A stable radix sort from the most significant digit: one pass through memory to split the keys
//! into buckets, and the rest in cache.

use std::ops::{BitOr, BitXor, Range};

use gpu_kernels::base::numbers::bits_for;
use gpu_kernels::base::span::Span;

use super::Cpu;
use super::memory::Array;
use super::simd::with_modern_instructions;
use super::threads::team::piece_of;
use crate::Result;
use crate::backend::executor::{Buffer, Plain};

/// A pass through memory writes to this many bits' worth of buckets, whose ends all stay in cache.
const FIRST_DIGIT: u32 = 9;

/// It leaves a mean bucket this many bits' worth of keys, so that the bucket is worth a task.
const LEAST_BUCKET_BITS: u32 = 9;

/// Within a bucket, the counters of a digit this wide fit the first cache.
const LARGEST_DIGIT: u32 = 13;

/// A digit has about four values for each key, so that few keys are left tied.
const SPARE_BITS: u32 = 2;

/// A pass through memory has this many tasks, unless that leaves each too few keys for its counters.
const PIECES: usize = 128;
const SMALLEST_PIECE: usize = 16_384;

/// A bucket with more than one part in this many of all keys would keep the other threads waiting,
/// so they split it again together.
const LARGE_BUCKET_PARTS: usize = 16;

/// Runs up to this long are left to insertion.
const SHORT: usize = 20;

/// A key above the index that it came from, as one number. Sorting these is a stable sort of the keys.
trait Item: Plain + Ord + From<u64> + BitOr<Output = Self> + BitXor<Output = Self> {
    /// The 64 bits from this one up.
    fn bits_from(self, lowest: u32) -> u64;
}

impl Item for u64 {
    #[inline(always)]
    fn bits_from(self, lowest: u32) -> u64 {
        self >> lowest
    }
}

impl Item for u128 {
    #[inline(always)]
    fn bits_from(self, lowest: u32) -> u64 {
        (self >> lowest) as u64
    }
}

fn insertion_sort<I: Item>(items: &mut [I]) {
    for next in 1..items.len() {
        let (item, mut hole) = (items[next], next);
        while hole > 0 && items[hole - 1] > item {
            items[hole] = items[hole - 1];
            hole -= 1;
        }
        items[hole] = item;
    }
}

/// Sorts `items`, whose indices rise and take this many bits, on one thread.
#[inline(always)]
fn sorted<I: Item>(items: &[I], index_bits: u32) -> Vec<I> {
    let mut sorted = items.to_vec();
    if items.len() <= SHORT {
        insertion_sort(&mut sorted);
        return sorted;
    }
    let differing = items.iter().fold(I::from(0), |bits, &item| bits | (item ^ items[0]));
    let bits = u64::BITS - differing.bits_from(index_bits).leading_zeros();
    let digit = bits.min(items.len().ilog2() + SPARE_BITS).min(LARGEST_DIGIT);
    let mut ends = vec![0u32; 1 << digit];
    let (lowest, mask) = (index_bits + bits - digit, ends.len() - 1);
    let digit_of = |item: I| item.bits_from(lowest) as usize & mask;
    items.iter().for_each(|&item| ends[digit_of(item)] += 1);
    let (mut total, mut longest) = (0, 0);
    for end in &mut ends {
        (longest, total, *end) = (longest.max(*end), total + *end, total);
    }
    for &item in items {
        let next = &mut ends[digit_of(item)];
        sorted[*next as usize] = item;
        *next += 1;
    }
    if digit < bits {
        if longest as usize > SHORT {
            sort_long_runs(&mut sorted, &ends, index_bits);
        }
        insertion_sort(&mut sorted);
    }
    sorted
}

/// Sorts those of the runs with these ends that are too long for insertion.
fn sort_long_runs<I: Item>(items: &mut [I], ends: &[u32], index_bits: u32) {
    let mut start = 0;
    for end in ends.iter().map(|&end| end as usize) {
        if end - start > SHORT {
            let run = sorted(&items[start..end], index_bits);
            items[start..end].copy_from_slice(&run);
        }
        start = end;
    }
}

/// Writes each `item` into `target`, in order of their buckets. Returns where each bucket starts, and
/// where the last ends.
///
/// # Safety
/// The target is alive, and left to this call.
unsafe fn split<I: Item>(
    cpu: &Cpu,
    item: impl Fn(usize) -> I + Copy + Sync,
    target: Span<I>,
    (lowest, buckets): (u32, usize),
) -> Vec<usize> {
    let (len, bucket_of) =
        (target.len(), move |item: I| item.bits_from(lowest) as usize & (buckets - 1));
    let piece = (len / PIECES).max(SMALLEST_PIECE);
    let mut places = cpu.team.map(len.div_ceil(piece), |index| {
        with_modern_instructions(
            cpu.simd,
            #[inline(always)]
            move || {
                let mut counts = vec![0u32; buckets];
                piece_of(len, piece, index).for_each(|at| counts[bucket_of(item(at))] += 1);
                counts
            },
        )
    });
    let mut starts = vec![0; buckets + 1];
    for bucket in 0..buckets {
        starts[bucket + 1] = places.iter_mut().fold(starts[bucket], |next, counts| {
            next + std::mem::replace(&mut counts[bucket], next as u32) as usize
        });
    }
    cpu.team.each(places.len(), &|index| {
        let mut places = places[index].clone();
        with_modern_instructions(
            cpu.simd,
            #[inline(always)]
            move || {
                for item in piece_of(len, piece, index).map(item) {
                    let place = &mut places[bucket_of(item)];
                    // SAFETY: the counts give each item a place of its own.
                    unsafe { target.set(*place, item) };
                    *place += 1;
                }
            },
        )
    });
    starts
}

/// A sort, or its part for one bucket.
#[derive(Clone, Copy)]
struct Sort<'a> {
    cpu: &'a Cpu,
    /// Out.
    keys: Span<u64>,
    order: Span<u32>,
    index_bits: u32,
    /// A bucket of more items than this is split again, by the whole team.
    large: usize,
}

impl Sort<'_> {
    fn part(self, range: Range<usize>) -> Self {
        let (first, len) = (range.start, range.len());
        Self { keys: self.keys.part(first, len), order: self.order.part(first, len), ..self }
    }

    /// # Safety
    /// The results are alive, left to this call, and as long as `items`.
    #[inline(always)]
    unsafe fn unpack<I: Item>(self, items: &[I]) {
        let mask = (1 << self.index_bits) - 1;
        for (at, item) in items.iter().enumerate() {
            // SAFETY: the caller leaves this place to this call.
            unsafe {
                self.keys.put(at, item.bits_from(self.index_bits));
                self.order.put(at, (item.bits_from(0) & mask) as u32);
            }
        }
    }

    /// Sorts as many items as there are keys, of which there is one at least. Their keys agree above
    /// the lowest `bits`. All are read before any result is written.
    ///
    /// # Safety
    /// The results are alive, and left to this call.
    unsafe fn run<I: Item>(self, item: impl Fn(usize) -> I + Copy + Sync, bits: u32) -> Result<()> {
        let Self { cpu, index_bits, large, .. } = self;
        let affordable = self.keys.len().ilog2().saturating_sub(LEAST_BUCKET_BITS);
        let digit = bits.min(FIRST_DIGIT).min(affordable.max(1));
        let (buckets, rest, spare) = (1 << digit, bits - digit, cpu.memory.array(self.keys.len())?);
        // SAFETY: `split` writes all of the new array. Buckets are disjoint, and so are the pieces of one.
        unsafe {
            let (spare, starts) =
                (spare.span(), split(cpu, item, spare.span(), (index_bits + rest, buckets)));
            let part =
                |range: Range<usize>| (spare.part(range.start, range.len()), self.part(range));
            let bucket = |bucket: usize| part(starts[bucket]..starts[bucket + 1]);
            cpu.team.each(buckets, &|index| {
                let (items, sort) = bucket(index);
                if items.len() <= large {
                    with_modern_instructions(
                        cpu.simd,
                        #[inline(always)]
                        move || sort.unpack(&sorted(items.as_mut(), index_bits)),
                    );
                }
            });
            for (items, sort) in (0..buckets).map(bucket).filter(|(items, _)| items.len() > large) {
                match rest {
                    0 => cpu.team.each_piece(items.len(), SMALLEST_PIECE, &|piece| {
                        sort.part(piece.clone())
                            .unpack(items.part(piece.start, piece.len()).as_mut())
                    }),
                    _ => sort.run_on(items, rest)?,
                }
            }
        }
        Ok(())
    }

    /// # Safety
    /// As for [`run`](Self::run), and the items are alive.
    unsafe fn run_on<I: Item>(self, items: Span<I>, bits: u32) -> Result<()> {
        // SAFETY: there is an item for each key.
        unsafe { self.run(move |at| items.at(at), bits) }
    }
}

/// As [`Executor::sort`](crate::backend::executor::Executor::sort).
///
/// # Safety
/// `keys` is alive and initialised, and no other thread accesses it.
pub(super) unsafe fn sort(cpu: &Cpu, keys: Span<u64>, bits: u32) -> Result<Array<u32>> {
    let (len, array) = (keys.len(), cpu.memory.array(keys.len())?);
    let (order, index_bits) = (array.span(), bits_for(len as u32));
    let large = (len / LARGE_BUCKET_PARTS).max(LARGE_BUCKET_PARTS * SMALLEST_PIECE);
    let sort = Sort { cpu, keys, order, index_bits, large };
    // SAFETY: the caller lends the keys, the order is new, and pieces are disjoint.
    unsafe {
        if bits == 0 || len == 0 {
            cpu.team.each_piece(len, SMALLEST_PIECE, &|piece| {
                piece.for_each(move |at| order.put(at, at as u32))
            });
        } else if bits + index_bits <= u64::BITS {
            sort.run(move |at| keys.at(at) << index_bits | at as u64, bits)?;
        } else {
            sort.run(move |at| u128::from(keys.at(at)) << index_bits | at as u128, bits)?;
        }
    }
    Ok(array)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn even_clustered_and_equal_keys_are_sorted_stably() {
        let scattered = |index: u64| index.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let kinds: [(u32, &dyn Fn(u64) -> u64); 7] = [
            (0, &|_| 0),
            (3, &|index| scattered(index) >> 61),
            (64, &scattered),
            (40, &|index| scattered(index) >> if index % 9 == 0 { 24 } else { 50 }),
            (20, &|_| 77),
            // With the indices of the longest list, these just fit one word and just do not.
            (45, &|index| scattered(index / 3) >> 19),
            (46, &|index| scattered(index / 3) >> 18),
        ];
        for ((bits, key), len) in
            kinds.iter().flat_map(|kind| [0, 1, 999, 320_000].map(|len| (kind, len)))
        {
            let mut keys: Vec<u64> = (0..len as u64).map(key).collect();
            let mut expected: Vec<(u64, u32)> = keys.iter().copied().zip(0..).collect();
            expected.sort_unstable();
            let cpu = Cpu::new(len, 0, fearless_simd::Level::new());
            // SAFETY: the keys are this test's, and the sort writes all of the order.
            unsafe {
                let order = sort(&cpu, Span::of_mut(&mut keys), *bits).unwrap();
                let order = order.span().as_mut().iter().copied();
                assert!(keys.into_iter().zip(order).eq(expected), "{len} keys of {bits} bits");
            }
        }
    }
}
