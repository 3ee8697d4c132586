//! A piece of global or shared memory, and the shadow that remembers who used it.

use std::ops::Range;

use super::order::{LONG_AGO, Mark, NEVER, Order};
use crate::fault::{Result, require};

/// The bytes of unwritten memory: a NaN as a float, and out of bounds as an index.
pub const POISON: u8 = 0xff;

/// The unit in which a GPU fetches memory.
pub const SECTOR: usize = 32;

/// The last write and the last read of one granule.
type Cell = [Mark; 2];

/// Why an access is refused.
pub enum Hazard {
    Uninitialised,
    /// Races with this earlier write.
    Write(Mark),
    /// Races with this earlier read.
    Read(Mark),
    /// An incoherent load of what this write stored.
    Stale(Mark),
}

/// The global memory traffic of a launch.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub requested_bytes: u64,
    pub used_bytes: u64,
    pub sectors: u64,
}

/// What a check needs to know of the access that is being made.
pub struct Visit<'a> {
    pub order: &'a Order,
    pub traffic: Traffic,
    /// The address of the region's first byte.
    pub base: u64,
    /// Older marks do not count as writes: shared memory dies with its block.
    pub born: Mark,
    /// Older marks cannot race.
    pub horizon: Mark,
    pub is_incoherent: bool,
}

pub struct Region {
    pub bytes: Vec<u8>,
    pub is_constant: bool,
    /// A granule has `2^shift` bytes. It shrinks to the smallest access, which keeps the shadow
    /// both exact and small.
    shift: u32,
    cells: Vec<Cell>,
    /// The start of the last launch that touched each sector.
    sectors: Vec<Mark>,
}

impl Region {
    pub fn new(size: usize) -> Self {
        Self {
            bytes: vec![POISON; size],
            is_constant: false,
            shift: SECTOR.ilog2(),
            cells: vec![[NEVER; 2]; size.div_ceil(SECTOR)],
            sectors: vec![NEVER; size.div_ceil(SECTOR)],
        }
    }

    /// Makes granules no larger than `size`, a power of two.
    #[inline(always)]
    pub fn refine(&mut self, size: usize) {
        if size >> self.shift == 0 {
            self.split(size.ilog2());
        }
    }

    #[cold]
    fn split(&mut self, shift: u32) {
        let cells = 0..self.bytes.len().div_ceil(1 << shift);
        self.cells = cells.map(|index| self.cells[index >> (self.shift - shift)]).collect();
        self.shift = shift;
    }

    /// The cells of exactly these bytes.
    fn cells_of(&mut self, bytes: &Range<usize>) -> &mut [Cell] {
        let end = if bytes.end == self.bytes.len() { 0 } else { bytes.end };
        self.refine(1 << (bytes.start | end | SECTOR).trailing_zeros());
        &mut self.cells[bytes.start >> self.shift..bytes.end.div_ceil(1 << self.shift)]
    }

    /// Bytes for the host to overwrite.
    pub fn overwrite(&mut self, bytes: Range<usize>) -> &mut [u8] {
        self.cells_of(&bytes).fill([LONG_AGO, NEVER]);
        &mut self.bytes[bytes]
    }

    /// The stretches of `bytes` that were never written.
    pub fn holes(&self, bytes: Range<usize>) -> Vec<Range<usize>> {
        let mut holes: Vec<Range<usize>> = Vec::new();
        let granules = bytes.start >> self.shift..bytes.end.div_ceil(1 << self.shift);
        for index in granules.filter(|&index| self.cells[index][0] == NEVER) {
            let hole =
                bytes.start.max(index << self.shift)..bytes.end.min((index + 1) << self.shift);
            match holes.last_mut() {
                Some(last) if last.end == hole.start => last.end = hole.end,
                _ => holes.push(hole),
            }
        }
        holes
    }

    /// Marks bytes as never written.
    pub fn erase(&mut self, bytes: Range<usize>) {
        self.cells_of(&bytes).fill([NEVER; 2]);
    }

    /// Bytes for the host to read. Padding may be unwritten, but it never fills an aligned word
    /// of 8 bytes, nor a whole copy.
    pub fn download(&self, bytes: Range<usize>) -> Result<&[u8]> {
        for hole in self.holes(bytes.clone()) {
            let is_padding = hole != bytes && hole.start.next_multiple_of(8) + 8 > hole.end;
            require!(is_padding, InvalidValue, "copies uninitialised bytes {hole:?} to the host");
        }
        Ok(&self.bytes[bytes])
    }

    /// Keeps only whether each byte was written.
    pub fn forget(&mut self) {
        for cell in &mut self.cells {
            *cell = [cell[0].min(LONG_AGO), NEVER];
        }
        self.sectors.fill(NEVER);
    }

    /// The granules in an access of `size` bytes, after [`refine`](Self::refine), and their size.
    #[inline(always)]
    pub fn granules(&self, size: usize) -> (usize, usize) {
        (size >> self.shift, 1 << self.shift)
    }

    /// Checks and records an access to the granule at `offset`.
    #[inline(always)]
    pub fn visit<const READS: bool, const WRITES: bool>(
        &mut self,
        visit: &mut Visit,
        offset: usize,
        mark: Mark,
    ) -> Result<(), Hazard> {
        let (order, address) = (visit.order, visit.base + offset as u64);
        let [write, read] = &mut self.cells[offset >> self.shift];
        if READS && *write < visit.born {
            return Err(Hazard::Uninitialised);
        }
        let (was_written, was_read) = (*write >= visit.horizon, *read >= visit.horizon);
        if !was_written && !was_read {
            *(if WRITES { write } else { read }) = mark;
            let sector = std::mem::replace(&mut self.sectors[offset / SECTOR], visit.horizon);
            visit.traffic.sectors += u64::from(sector != visit.horizon);
            visit.traffic.used_bytes += 1 << self.shift;
            return Ok(());
        }
        if was_written && order.races(*write, mark, address) {
            return Err(Hazard::Write(*write));
        } else if was_written && visit.is_incoherent {
            return Err(Hazard::Stale(*write));
        }
        if !WRITES {
            *read = if was_read { order.merge(*read, mark) } else { mark };
        } else if was_read && order.races(*read, mark, address) {
            return Err(Hazard::Read(*read));
        } else {
            *write = order.after_write(was_written.then_some(*write), mark);
        }
        Ok(())
    }
}
