//! Ranks as threads of one process, which count what they send. An instrument for tests and
//! benchmarks: ranks that fall out of step panic, where MPI would hang.
//!
//! A message lies in memory that only its sender allocates or frees, so a count of each thread's
//! heap does not drift with the traffic.

use std::collections::{HashMap, VecDeque};
use std::io::Read;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::communicator::{Communicator, Parcels};

/// A waiting rank looks this often whether another has panicked, and gives up after this long.
const GLANCE: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(300);

/// What one rank has sent so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Its exchanges with its neighbours.
    pub exchanges: usize,
    /// The messages of those.
    pub messages: usize,
    /// The bytes of those.
    pub bytes: usize,
    /// Sums and other values of a fixed size that all ranks joined.
    pub reductions: usize,
    /// Vectors and lists that all ranks gathered.
    pub gathers: usize,
    /// The bytes that it got from those.
    pub gathered_bytes: usize,
}

#[derive(Default)]
struct Watched<T> {
    state: Mutex<T>,
    changed: Condvar,
}

impl<T> Watched<T> {
    fn lock(&self) -> MutexGuard<'_, T> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until `take` finds something.
    fn wait<V>(&self, has_failed: &AtomicBool, mut take: impl FnMut(&mut T) -> Option<V>) -> V {
        let (mut state, started) = (self.lock(), Instant::now());
        loop {
            if let Some(found) = take(&mut state) {
                return found;
            }
            assert!(!has_failed.load(Relaxed), "another rank has panicked");
            assert!(started.elapsed() < PATIENCE, "the ranks are out of step");
            state =
                self.changed.wait_timeout(state, GLANCE).unwrap_or_else(PoisonError::into_inner).0;
        }
    }
}

/// The gather that ranks are arriving at, and the one before.
struct Meeting {
    /// Each rank's bytes, in the even gathers and in the odd ones.
    offers: [Vec<Vec<u8>>; 2],
    arrivals: usize,
}

/// The messages from one rank that another has not taken yet.
#[derive(Default)]
struct Queue {
    lens: VecDeque<usize>,
    bytes: VecDeque<u8>,
}

struct Group {
    meeting: Watched<Meeting>,
    /// For each rank, the messages from each other.
    inboxes: Vec<Watched<HashMap<usize, Queue>>>,
    has_failed: AtomicBool,
}

/// One of the ranks of [`on_threads`].
pub struct ThreadRank {
    rank: usize,
    group: Arc<Group>,
    traffic: Watched<Traffic>,
}

/// Runs `work` on each of `count` ranks, and returns their results in order.
pub fn on_threads<V: Send>(count: usize, work: impl Fn(&Arc<ThreadRank>) -> V + Sync) -> Vec<V> {
    let inboxes = (0..count).map(|_| Watched::default()).collect();
    let meeting = Meeting { offers: [0, 1].map(|_| vec![Vec::new(); count]), arrivals: 0 };
    let meeting = Watched { state: meeting.into(), changed: Condvar::new() };
    let group = Arc::new(Group { meeting, inboxes, has_failed: false.into() });
    let run = |rank: usize| {
        let rank = Arc::new(ThreadRank { rank, group: group.clone(), traffic: Watched::default() });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&rank)));
        outcome.inspect_err(|_| group.has_failed.store(true, Relaxed))
    };
    std::thread::scope(|scope| {
        let threads = Vec::from_iter((0..count).map(|rank| scope.spawn(move || run(rank))));
        let outcomes = threads.into_iter().map(|thread| thread.join().and_then(|outcome| outcome));
        outcomes
            .map(|outcome| outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

impl ThreadRank {
    /// Its number, from 0.
    pub fn number(&self) -> usize {
        self.rank
    }

    /// What it has sent so far.
    pub fn traffic(&self) -> Traffic {
        *self.traffic.lock()
    }
}

impl Communicator for ThreadRank {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.group.inboxes.len()
    }

    fn gather(&self, own: &[u8], lens: Option<&[usize]>, all: &mut [u8]) {
        let Group { meeting, has_failed, .. } = &*self.group;
        let (mut state, mut traffic) = (meeting.lock(), self.traffic.lock());
        match lens {
            None => traffic.reductions += 1,
            Some(_) => {
                traffic.gathers += 1;
                traffic.gathered_bytes += all.len();
            }
        }
        let turn = state.arrivals / self.count();
        state.offers[turn % 2][self.rank] = own.to_vec();
        state.arrivals += 1;
        if state.arrivals / self.count() > turn {
            meeting.changed.notify_all();
        }
        drop(state);
        let unfilled = meeting.wait(has_failed, |state| {
            (state.arrivals / self.count() > turn).then(|| {
                state.offers[turn % 2]
                    .iter()
                    .fold(&mut *all, |rest, offer| {
                        let (room, rest) = rest.split_at_mut(offer.len());
                        room.copy_from_slice(offer);
                        rest
                    })
                    .len()
            })
        });
        assert_eq!(unfilled, 0, "the ranks are out of step");
    }

    fn exchange(
        &self,
        (sends, sent): (Parcels<'_>, &[u8]),
        (receives, received): (Parcels<'_>, &mut [u8]),
        meanwhile: &mut dyn FnMut(),
    ) {
        let (Group { inboxes, has_failed, .. }, mut traffic) = (&*self.group, self.traffic.lock());
        traffic.exchanges += 1;
        traffic.messages += sends.list.len();
        traffic.bytes += sent.len();
        drop(traffic);
        for (rank, bytes) in sends.of(sent) {
            let mut inbox = inboxes[rank].lock();
            let queue = inbox.entry(self.rank).or_default();
            queue.lens.push_back(bytes.len());
            queue.bytes.extend(bytes);
            inboxes[rank].changed.notify_all();
        }
        meanwhile();
        for (rank, room) in receives.within(received) {
            let is_whole = inboxes[self.rank].wait(has_failed, |inbox| {
                let Queue { lens, bytes } = inbox.get_mut(&rank)?;
                Some(lens.pop_front()? == room.len() && bytes.read_exact(room).is_ok())
            });
            assert!(is_whole, "the ranks are out of step");
        }
    }
}
