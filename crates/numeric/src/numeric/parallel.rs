//! Threads. Work is cut into parts by the data's size alone and reduced in order, so the number
//! of threads cannot change a result. Only work in which no sum spans two parts may be cut by
//! [`threads`].

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// Rows below which a light pass is faster on one thread than shared out.
pub const GRAIN: usize = 1 << 15;
const MOST_PARTS: usize = 64;

/// Zero means one for each core.
static THREADS: AtomicUsize = AtomicUsize::new(0);

/// Sets the number of threads. It takes effect only before the first parallel computation.
pub fn set_threads(threads: usize) {
    THREADS.store(threads, Ordering::Relaxed);
}

/// This process's pool, or `None` where the system gives no threads.
fn pool() -> Option<Arc<ThreadPool>> {
    static POOL: Mutex<Option<(u32, Arc<ThreadPool>)>> = Mutex::new(None);
    let mut slot = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    if slot.as_ref().is_none_or(|(owner, _)| *owner != process) {
        // A forked child inherits the pool without its threads: using or dropping it would hang.
        std::mem::forget(slot.take());
        let builder = ThreadPoolBuilder::new()
            .num_threads(THREADS.load(Ordering::Relaxed))
            .thread_name(|index| format!("riskset-{index}"));
        *slot = Some((process, Arc::new(builder.build().ok()?)));
    }
    slot.as_ref().map(|(_, pool)| Arc::clone(pool))
}

/// The number of threads, for work whose result does not depend on how it is cut.
pub fn threads() -> usize {
    pool().map_or(1, |pool| pool.current_num_threads())
}

/// Runs `work` on every task and returns the results in the tasks' order.
pub fn map<T: Send, R: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let tasks = tasks.into_iter();
    if let (_, Some(0 | 1)) = tasks.size_hint() {
        return tasks.map(work).collect();
    }
    let tasks: Vec<T> = tasks.collect();
    let Some(pool) = (tasks.len() > 1).then(pool).flatten() else {
        return tasks.into_iter().map(work).collect();
    };
    let slots: Vec<_> = tasks.into_iter().map(|task| Mutex::new((Some(task), None))).collect();
    for_each_index(&pool, slots.len(), &|index| {
        let (task, result) = &mut *slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        *result = task.take().map(&work);
    });
    let results = slots.into_iter().map(|slot| slot.into_inner().ok().and_then(|slot| slot.1));
    results.map(|result| result.expect("every task has run")).collect()
}

/// Rayon is slow to compile, so it is called here and in [`both`] alone, and without generics.
fn for_each_index(pool: &ThreadPool, len: usize, work: &(dyn Fn(usize) + Sync)) {
    pool.install(|| (0..len).into_par_iter().with_max_len(1).for_each(work));
}

fn both(pool: &ThreadPool, a: &mut (dyn FnMut() + Send), b: &mut (dyn FnMut() + Send)) {
    pool.join(a, b);
}

/// As [`map`], with the results merged in order. `None` if there are no tasks.
pub fn reduce<T: Send, R: Send>(
    tasks: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> R + Sync,
    merge: impl FnMut(R, R) -> R,
) -> Option<R> {
    let mut tasks = tasks.into_iter();
    match tasks.size_hint() {
        (_, Some(0 | 1)) => tasks.next().map(work),
        _ => map(tasks, work).into_iter().reduce(merge),
    }
}

/// Runs two computations over about `rows` rows each, side by side where that pays.
pub fn join<A: Send, B: Send>(
    rows: usize,
    a: impl FnOnce() -> A + Send,
    b: impl FnOnce() -> B + Send,
) -> (A, B) {
    let Some(pool) = (rows >= GRAIN).then(pool).flatten() else { return (a(), b()) };
    let (mut a, mut b, mut first, mut second) = (Some(a), Some(b), None, None);
    both(&pool, &mut || first = a.take().map(|a| a()), &mut || second = b.take().map(|b| b()));
    first.zip(second).expect("both have run")
}

/// The length of the parts that [`parts`] makes, for cutting an output with `chunks_mut`.
pub fn part_len(len: usize, grain: usize) -> usize {
    let most = (len / grain.max(1)).clamp(1, MOST_PARTS);
    len.div_ceil(1 << most.ilog2()).next_multiple_of(64).max(64)
}

/// Cuts `0..len` into a few nearly equal parts of at least about `grain`.
pub fn parts(len: usize, grain: usize) -> impl Iterator<Item = Range<usize>> {
    blocks(0..len, part_len(len, grain))
}

/// Cuts a range into consecutive blocks of `size`; the last may be shorter.
pub fn blocks(range: Range<usize>, size: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    let end = range.end;
    range.step_by(size).map(move |start| start..end.min(start + size))
}

/// Hands `work` each part of `out` with the part's range.
pub fn fill<T: Send, R: Send>(
    out: &mut [T],
    grain: usize,
    work: impl Fn(Range<usize>, &mut [T]) -> R + Sync,
) -> Vec<R> {
    let tasks = parts(out.len(), grain).zip(out.chunks_mut(part_len(out.len(), grain)));
    map(tasks, |(range, part)| work(range, part))
}

/// Cuts a slice at `starts`, which rise from 0 to its length.
pub fn split_mut<'a, T>(
    mut slice: &'a mut [T],
    starts: &[usize],
) -> impl Iterator<Item = &'a mut [T]> {
    starts.windows(2).map(move |pair| {
        let (head, tail) = std::mem::take(&mut slice).split_at_mut(pair[1] - pair[0]);
        slice = tail;
        head
    })
}

/// Shares out runs of whole groups, which begin at `starts`, each with its part of `values`.
pub fn each_run<T: Send, R: Send>(
    starts: &[usize],
    values: &mut [T],
    work: impl Fn(Range<usize>, &mut [T]) -> R + Sync,
) -> Vec<R> {
    let cuts = parts(values.len(), GRAIN).map(|part| part.start);
    let mut firsts: Vec<_> = cuts.map(|cut| starts.partition_point(|&start| start < cut)).collect();
    firsts.push(starts.len() - 1);
    firsts.dedup();
    let bounds: Vec<usize> = firsts.iter().map(|&group| starts[group]).collect();
    map(firsts.windows(2).zip(split_mut(values, &bounds)), |(groups, values)| {
        work(groups[0]..groups[1], values)
    })
}
