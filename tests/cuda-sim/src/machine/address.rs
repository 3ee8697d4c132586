//! What an address means.
//!
//! No generic address is canonical on a 64-bit host, so the host cannot dereference one by
//! mistake, and no host pointer is valid here. Every allocation and variable lies far from the
//! next, so that an overrun cannot land in a neighbour.

use crate::program::Space;

/// The most shared memory that a block may have.
pub const SHARED_BYTES: usize = 48 << 10;
/// The most local memory that a thread may have.
pub const LOCAL_BYTES: usize = 512 << 10;
/// The size of the largest allocation.
pub const ALLOCATION_BYTES: usize = 1 << ALLOCATION_SHIFT >> 1;

const GLOBAL: u64 = 0x4 << 60;
const SHARED: u64 = 0x2 << 60;
const PRIVATE: u64 = 0x1 << 60;
const ALLOCATION_SHIFT: u32 = 34;
const VARIABLE_SHIFT: u32 = 20;

/// What `cvta` adds to an address in `space` to make it generic.
pub fn window(space: Space) -> u64 {
    match space {
        Space::Generic | Space::Global => 0,
        Space::Shared => SHARED,
        Space::Private => PRIVATE,
    }
}

/// The start of the allocation with this index, aligned to 256 bytes and no more. Indices are never
/// reused.
pub fn allocation(index: usize) -> u64 {
    GLOBAL + ((index as u64) << ALLOCATION_SHIFT) + (1 << 32) + 256
}

/// The start of the shared or private variable with this index, in its own space.
pub fn variable(index: usize) -> u64 {
    ((index as u64) << VARIABLE_SHIFT) + (1 << 16)
}

/// The space of a generic address, and the index of the allocation or variable that it is near.
pub fn locate(address: u64) -> Option<(Space, usize)> {
    let rest = address << 4 >> 4;
    match address - rest {
        GLOBAL => Some((Space::Global, (rest >> ALLOCATION_SHIFT) as usize)),
        SHARED => Some((Space::Shared, (rest >> VARIABLE_SHIFT) as usize)),
        PRIVATE => Some((Space::Private, (rest >> VARIABLE_SHIFT) as usize)),
        _ => None,
    }
}
