//! All that the solver needs from a transport.

use crate::Result;

/// The part of a buffer that goes to one rank, or comes from it. Parts follow one another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Parcel {
    pub rank: usize,
    pub len: usize,
}

/// Parcels, and the bytes of one of their elements.
#[derive(Clone, Copy)]
pub(crate) struct Parcels<'a> {
    pub list: &'a [Parcel],
    pub width: usize,
}

/// One rank's end of a group. All ranks make the same calls in the same order.
pub(crate) trait Communicator: Send + Sync {
    fn rank(&self) -> usize;

    fn count(&self) -> usize;

    /// Refuses a call from a thread that may not use it.
    fn admit_thread(&self) -> Result<()> {
        Ok(())
    }

    /// Fills `all` with every rank's `own`, in order. Without `lens` all have the same length.
    fn gather(&self, own: &[u8], lens: Option<&[usize]>, all: &mut [u8]);

    /// Sends and receives parcels, and calls `meanwhile` once while they travel.
    fn exchange(
        &self,
        sent: (Parcels<'_>, &[u8]),
        received: (Parcels<'_>, &mut [u8]),
        meanwhile: &mut dyn FnMut(),
    );
}

impl<'a> Parcels<'a> {
    /// Each parcel's rank and bytes.
    pub fn of(self, mut bytes: &'a [u8]) -> impl Iterator<Item = (usize, &'a [u8])> {
        self.list.iter().filter_map(move |parcel| {
            Some((parcel.rank, bytes.split_off(..parcel.len * self.width)?))
        })
    }

    /// Each parcel's rank and room.
    pub fn within(self, mut room: &'a mut [u8]) -> impl Iterator<Item = (usize, &'a mut [u8])> {
        self.list.iter().filter_map(move |parcel| {
            Some((parcel.rank, room.split_off_mut(..parcel.len * self.width)?))
        })
    }
}
