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
    constant_count: usize,
    file_len: usize,
    base: u32,
}

impl Registers {
    pub fn prepare(&mut self, constants: &[u64], file_len: usize) {
        (self.constant_count, self.file_len) = (constants.len(), file_len);
        self.select(0);
        for (row, &constant) in self.rows.iter_mut().zip(constants) {
            row.0.fill(constant);
        }
    }

    /// Makes slots refer to this file.
    pub fn select(&mut self, file: usize) {
        let base = self.constant_count + file * self.file_len;
        if self.rows.len() < base + self.file_len {
            self.rows.resize(base + self.file_len, Row([0xbaad_f00d_baad_f00d; WARP]));
        }
        self.base = base as u32;
    }

    #[inline(always)]
    pub fn get(&self, slot: Slot) -> &Lanes {
        &self.rows[(slot.index + (self.base & slot.own)) as usize].0
    }

    #[inline(always)]
    pub fn get_mut(&mut self, slot: Slot) -> &mut Lanes {
        &mut self.rows[(slot.index + (self.base & slot.own)) as usize].0
    }

    /// Writes the lanes of `mask`.
    #[inline(always)]
    pub fn set(&mut self, slot: Slot, values: &Lanes, mask: u32) {
        let target = self.get_mut(slot);
        if mask == u32::MAX { *target = *values } else { blend(target, values, mask) }
    }
}

#[inline(never)]
fn blend(target: &mut Lanes, values: &Lanes, mask: u32) {
    for lane in 0..WARP {
        let chosen = (u64::from(mask) >> lane & 1).wrapping_neg();
        target[lane] ^= (target[lane] ^ values[lane]) & chosen;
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
        } else {
            let sources: [&Lanes; N] = from_fn(|index| registers.get(operands.sources[index]));
            let mut values = [0; WARP];
            for (lane, value) in values.iter_mut().enumerate() {
                *value = function(from_fn(|index| sources[index][lane]));
            }
            registers.set(operands.targets[0], &values, mask);
        }
    })
}
