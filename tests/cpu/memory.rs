//! Allocation, as seen by a global allocator that counts for the threads of one pool.

use std::alloc::{GlobalAlloc, Layout, System as SystemAllocator};
use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use auxamg::gallery::Problem;
use auxamg::{Coarsening, Error};
use auxamg_tests::meshes::Mesh;
use auxamg_tests::oracles::relative_residual;
use auxamg_tests::system::System;

use crate::{COARSENINGS, cpu, every_method};

#[derive(Default)]
struct Ledger {
    allocations: AtomicIsize,
    bytes: AtomicIsize,
    peak_bytes: AtomicIsize,
}

thread_local! {
    static LEDGER: Cell<Option<&'static Ledger>> = const { Cell::new(None) };
}

struct Bookkeeper;

#[global_allocator]
static ALLOCATOR: Bookkeeper = Bookkeeper;

// SAFETY: the system's allocator does the work.
unsafe impl GlobalAlloc for Bookkeeper {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if let Some(ledger) = LEDGER.get() {
            let size = layout.size() as isize;
            ledger.allocations.fetch_add(1, Relaxed);
            ledger.peak_bytes.fetch_max(ledger.bytes.fetch_add(size, Relaxed) + size, Relaxed);
        }
        // SAFETY: the caller's.
        unsafe { SystemAllocator.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LEDGER.get().map(|ledger| ledger.bytes.fetch_sub(layout.size() as isize, Relaxed));
        // SAFETY: the caller's.
        unsafe { SystemAllocator.dealloc(block, layout) }
    }
}

/// Runs `work` in a pool of two threads, whose allocations alone go into the ledger.
fn accounted(work: impl FnOnce(&Ledger) + Send) {
    let ledger: &'static Ledger = Box::leak(Box::default());
    let pool = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
    pool.broadcast(|_| LEDGER.set(Some(ledger)));
    pool.install(|| work(ledger));
}

/// Zeros that take address space and no memory, for the rest of the process.
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub fn zero_pages(count: usize) -> &'static [u32] {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    // SAFETY: a new anonymous mapping reads as zeros, and this one is never unmapped.
    unsafe {
        let start = libc::mmap(std::ptr::null_mut(), 4 * count, libc::PROT_READ, flags, -1, 0);
        assert_ne!(start, libc::MAP_FAILED);
        std::slice::from_raw_parts(start.cast(), count)
    }
}

#[test]
fn iterations_allocate_nothing() {
    let system = System::gallery(Problem::Quasi, 30_000, 0);
    for options in every_method() {
        accounted(|ledger| {
            let (mut solver, mut x) = (system.build(options).unwrap(), vec![0.0; system.rows()]);
            let mut counts = Vec::with_capacity(500);
            let note = |_| {
                counts.push(ledger.allocations.load(Relaxed));
                ControlFlow::Continue(())
            };
            solver.solve_with(&system.rhs, &mut x, note).unwrap();
            assert!(counts.len() > 10 && counts[0] > 0);
            assert!(counts.iter().all(|&count| count == counts[0]), "{options:?}: {counts:?}");
        });
    }
}

#[test]
fn memory_is_flat_over_a_thousand_updates_and_solves() {
    for coarsening in COARSENINGS {
        accounted(|ledger| {
            let mut system = System::gallery(Problem::Quasi, 1200, 0);
            let mut solver = system.build(cpu().coarsening(coarsening).tolerance(1e-3)).unwrap();
            let mut x = vec![0.0; system.rows()];
            let mut marks = Vec::with_capacity(1000);
            for step in 0..1000 {
                let change = 0.1 * f64::from(step).cos().abs();
                system = system.with_values(|i, j, a| if i == j { a + change } else { a });
                solver.update_values(&system.matrix).unwrap();
                solver.solve(&system.rhs, &mut x).unwrap();
                system = system.with_values(|i, j, a| if i == j { a - change } else { a });
                marks.push(ledger.bytes.load(Relaxed));
            }
            // Rayon's queues may grow by a few kilobytes; a leak of 8 bytes per step would show.
            assert!(marks.iter().all(|mark| mark - marks[0] < 7000), "{coarsening}: {marks:?}");
        });
    }
}

#[test]
fn the_hierarchy_reports_the_memory_that_the_solver_holds_and_frees() {
    let system = System::gallery(Problem::Cube, 30_000, 0);
    for options in every_method() {
        accounted(|ledger| {
            let before = ledger.bytes.load(Relaxed);
            let solver = system.build(options).unwrap();
            let (held, reported) =
                (ledger.bytes.load(Relaxed) - before, solver.hierarchy().memory_bytes);
            assert!(
                (held as f64 / reported as f64 - 1.0).abs() < 0.05,
                "{options:?}: {held} and {reported}"
            );
            drop(solver);
            assert!(ledger.bytes.load(Relaxed) - before < 7000);
        });
    }
}

#[test]
fn a_forced_grid_that_does_not_suit_is_refused_or_stays_correct_and_small() {
    let far_field =
        Mesh::ring(20_000, 1e4).stiffness(|_| 1.0).clamped(|[x, y, _]| x.hypot(y) > 9999.0);
    let disk = System::gallery(Problem::Disk, 20_000, 0);
    let far_apart =
        disk.clone().beside(&disk.clone().with_points(|_, [x, y, _]| [x + 1e6, y - 1e6]));
    let diagonal =
        auxamg_tests::meshes::lattice([20_000], [1.0]).with_points(|_, [x, ..]| [x, x, x]);
    for system in [far_field, far_apart, diagonal, disk.with_points(|_, _| [1.0; 3])] {
        for smoother in [auxamg::Smoother::Point, auxamg::Smoother::Block] {
            accounted(|ledger| {
                match system
                    .solve(cpu().coarsening(Coarsening::Grid).smoother(smoother).tolerance(1e-6))
                {
                    Ok((x, _)) => assert!(relative_residual(&system, &x) <= 1e-6),
                    Err(Error::InvalidOption { reason, .. }) => {
                        assert!(reason.contains("grid"), "{reason}")
                    }
                    Err(error) => panic!("{error}"),
                }
                assert!(ledger.peak_bytes.load(Relaxed) < 1000 * system.rows() as isize);
            });
        }
    }
}
