//! A relation among a few rows, as a square matrix of bits.

/// One bit in each row of a block.
const COLUMN: u64 = 0x0101_0101_0101_0101;

/// It has `BLOCKS` by `BLOCKS` blocks of eight by eight bits. A block is a word, with a byte for
/// each of its rows, so that one instruction works on all of it.
#[derive(Clone, Copy)]
pub struct Relation<const BLOCKS: usize>([[u64; BLOCKS]; BLOCKS]);

impl<const BLOCKS: usize> Relation<BLOCKS> {
    pub const EMPTY: Self = Self([[0; BLOCKS]; BLOCKS]);

    /// Relates a row to those that have a bit in `others`.
    #[inline(always)]
    pub fn relate(&mut self, row: u32, others: u32) {
        for (across, block) in self.0[row as usize / 8 % BLOCKS].iter_mut().enumerate() {
            *block |= u64::from(others >> (8 * across) & 0xff) << (8 * (row % 8));
        }
    }

    /// A bit for each row that this one is related to.
    #[inline(always)]
    pub fn related_to(&self, row: u32) -> u32 {
        let mut others = 0;
        for (across, block) in self.0[row as usize / 8 % BLOCKS].iter().enumerate() {
            others |= (block >> (8 * (row % 8)) & 0xff) << (8 * across);
        }
        others as u32
    }

    /// The pairs that are related both ways.
    #[inline(always)]
    pub fn mutual(self) -> Self {
        let mut both = self;
        for down in 0..BLOCKS {
            for across in 0..BLOCKS {
                both.0[down][across] &= transposed(self.0[across][down]);
            }
        }
        both
    }

    /// The transitive closure, by Warshall's method.
    #[inline(always)]
    pub fn closure(mut self) -> Self {
        for block in 0..BLOCKS {
            for via in 0..8 {
                let onward = self.0[block];
                for blocks in &mut self.0 {
                    let reaching = blocks[block] >> via & COLUMN;
                    for across in 0..BLOCKS {
                        blocks[across] |= reaching * (onward[across] >> (8 * via) & 0xff);
                    }
                }
            }
        }
        self
    }
}

/// Exchanges the corners of squares of two bits, then of four, and then of eight.
#[inline(always)]
fn transposed(block: u64) -> u64 {
    let exchange = |block: u64, corners: u64, distance: u32| {
        let differing = (block ^ block >> distance) & corners;
        block ^ differing ^ differing << distance
    };
    let block = exchange(block, 0x00aa_00aa_00aa_00aa, 7);
    let block = exchange(block, 0x0000_cccc_0000_cccc, 14);
    exchange(block, 0x0000_0000_f0f0_f0f0, 28)
}
