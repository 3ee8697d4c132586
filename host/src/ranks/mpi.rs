//! Ranks over MPI.

use std::mem::ManuallyDrop;
use std::thread::{self, ThreadId};

use mpi::datatype::PartitionMut;
use mpi::environment::{is_finalized, is_initialized, threading_support};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator as MpiCommunicator, CommunicatorCollectives, Destination, Source};
use mpi::{Count, Threading};

use super::communicator::{Communicator, Parcels};
use crate::{Error, Result};

/// MPI counts in 32 bits, so a longer parcel travels in pieces.
const LONGEST_MESSAGE: usize = 1 << 30;

/// A duplicate of the caller's communicator.
pub(crate) struct Mpi {
    duplicate: ManuallyDrop<SimpleCommunicator>,
    rank: usize,
    count: usize,
    /// The one thread that may call MPI, unless the caller initialised it for several.
    only_thread: Option<ThreadId>,
}

// SAFETY: the handle is only a name. Every call of a solver that uses it takes `&mut self`, and
// begins with `admit_thread`, as dropping it does. So MPI is called only as its threading level allows.
unsafe impl Send for Mpi {}
// SAFETY: as for `Send`.
unsafe impl Sync for Mpi {}

fn unusable(reason: &str) -> Error {
    Error::Backend { reason: reason.into() }
}

impl Mpi {
    pub fn duplicate(communicator: &impl MpiCommunicator) -> Result<Self> {
        if !is_initialized() || is_finalized() {
            return Err(unusable("MPI is not running; initialise it before building a solver"));
        } else if communicator.test_inter() {
            return Err(unusable(
                "the ranks of a solver must be one group, not an intercommunicator",
            ));
        }
        Ok(Self {
            duplicate: ManuallyDrop::new(communicator.duplicate()),
            rank: communicator.rank() as usize,
            count: communicator.size() as usize,
            only_thread: (threading_support() < Threading::Serialized)
                .then(|| thread::current().id()),
        })
    }
}

impl Drop for Mpi {
    fn drop(&mut self) {
        if self.admit_thread().is_ok() {
            // SAFETY: nothing uses the duplicate after this.
            unsafe { ManuallyDrop::drop(&mut self.duplicate) }
        }
    }
}

impl Communicator for Mpi {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.count
    }

    fn admit_thread(&self) -> Result<()> {
        if is_finalized() {
            Err(unusable("MPI was finalised while this solver still needed it"))
        } else if self.only_thread.is_some_and(|only| only != thread::current().id()) {
            Err(unusable(
                "this solver was built on another thread; call it from that one, or initialise MPI \
                 with Threading::Serialized",
            ))
        } else {
            Ok(())
        }
    }

    fn gather(&self, own: &[u8], lens: Option<&[usize]>, all: &mut [u8]) {
        // An empty slice may have the address 1, which Open MPI takes for `MPI_IN_PLACE`.
        let own = if own.is_empty() { &[0][..0] } else { own };
        if all.is_empty() {
            return;
        }
        let Some(lens) = lens else { return self.duplicate.all_gather_into(own, all) };
        if Count::try_from(all.len()).is_ok() {
            let counts = Vec::from_iter(lens.iter().map(|&len| len as Count));
            let start =
                |next: &mut Count, count: &Count| Some(std::mem::replace(next, *next + count));
            let starts = Vec::from_iter(counts.iter().scan(0, start));
            return self
                .duplicate
                .all_gather_varcount_into(own, &mut PartitionMut::new(all, counts, starts));
        }
        let mut rest = all;
        for (rank, &len) in lens.iter().enumerate() {
            let part;
            (part, rest) = rest.split_at_mut(len);
            if rank == self.rank {
                part.copy_from_slice(own);
            }
            let root = self.duplicate.process_at_rank(rank as Count);
            part.chunks_mut(LONGEST_MESSAGE)
                .for_each(|piece| mpi::traits::Root::broadcast_into(&root, piece));
        }
    }

    fn exchange(
        &self,
        (sends, sent): (Parcels<'_>, &[u8]),
        (receives, received): (Parcels<'_>, &mut [u8]),
        meanwhile: &mut dyn FnMut(),
    ) {
        let process = |rank: usize| self.duplicate.process_at_rank(rank as Count);
        mpi::request::scope(|scope| {
            let mut requests = Vec::with_capacity(sends.list.len() + receives.list.len());
            for (rank, room) in receives.within(received) {
                let pieces = room.chunks_mut(LONGEST_MESSAGE);
                requests
                    .extend(pieces.map(|piece| process(rank).immediate_receive_into(scope, piece)));
            }
            for (rank, bytes) in sends.of(sent) {
                let pieces = bytes.chunks(LONGEST_MESSAGE);
                requests.extend(pieces.map(|piece| process(rank).immediate_send(scope, piece)));
            }
            meanwhile();
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
    }
}
