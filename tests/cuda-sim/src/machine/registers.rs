//! Registers, stored as one array of 32 lanes each so that a warp's arithmetic vectorises.

use std::array::from_fn;

use crate::program::Compute;

/// The threads in a warp.
pub const WARP: usize = 32;

/// One register of every thread in a warp.
pub type Lanes = [u64; WARP];

/// The lanes of a mask, lowest first.
#[inline(always)]
pub fn lanes(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize % WARP);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

/// The mask of the lanes for which `test` holds.
#[inline(always)]
pub fn mask_where(values: &Lanes, test: impl Fn(u64) -> bool) -> u32 {
    (0..WARP).fold(0, |mask, lane| mask | u64::from(test(values[lane])) << lane) as u32
}

/// Names a register of the running warp, or a constant of the launch.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Slot {
    index: u32,
    /// All ones for a register and 0 for a constant, to select its base without a branch.
    own: u32,
}

impl Slot {
    pub fn register(index: usize) -> Self {
        Self { index: index as u32, own: u32::MAX }
    }

    pub fn constant(index: usize) -> Self {
        Self { index: index as u32, own: 0 }
    }

    /// `None` for a constant.
    pub fn register_index(self) -> Option<usize> {
        (self.own != 0).then_some(self.index as usize)
    }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Row(Lanes);

/// A launch's constants, followed by one file of registers for each warp that is alive.
///
/// The storage is kept between launches and never cleared: a register that was never written
/// holds garbage, as the padding of a struct may.
#[derive(Default)]
pub struct Registers {
    rows: Vec<Row>,
    /// The row after the constants, where a result waits to be blended into its register.
    scratch: usize,
    file_len: usize,
    base: u32,
}

impl Registers {
    pub fn prepare(&mut self, constants: &[u64], file_len: usize) {
        (self.scratch, self.file_len) = (constants.len(), file_len);
        self.select(0);
        for (row, &constant) in self.rows.iter_mut().zip(constants) {
            row.0.fill(constant);
        }
    }

    /// Makes slots refer to this file.
    pub fn select(&mut self, file: usize) {
        let base = self.scratch + 1 + file * self.file_len;
        if self.rows.len() < base + self.file_len {
            self.rows.resize(base + self.file_len, Row([0xbaad_f00d_baad_f00d; WARP]));
        }
        self.base = base as u32;
    }

    #[inline(always)]
    fn row(&self, slot: Slot) -> usize {
        (slot.index + (self.base & slot.own)) as usize
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> &Lanes {
        &self.rows[self.row(slot)].0
    }

    #[inline(always)]
    pub fn get_mut(&mut self, slot: Slot) -> &mut Lanes {
        let row = self.row(slot);
        &mut self.rows[row].0
    }

    /// Copies the lanes of `mask`.
    #[inline(always)]
    pub fn copy(&mut self, target: Slot, source: Slot, mask: u32) {
        let rows = [self.row(target), self.row(source)];
        // They overlap only if a register is copied to itself.
        if let Ok([Row(target), Row(source)]) = self.rows.get_disjoint_mut(rows) {
            if mask == u32::MAX { *target = *source } else { blend(target, source, mask) }
        }
    }

    /// Writes the lanes of `mask`.
    pub fn set(&mut self, slot: Slot, values: &Lanes, mask: u32) {
        blend(self.get_mut(slot), values, mask);
    }
}

#[inline(never)]
fn blend(target: &mut Lanes, values: &Lanes, mask: u32) {
    // The table keeps the compiler from choosing masked stores, which are slow on some hosts.
    static CHOSEN: [[u64; 4]; 16] = {
        let (mut table, mut index) = ([[0; 4]; 16], 0);
        while index < 64 {
            table[index / 4][index % 4] = ((index / 4) as u64 >> (index % 4) & 1).wrapping_neg();
            index += 1;
        }
        table
    };
    let quads = target.as_chunks_mut::<4>().0.iter_mut().zip(values.as_chunks::<4>().0);
    for (quad, (old, new)) in quads.enumerate() {
        let chosen = CHOSEN[(mask >> (4 * quad) & 15) as usize];
        *old = from_fn(|lane| old[lane] ^ (old[lane] ^ new[lane]) & chosen[lane]);
    }
}

/// Lifts a function of one thread's registers to a warp.
pub fn lanewise<const N: usize>(
    function: impl Fn([u64; N]) -> u64 + Copy + Send + Sync + 'static,
) -> Compute {
    Box::new(move |registers, operands, mask| {
        if mask.count_ones() <= 3 {
            for lane in lanes(mask) {
                let value = function(from_fn(|index| registers.get(operands.sources[index])[lane]));
                registers.get_mut(operands.targets[0])[lane] = value;
            }
            return;
        }
        let target = registers.row(operands.targets[0]);
        let sources: [usize; N] = from_fn(|index| registers.row(operands.sources[index]));
        let is_direct = mask == u32::MAX && sources.iter().all(|&source| source != target);
        let output = if is_direct { target } else { registers.scratch };
        let (below, rest) = registers.rows.split_at_mut(output);
        let (Row(values), above) = rest.split_first_mut().expect("every slot has a row");
        let inputs = sources.map(|row| match below.get(row) {
            Some(Row(lanes)) => lanes,
            None => &above[row - output - 1].0,
        });
        apply(function, values, inputs);
        if !is_direct {
            let rows = registers.rows.get_disjoint_mut([target, output]);
            let [Row(target), Row(values)] = rows.expect("no slot names the scratch row");
            blend(target, values, mask);
        }
    })
}

/// A function of its own, so that the compiler knows that `output` overlaps nothing.
#[inline(never)]
fn apply<const N: usize>(
    function: impl Fn([u64; N]) -> u64,
    output: &mut Lanes,
    inputs: [&Lanes; N],
) {
    for (lane, value) in output.iter_mut().enumerate() {
        *value = function(from_fn(|index| inputs[index][lane]));
    }
}
