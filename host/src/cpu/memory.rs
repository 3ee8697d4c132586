//! Uninitialised, aligned arrays. Large ones ask for huge pages, as page faults would otherwise
//! cost more than all of setup's arithmetic.

use std::alloc::{Layout, alloc, dealloc};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crate::executor::{Buffer, Plain};
use crate::portable::span::Span;
use crate::{Error, Result};

const CACHE_LINE: usize = 64;
const HUGE_PAGE: usize = 2 << 20;

/// Allocates arrays, and counts the bytes of those that are alive.
#[derive(Clone, Default)]
pub(super) struct Memory {
    held: Arc<AtomicUsize>,
}

pub(crate) struct Array<T> {
    span: Span<T>,
    layout: Layout,
    memory: Memory,
}

impl Memory {
    pub fn held(&self) -> usize {
        self.held.load(Relaxed)
    }

    pub fn array<T: Plain>(&self, len: usize) -> Result<Array<T>> {
        let bytes = len.saturating_mul(size_of::<T>()).max(1);
        let failure = || Error::OutOfMemory { bytes, on_device: false };
        let huge = cfg!(target_os = "linux") && bytes >= HUGE_PAGE / 2;
        let layout = Layout::from_size_align(bytes, if huge { HUGE_PAGE } else { CACHE_LINE })
            .map_err(|_| failure())?;
        // A last page that is at least half used is worth having whole.
        let layout =
            if huge && bytes % HUGE_PAGE >= HUGE_PAGE / 2 { layout.pad_to_align() } else { layout };
        // SAFETY: the size is not 0.
        let start = unsafe { alloc(layout) };
        if start.is_null() {
            return Err(failure());
        }
        #[cfg(target_os = "linux")]
        if huge {
            // SAFETY: the range is this allocation's, and the advice changes no content.
            unsafe {
                libc::madvise(
                    start.cast(),
                    layout.size() / HUGE_PAGE * HUGE_PAGE,
                    libc::MADV_HUGEPAGE,
                )
            };
        }
        self.held.fetch_add(layout.size(), Relaxed);
        Ok(Array { span: Span::new(start.cast(), len), layout, memory: self.clone() })
    }
}

impl<T: Plain> Buffer<T> for Array<T> {
    #[inline(always)]
    fn span(&self) -> Span<T> {
        self.span
    }
}

impl<T> Drop for Array<T> {
    fn drop(&mut self) {
        self.memory.held.fetch_sub(self.layout.size(), Relaxed);
        // SAFETY: it was allocated with this layout.
        unsafe { dealloc(self.span.start().cast(), self.layout) }
    }
}
