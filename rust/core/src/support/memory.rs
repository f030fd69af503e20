//! Counting the memory that the core holds, so that a job stops before an allocation fails.
//!
//! A failed allocation aborts the process. So large ones are claimed first, and every checkpoint
//! compares what is held with the job's budget. No estimate is involved.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Smaller blocks go uncounted, so that small problems on many threads share no counter.
pub const COUNTED: usize = 1 << 12;
/// The share of what is free that a job may take. The rest is for the allocator and for Python.
const USABLE: f64 = 0.8;
const LEAST_BUDGET: usize = 1 << 26;

static HELD: AtomicUsize = AtomicUsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

/// An allocator that counts what another hands out.
pub struct Counting<A>(pub A);

fn record(freed: usize, taken: usize) {
    if taken >= COUNTED {
        PEAK.fetch_max(HELD.fetch_add(taken, Relaxed) + taken, Relaxed);
    }
    if freed >= COUNTED {
        HELD.fetch_sub(freed, Relaxed);
    }
}

// SAFETY: every call goes to the inner allocator unchanged.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Counting<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        record(0, layout.size());
        unsafe { self.0.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        record(0, layout.size());
        unsafe { self.0.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        record(layout.size(), 0);
        unsafe { self.0.dealloc(block, layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        record(layout.size(), size);
        unsafe { self.0.realloc(block, layout, size) }
    }
}

/// What a job unwinds with when its budget is spent. Both are in bytes.
pub struct OutOfMemory {
    /// What the job held, with what it asked for.
    pub needed: usize,
    /// What it was allowed.
    pub allowed: usize,
}

/// The memory of one job.
pub struct Budget {
    held_before: usize,
    allowed: usize,
}

impl Budget {
    /// `free` is what the system has left, where known. The allocator keeps what it once held.
    pub fn new(free: Option<usize>) -> Self {
        let held_before = HELD.load(Relaxed);
        let kept = PEAK.load(Relaxed).saturating_sub(held_before);
        let usable = free.map_or(usize::MAX, |free| (USABLE * free as f64) as usize);
        Self { held_before, allowed: usable.max(kept).max(LEAST_BUDGET) }
    }

    /// Unless the job can hold `more` bytes.
    pub fn shortfall(&self, more: usize) -> Option<OutOfMemory> {
        let needed = HELD.load(Relaxed).saturating_sub(self.held_before).saturating_add(more);
        (needed > self.allowed).then_some(OutOfMemory { needed, allowed: self.allowed })
    }
}
