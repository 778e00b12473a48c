//! One pretend connection.

use std::collections::VecDeque;
use std::net::Ipv4Addr;

use crate::Instant;
use crate::net::{Answer, LinkId, Query, Security, Upgrade};

/// How a link breaks.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Cut {
    /// Both ends are told.
    Reset,
    /// Only the end that connected is told.
    HalfOpen,
    /// Neither end is told, and nothing arrives any more.
    Silent,
}

/// The end that connected, and the end that accepted.
#[derive(Debug)]
pub(super) struct Wire {
    pub(super) ends: [End; 2],
    pub(super) is_cut: bool,
}

#[derive(Debug)]
pub(super) struct End {
    pub(super) node: usize,
    pub(super) link: LinkId,
    pub(super) is_open: bool,
    pub(super) is_congested: bool,
    /// Asked for, and waiting for the other end to ask too.
    pub(super) upgrade: Option<Upgrade>,
    /// What is on its way to this end, and when it arrives.
    pub(super) inbound: VecDeque<(Instant, Packet)>,
    pub(super) inbound_bytes: usize,
}

#[derive(Debug)]
pub(super) enum Packet {
    Connected,
    Upgraded(Security),
    Bytes(Vec<u8>),
    End,
    Reset,
}

impl End {
    pub(super) fn new(node: usize, link: LinkId) -> Self {
        Self {
            node,
            link,
            is_open: true,
            is_congested: false,
            upgrade: None,
            inbound: VecDeque::new(),
            inbound_bytes: 0,
        }
    }

    pub(super) fn push(&mut self, at: Instant, packet: Packet) {
        if !self.is_open {
            return;
        }
        if let Packet::Bytes(bytes) = &packet {
            self.inbound_bytes += bytes.len();
        }
        self.inbound.push_back((at, packet));
    }

    /// Takes the next packet, with at most `limit` bytes.
    pub(super) fn pop(&mut self, limit: usize) -> Option<Packet> {
        let (at, mut packet) = self.inbound.pop_front()?;
        if let Packet::Bytes(bytes) = &mut packet {
            if bytes.len() > limit {
                self.inbound
                    .push_front((at, Packet::Bytes(bytes.split_off(limit))));
            }
            self.inbound_bytes -= bytes.len();
        }
        Some(packet)
    }

    pub(super) fn clear(&mut self) {
        self.inbound.clear();
        self.inbound_bytes = 0;
    }
}

impl Wire {
    pub(super) fn cut(&mut self, now: Instant, cut: Cut) {
        self.is_cut = true;
        let told = [cut != Cut::Silent, cut == Cut::Reset];
        for (end, is_told) in self.ends.iter_mut().zip(told) {
            end.clear();
            if is_told {
                end.push(now, Packet::Reset);
            }
        }
    }
}

/// There are addresses, and no other records.
pub(super) fn answer(query: &Query, address_of: impl Fn(&str) -> Option<Ipv4Addr>) -> Answer {
    match query {
        Query::Srv(_) => Answer::Srv(Vec::new()),
        Query::Addresses(name) => {
            Answer::Addresses(address_of(name).map(Into::into).into_iter().collect())
        }
    }
}
