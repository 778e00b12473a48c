//! Entity capabilities (XEP-0115): features announced in presence, as a hash.
//!
//! [`Capabilities`] adds our hash to our presence and notes those of others. A presence never
//! causes a query: a hash is resolved when a [`Lookup`](super::disco::Lookup) first needs it.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::ext::caps::{Cache, Capabilities};
//! use tercet::{Address, ext::disco::Supports};
//!
//! async fn takes_receipts(session: &mut Session, device: Address) -> Result<bool, Error> {
//!     session.run(Supports::new(device, "urn:xmpp:receipts")).await
//! }
//!
//! // Keep the cache between runs.
//! let saved: String = Capabilities::default().cache().export();
//! let capabilities = Capabilities::new("https://wren.example").with_cache(Cache::import(&saved)?);
//! # Ok::<(), tercet::stanza::PayloadError>(())
//! ```

mod cache;
mod hash;
mod peers;

use std::sync::Arc;

pub use cache::Cache;
pub use hash::Advert;
pub(crate) use peers::look_up;

use super::broadcast::{Broadcast, own_available};
use super::disco::{Discovery, Info, Node, Query};
use super::saved;
use crate::dispatch::{Answer, Context, Extension, NS_SAVED, Stage};
use crate::stanza::{Address, Iq, Payload, PayloadError, Presence, Stanza, StanzaError};
use crate::xml::Element;

/// The namespace.
pub const NS: &str = "http://jabber.org/protocol/caps";

/// Announces what [`Discovery`] says of us, and follows what others announce. It is installed by
/// default.
///
/// When our features change, our last broadcast presence is sent again with the new hash.
#[derive(Debug)]
pub struct Capabilities {
    node: Box<str>,
    /// Newest first. The others are for those who ask about a hash just after it changed.
    own: Vec<(Advert, Info)>,
    broadcast: Broadcast,
    peers: peers::Peers,
    follows_others: bool,
}

impl Capabilities {
    /// `node` is a URI that names the application, usually its home page.
    pub fn new(node: impl Into<String>) -> Self {
        Self {
            node: node.into().into(),
            own: Vec::new(),
            broadcast: Broadcast::default(),
            peers: peers::Peers::default(),
            follows_others: true,
        }
    }

    /// For a server's domain, which anyone can send presence to.
    #[cfg(feature = "server")]
    pub(crate) fn for_own_hash() -> Self {
        Self {
            follows_others: false,
            ..Self::default()
        }
    }

    /// Starts from what an earlier run learned.
    pub fn with_cache(mut self, cache: Cache) -> Self {
        self.peers.cache = cache;
        self
    }

    /// The hashes that have been verified.
    pub fn cache(&self) -> &Cache {
        &self.peers.cache
    }

    /// What we announce.
    pub fn advert(&self) -> Option<&Advert> {
        self.own.first().map(|(advert, _)| advert)
    }

    /// What an available device can do, if that is known without asking.
    pub fn known(&self, device: &Address) -> Option<&Arc<Info>> {
        self.peers.known(device)
    }

    /// Says whether the hash has changed.
    fn refresh(&mut self, cx: &Context) -> bool {
        let Some(discovery) = cx.extension::<Discovery>() else {
            return false;
        };
        let info = discovery.own_info(cx);
        let advert = Advert::new(&*self.node, &info);
        let is_new = self.advert() != Some(&advert);
        if is_new {
            self.own.truncate(MAX_OWN - 1);
            self.own.reserve_exact(1);
            self.own.insert(0, (advert, info));
        }
        is_new
    }

    /// A hash under another node is the application's own, and stays.
    fn annotate(&self, presence: &mut Presence) {
        presence.retain_children(|child| {
            !Advert::matches(child) || child.attr("node") != Some(&*self.node)
        });
        if let (None, Some(advert)) = (presence.child("c", NS), self.advert()) {
            presence.push_child(advert.clone());
        }
    }
}

impl Default for Capabilities {
    fn default() -> Self {
        Self::new("urn:tercet")
    }
}

impl Extension for Capabilities {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    /// Before any extension that keeps presences.
    fn stage(&self) -> Stage {
        Stage::Watch
    }

    fn handle_start(&mut self, cx: &mut Context) {
        self.refresh(cx);
    }

    fn handle_advertised(&mut self, cx: &mut Context) {
        if self.refresh(cx) {
            self.broadcast.repeat(cx);
        }
    }

    /// The server does not repeat presences for the process that takes a session over.
    fn restore(&mut self, cx: &mut Context, saved: &Element) -> Result<bool, PayloadError> {
        let presences = saved.child("presences", NS_SAVED);
        for other in presences
            .iter()
            .flat_map(|it| it.children_named("other", NS_SAVED))
        {
            self.peers.note(cx, &saved::read_presence(other)?);
        }
        Ok(presences.is_some())
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.broadcast = Broadcast::default();
        self.peers.forget_devices();
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        if self.follows_others {
            self.peers.note(cx, &presence);
        }
        Some(presence)
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        if let Some(query) = Query::of(request)
            && let Some(node) = query.node()
            && let Some((_, info)) = self.own.iter().find(|(own, _)| own.disco_node() == node)
            && let Some(discovery) = cx.extension::<Discovery>()
        {
            discovery.admit(cx, request)?;
            return query.answer(&Node::new(info.clone()));
        }
        Ok(Answer::Unhandled)
    }

    fn handle_outgoing(&mut self, cx: &mut Context, stanza: &mut Stanza) {
        if let Some(presence) = own_available(cx, stanza) {
            self.annotate(presence);
        }
    }

    fn handle_queued_presence(&mut self, cx: &mut Context, presence: &Presence) {
        self.broadcast.note(cx, presence);
    }
}

const MAX_OWN: usize = 4;
