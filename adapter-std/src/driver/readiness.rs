//! Lets a thread that waits for events read the sockets itself, which saves a wake-up a message.
//!
//! Each outgoing socket is in two epoll sets, both exclusive: first the waiter's, and then its own
//! thread's. Linux wakes the first that has a sleeper, so the link's thread reads only while the
//! application is busy. A kernel that wakes both loses the saving, and nothing else.

use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::event::epoll::{self, CreateFlags, EventData, EventFlags};
use rustix::event::{EventfdFlags, Timespec, eventfd};
use rustix::net::{RecvFlags, recv};
use tercet::net::LinkId;

use crate::Socket;

/// Where one of the application's threads sleeps.
pub(super) struct Readiness {
    set: OwnedFd,
    bell: OwnedFd,
}

/// A socket that the waiter and the link's thread can both read.
pub(super) struct SharedSocket {
    socket: Arc<dyn Socket>,
    /// Where the link's thread sleeps.
    set: OwnedFd,
    /// Held from a read until the engine has the bytes, which keeps them in order.
    pub(super) turn: Mutex<()>,
}

impl Readiness {
    pub(super) fn new() -> Option<Self> {
        let set = epoll::create(CreateFlags::CLOEXEC).ok()?;
        let bell = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK).ok()?;
        epoll::add(&set, &bell, BELL, EventFlags::IN | EventFlags::ET).ok()?;
        Some(Self { set, bell })
    }

    /// `None` leaves the socket to its own thread.
    pub(super) fn share(&self, id: LinkId, socket: &Arc<dyn Socket>) -> Option<SharedSocket> {
        let (descriptor, data) = (socket.plain_descriptor()?, EventData::new_u64(id.into()));
        let set = epoll::create(CreateFlags::CLOEXEC).ok()?;
        epoll::add(&self.set, descriptor, data, READABLE | EventFlags::ET).ok()?;
        epoll::add(&set, descriptor, data, READABLE).ok()?;
        Some(SharedSocket {
            socket: socket.clone(),
            set,
            turn: Mutex::default(),
        })
    }

    /// Ends a [`wait`](Self::wait), or the next one.
    pub(super) fn interrupt(&self) {
        let _never_full = rustix::io::write(&self.bell, &1_u64.to_ne_bytes());
    }

    /// Gives the links that have become readable. The caller has to read them or pass them on.
    pub(super) fn wait(&self, patience: Duration) -> [Option<LinkId>; EVENTS] {
        let timeout = Timespec::try_from(patience)
            .ok()
            .filter(|_| patience != Duration::MAX);
        let timeout = timeout.map(|it| it.min(LONGEST_WAIT));
        let (mut events, mut links) = ([MaybeUninit::uninit(); EVENTS], [None; EVENTS]);
        if let Ok((events, _)) = epoll::wait(&self.set, &mut events, timeout.as_ref()) {
            for (link, event) in links.iter_mut().zip(events) {
                let data = event.data;
                *link = (data != BELL).then(|| data.u64().into());
            }
        }
        links
    }
}

impl SharedSocket {
    /// For the link's thread: sleeps until there is something that the waiter has not seen to.
    pub(super) fn wait(&self) -> io::Result<()> {
        epoll::wait(&self.set, &mut [MaybeUninit::uninit()], None)?;
        Ok(())
    }

    /// Never blocks.
    pub(super) fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(recv(self.descriptor()?, buffer, RecvFlags::DONTWAIT)?.0)
    }

    /// Wakes the link's thread if there is anything left to read.
    pub(super) fn pass_on(&self) -> io::Result<()> {
        // An exclusive entry cannot be modified, and only adding one checks the socket anew.
        epoll::delete(&self.set, self.descriptor()?)?;
        Ok(epoll::add(&self.set, self.descriptor()?, BELL, READABLE)?)
    }

    fn descriptor(&self) -> io::Result<BorrowedFd<'_>> {
        (self.socket.plain_descriptor()).ok_or(io::ErrorKind::NotConnected.into())
    }
}

const READABLE: EventFlags = EventFlags::IN.union(EventFlags::EXCLUSIVE);
const BELL: EventData = EventData::new_u64(u64::MAX);
const EVENTS: usize = 4;
/// Older kernels count the wait in milliseconds, in 32 bits.
const LONGEST_WAIT: Timespec = Timespec {
    tv_sec: 86_400,
    tv_nsec: 0,
};
