//! The device's global memory.

use std::ops::Range;

use super::address;
use super::region::Region;
use crate::fault::{Result, Status, require};
use crate::program::Space;

/// Every allocation that was ever made; a freed one is `None`.
#[derive(Default)]
pub struct Heap(Vec<Option<Box<Region>>>);

impl Heap {
    /// Returns the address of new, uninitialised memory.
    pub fn allocate(&mut self, size: usize) -> u64 {
        self.0.push(Some(Box::new(Region::new(size))));
        address::allocation(self.0.len() - 1)
    }

    pub fn free(&mut self, start: u64) {
        if let Some((_, index)) = address::locate(start) {
            self.0[index] = None;
        }
    }

    pub fn regions(&mut self) -> impl Iterator<Item = &mut Box<Region>> {
        self.0.iter_mut().flatten()
    }

    /// The allocation that `address` is in or near, with its start.
    #[inline(always)]
    pub fn near(&mut self, address: u64) -> Result<(&mut Region, u64)> {
        let cause = match address::locate(address) {
            Some((Space::Global, index)) => match self.0.get_mut(index) {
                Some(Some(region)) => return Ok((region, address::allocation(index))),
                Some(None) => "is in freed memory",
                None => "is in no allocation",
            },
            _ if address < 4096 => "is a null or dangling pointer",
            _ if address < 1 << 48 => "is a host pointer, or an address in another state space",
            _ => "is not in global memory",
        };
        Err(Status::IllegalAddress.because(format!("{address:#x} {cause}")))
    }

    /// The allocation that holds `len` bytes from `address`, and their place in it.
    pub fn span(&mut self, address: u64, len: usize) -> Result<(&mut Region, Range<usize>)> {
        let invalid = |fault| crate::fault::Fault { status: Status::InvalidValue, ..fault };
        let (region, start) = self.near(address).map_err(invalid)?;
        let (offset, size) = (address.wrapping_sub(start) as usize, region.bytes.len());
        require!(
            offset < size && len <= size - offset,
            InvalidValue,
            "out of bounds: {len} bytes at offset {} of an allocation of {size}",
            offset as isize
        );
        Ok((region, offset..offset + len))
    }
}
