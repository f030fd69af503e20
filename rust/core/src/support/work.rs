//! Threads, progress and cancellation.
//!
//! Work is cut into pieces that depend on the problem alone, and results are combined in a fixed
//! order, so the thread count never changes a bit. Outside `supervise`, everything runs on the
//! calling thread.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

use super::memory::{Budget, COUNTED};

const POLL: Duration = Duration::from_millis(50);

static THREAD_CAP: AtomicUsize = AtomicUsize::new(0);
static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);

struct Job {
    budget: Budget,
    cancelled: AtomicBool,
    stage: Mutex<(&'static str, usize)>,
    done: AtomicUsize,
}

#[derive(Clone)]
struct Context {
    job: Arc<Job>,
    /// False inside one of many small problems, which neither splits nor reports.
    leads: bool,
}

thread_local! {
    static CONTEXT: RefCell<Option<Context>> = const { RefCell::new(None) };
}

/// Zero restores the default: `OMP_NUM_THREADS` where set, or else every core.
pub fn set_threads(cap: usize) {
    THREAD_CAP.store(cap, Relaxed);
}

fn wanted_threads() -> usize {
    let from_environment = || {
        let setting = std::env::var("OMP_NUM_THREADS").ok()?;
        let count: usize = setting.split(',').next()?.trim().parse().ok()?;
        (count > 0).then_some(count)
    };
    match THREAD_CAP.load(Relaxed) {
        0 => from_environment()
            .unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)),
        cap => cap,
    }
}

/// The pool of this process. A forked child inherits a pool without threads, so it builds its own.
pub fn pool() -> Result<Arc<ThreadPool>, ThreadPoolBuildError> {
    let (process, threads) = (std::process::id(), wanted_threads());
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let pool = match slot.take() {
        Some((owner, pool)) if owner == process && pool.current_num_threads() == threads => pool,
        stale => {
            if stale.as_ref().is_some_and(|(owner, _)| *owner != process) {
                std::mem::forget(stale);
            }
            Arc::new(ThreadPoolBuilder::new().num_threads(threads).build()?)
        }
    };
    *slot = Some((process, pool.clone()));
    Ok(pool)
}

fn within<R>(context: Option<Context>, work: impl FnOnce() -> R) -> R {
    struct Restore(Option<Context>);
    impl Drop for Restore {
        fn drop(&mut self) {
            CONTEXT.set(self.0.take());
        }
    }
    let _restore = Restore(CONTEXT.replace(context));
    work()
}

fn leading() -> Option<Context> {
    CONTEXT.with_borrow(|context| context.as_ref().filter(|c| c.leads).cloned())
}

/// Runs `work` on the pool. The calling thread meanwhile calls `watch(stage, done, total)`, which
/// cancels the work by returning false. `free` is the memory that the system has left.
pub fn supervise<R: Send>(
    pool: &ThreadPool,
    free: Option<usize>,
    work: impl FnOnce() -> R + Send,
    mut watch: impl FnMut(&'static str, usize, usize) -> bool,
) -> std::thread::Result<R> {
    let (cancelled, stage, done) = Default::default();
    let job = Arc::new(Job { budget: Budget::new(free), cancelled, stage, done });
    let context = Context { job: job.clone(), leads: true };
    let (sender, receiver) = mpsc::channel();
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| {
            let _ = sender.send(catch_unwind(AssertUnwindSafe(|| within(Some(context), work))));
        });
        loop {
            if let Ok(outcome) = receiver.recv_timeout(POLL) {
                return outcome;
            }
            let (stage, total) = *job.stage.lock().unwrap_or_else(PoisonError::into_inner);
            if !job.cancelled.load(Relaxed) && !watch(stage, job.done.load(Relaxed), total) {
                job.cancelled.store(true, Relaxed);
            }
        }
    })
}

/// Unwinds to `supervise` if the job was cancelled or is out of memory. Long loops call this often.
pub fn checkpoint() {
    stop_unless_room(0);
}

/// The same before an allocation of so many values, for which the job must have room.
#[inline]
pub fn claim<T>(len: usize) {
    let bytes = len.saturating_mul(size_of::<T>());
    if bytes >= COUNTED {
        stop_unless_room(bytes);
    }
}

fn stop_unless_room(bytes: usize) {
    let state = |c: &Context| (c.job.cancelled.load(Relaxed), c.job.budget.shortfall(bytes));
    match CONTEXT.with_borrow(|context| context.as_ref().map(state)) {
        Some((true, _)) => resume_unwind(Box::new("cancelled")),
        Some((false, Some(shortfall))) => resume_unwind(Box::new(shortfall)),
        _ => {}
    }
}

/// Names the work that follows. `total` is zero where its size is unknown.
pub fn stage(name: &'static str, total: usize) {
    if let Some(Context { job, .. }) = leading() {
        *job.stage.lock().unwrap_or_else(PoisonError::into_inner) = (name, total);
        job.done.store(0, Relaxed);
    }
}

pub fn advance(amount: usize) {
    checkpoint();
    if let Some(Context { job, .. }) = leading() {
        job.done.fetch_add(amount, Relaxed);
    }
}

/// Runs one of many small problems on this thread alone.
pub fn serial<R>(work: impl FnOnce() -> R) -> R {
    let context = CONTEXT.with_borrow(Clone::clone);
    within(context.map(|c| Context { leads: false, ..c }), work)
}

/// Maps in parallel, keeping the order.
pub fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let checked = |item| {
        checkpoint();
        work(item)
    };
    match leading() {
        None => items.into_iter().map(checked).collect(),
        context => Vec::from_iter(items)
            .into_par_iter()
            .with_max_len(1)
            .map(|item| within(context.clone(), || checked(item)))
            .collect(),
    }
}

/// How many pieces `map` runs at once here.
pub fn threads() -> usize {
    leading().map_or(1, |_| rayon::current_num_threads())
}

/// Hands the results of `0..count` to `take` in order, holding `each` for a thread at most. Threads
/// wait less for each other the more they hold.
pub fn in_order<R: Send>(
    count: usize,
    each: usize,
    work: impl Fn(usize) -> R + Sync,
    mut take: impl FnMut(R),
) {
    let wave = each * threads();
    for start in (0..count).step_by(wave) {
        map(start..count.min(start + wave), &work).into_iter().for_each(&mut take);
    }
}

/// Runs a library call that has no checkpoints. On cancellation it is left to finish alone.
pub fn abandonable<R: Send + 'static>(work: impl FnOnce() -> R + Send + 'static) -> R {
    if leading().is_none() {
        return work();
    }
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || sender.send(work()).is_ok());
    loop {
        match receiver.recv_timeout(POLL) {
            Ok(result) => return result,
            Err(RecvTimeoutError::Timeout) => checkpoint(),
            Err(RecvTimeoutError::Disconnected) => panic!("a linear algebra call failed"),
        }
    }
}

/// Piece `index` of `0..len` cut into `count` nearly equal pieces.
pub fn piece(len: usize, count: usize, index: usize) -> std::ops::Range<usize> {
    len * index / count..len * (index + 1) / count
}
