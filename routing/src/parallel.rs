//! Shares the work on a large network among the cores.

use std::panic::resume_unwind;
use std::sync::{Mutex, PoisonError};
use std::{iter, thread};

/// A thread costs about as much as the work on a few dozen routers.
const LEAST_FOR_A_THREAD: usize = 500;

/// Gives what `work` makes of each part, in the order of the items. A short list is one part, and takes no thread.
pub(crate) fn in_parts<T: Send, R: Send>(items: &mut [T], work: impl Fn(&mut [T]) -> R + Sync) -> Vec<R> {
    let most = items.len() / LEAST_FOR_A_THREAD;
    if most < 2 {
        return vec![work(items)];
    }
    let threads = thread::available_parallelism().map_or(1, |cores| most.min(cores.get()));
    // Each takes what is left, so a thread that the system refuses, or starts late, costs only time.
    let parts = Mutex::new(items.chunks_mut(items.len().div_ceil(threads)).enumerate());
    let next = || parts.lock().unwrap_or_else(PoisonError::into_inner).next();
    let take = || Vec::from_iter(iter::from_fn(next).map(|(place, part)| (place, work(part))));
    let mut done = thread::scope(|scope| {
        let others: Vec<_> = (1..threads).flat_map(|_| thread::Builder::new().spawn_scoped(scope, take)).collect();
        let others = others.into_iter().flat_map(|other| other.join().unwrap_or_else(|panic| resume_unwind(panic)));
        Vec::from_iter(take().into_iter().chain(others))
    });
    done.sort_by_key(|(place, _)| *place);
    done.into_iter().map(|(_, made)| made).collect()
}
