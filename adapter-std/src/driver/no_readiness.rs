//! Outside Linux, only a link's own thread reads it.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tercet::net::LinkId;

use crate::Socket;

pub(super) enum Readiness {}

pub(super) struct SharedSocket {
    never: Readiness,
    pub(super) turn: Mutex<()>,
}

impl Readiness {
    pub(super) fn new() -> Option<Self> {
        None
    }

    pub(super) fn share(&self, _: LinkId, _: &Arc<dyn Socket>) -> Option<SharedSocket> {
        match *self {}
    }

    pub(super) fn interrupt(&self) {}

    pub(super) fn wait(&self, _: Duration) -> [Option<LinkId>; 0] {
        []
    }
}

impl SharedSocket {
    pub(super) fn wait(&self) -> io::Result<()> {
        match self.never {}
    }

    pub(super) fn read(&self, _: &mut [u8]) -> io::Result<usize> {
        match self.never {}
    }

    pub(super) fn pass_on(&self) -> io::Result<()> {
        match self.never {}
    }
}
