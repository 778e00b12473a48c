//! Bits of binary (XEP-0231): small pictures and the like, referred to by `cid:` URIs.
//!
//! ```
//! use tercet::dispatch::{Error, Session};
//! use tercet::{Address, ext::bob};
//!
//! async fn icon(session: &mut Session, sender: Address, uri: &str) -> Result<Vec<u8>, Error> {
//!     Ok(session.run(bob::Fetch::new(sender, uri)).await?.bytes().to_vec())
//! }
//!
//! // Installing this serves the data to whoever has its URI.
//! let smile = bob::Data::new("image/svg+xml", "<svg/>");
//! assert!(smile.uri().starts_with("cid:sha1+"));
//! let bits = bob::Bits::new().with_offer(smile);
//! ```

mod data;

use std::collections::BTreeMap;

pub use data::Data;

use super::recent::Recent;
use crate::Instant;
use crate::dispatch::{Answer, Context, Error, Extension, Operation, Session};
use crate::stanza::{Address, Condition, Iq, IqKind, PayloadError, Read, StanzaError};
use crate::xml::Element;

/// The namespace.
pub const NS: &str = "urn:xmpp:bob";

/// Gets data from the entity that referred to it, or from the cache of [`Bits`], and checks its hash.
#[derive(Clone, Debug)]
pub struct Fetch {
    entity: Address,
    cid: String,
}

impl Fetch {
    /// Asks `entity` for `reference`: a `cid:` URI or a content id.
    pub fn new(entity: impl Into<Address>, reference: &str) -> Self {
        Self {
            entity: entity.into(),
            cid: data::cid(reference).into(),
        }
    }
}

impl Operation for Fetch {
    type Output = Data;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Data, Error> {
        if let Some(data) = session.with(|cx| cx.extension::<Bits>()?.cached(cx, &self.cid)) {
            return Ok(data);
        }
        let request = Iq::new_get(Element::new("data", NS).with_attr("cid", &self.cid));
        let data: Data = session
            .request(request.with_recipient(self.entity))
            .await?
            .require()?;
        if data.cid() != self.cid || data.matches_cid() == Some(false) {
            return Err(PayloadError::new("the data is not what its id names").into());
        }
        let _ = session.with_extension(|bits: &mut Bits, cx| bits.keep(cx, &data));
        Ok(data)
    }
}

/// Serves the data that we offer, and caches what is fetched. It is not installed by default.
///
/// Cached data is never served, since that would tell what we have seen.
#[derive(Debug, Default)]
pub struct Bits {
    offered: BTreeMap<String, Data>,
    fetched: Recent<String, (Data, Instant), MAX_CACHED>,
}

impl Bits {
    /// Offers nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Offers `data` to anyone who knows its id.
    pub fn with_offer(mut self, data: Data) -> Self {
        self.offer(data);
        self
    }

    /// Offers `data` to anyone who knows its id.
    pub fn offer(&mut self, data: Data) {
        self.offered.insert(data.cid().into(), data);
    }

    /// Stops offering what a `cid:` URI or a content id names.
    pub fn withdraw(&mut self, reference: &str) {
        self.offered.remove(&*data::cid(reference));
    }

    fn cached(&self, cx: &Context, cid: &str) -> Option<Data> {
        let (data, at) = self.fetched.get(cid)?;
        data.max_age()
            .is_none_or(|age| cx.now() - *at < age)
            .then(|| data.clone())
    }

    fn keep(&mut self, cx: &Context, data: &Data) {
        let size = data.bytes().len() + data.cid().len() + data.media_type().map_or(0, str::len);
        let may_keep = data.max_age().is_none_or(|age| !age.is_zero());
        if may_keep && size <= MAX_CACHED_BYTES && data.matches_cid() == Some(true) {
            self.fetched
                .insert(data.cid().into(), (data.clone(), cx.now()));
        }
    }
}

impl Extension for Bits {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    fn handle_request(&mut self, _: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let Some(wanted) = request.asks(IqKind::Get, "data", NS) else {
            return Ok(Answer::Unhandled);
        };
        let data = self.offered.get(&wanted.required::<String>("cid")?);
        Ok(Answer::result(data.ok_or(Condition::ItemNotFound)?.clone()))
    }
}

const MAX_CACHED: usize = 256;
const MAX_CACHED_BYTES: usize = 16 * 1024;
