//! An engine's jobs, on a bounded share of tokio's blocking threads.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;

use tercet::net::Job;
use tercet_std::__shared::MAX_JOBS;

pub(super) struct Jobs {
    queue: Mutex<Queue>,
    waker: Waker,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Job>,
    threads: usize,
}

impl Jobs {
    /// `waker` is woken for each job that ends.
    pub(super) fn new(waker: Waker) -> Arc<Self> {
        let queue = Mutex::default();
        Arc::new(Self { queue, waker })
    }

    pub(super) fn run(self: &Arc<Self>, job: Job) {
        let mut queue = self.lock();
        if queue.threads == MAX_JOBS {
            return queue.waiting.push_back(job);
        }
        queue.threads += 1;
        drop(queue);
        let jobs = self.clone();
        tokio::task::spawn_blocking(move || jobs.work(job));
    }

    fn work(&self, first: Job) {
        let mut next = Some(first);
        while let Some(job) = next {
            let _reported_by_the_hook = catch_unwind(AssertUnwindSafe(|| job.run()));
            let mut queue = self.lock();
            next = queue.waiting.pop_front();
            queue.threads -= usize::from(next.is_none());
            drop(queue);
            self.waker.wake_by_ref();
        }
    }

    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
