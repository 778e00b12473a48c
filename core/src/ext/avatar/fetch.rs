use super::{Avatar, Data, Error, Id, Info, Metadata, NS_DATA, NS_METADATA};
use crate::dispatch::{self, Operation, Session};
use crate::ext::pubsub::{self, Item, Node};
use crate::ext::vcard;
use crate::stanza::Address;

/// An avatar that someone has announced: enough to find it in a cache, or to [`Fetch`] it.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Reference {
    owner: Address,
    id: Id,
    /// A hash from presence has none.
    metadata: Option<Metadata>,
}

impl Reference {
    /// The hash of the image.
    pub fn id(&self) -> Id {
        self.id
    }

    /// What its owner claims about each form of it. An avatar in a vCard has no such list.
    pub fn infos(&self) -> &[Info] {
        self.metadata.as_ref().map_or(&[], Metadata::infos)
    }

    pub(super) fn in_node(owner: Address, metadata: Metadata) -> Option<Self> {
        Some(Self {
            owner,
            id: metadata.preferred()?.id(),
            metadata: Some(metadata),
        })
    }

    pub(super) fn in_vcard(owner: Address, id: Id) -> Self {
        let metadata = None;
        Self {
            owner,
            id,
            metadata,
        }
    }
}

/// Fetches an avatar, if there is one. Where a hash was announced, the image is held to it.
///
/// Nothing is fetched from the web, which would show our IP address to the avatar's owner.
#[derive(Clone, Debug)]
pub struct Fetch {
    owner: Address,
    reference: Option<Reference>,
    max_size: usize,
}

impl Fetch {
    /// Fetches the present one of an account by its bare address, or of a room or an occupant.
    pub fn new(owner: impl Into<Address>) -> Self {
        Self {
            owner: owner.into(),
            reference: None,
            max_size: 1024 * 1024,
        }
    }

    /// Sets the most bytes that the image may have. The default is 1 MiB.
    pub fn with_max_size(mut self, bytes: usize) -> Self {
        self.max_size = bytes;
        self
    }

    async fn find(&self, session: &mut Session) -> Result<Option<Avatar>, Error> {
        let metadata = match &self.reference {
            Some(reference) => reference.metadata.clone(),
            None if self.owner.is_bare() => self.metadata(session).await?,
            None => None,
        };
        let Some(metadata) = metadata else {
            let card = session.run(vcard::Fetch::new(&self.owner)).await?;
            let id = self.reference.as_ref().map(Reference::id);
            // A room's vCard may have the image in several forms.
            let mut photos = card.photos().flatten().map(Avatar::new);
            return match photos.find(|it| Some(it.id()) == id) {
                Some(announced) => self.check(Some(announced), id),
                None => self.check(card.photo()?.map(Avatar::new), id),
            };
        };
        let Some(info) = metadata.preferred() else {
            return Ok(None);
        };
        self.check_size(info.size())?;
        if let Some(url) = info.url() {
            return Err(Error::Hosted(url.into()));
        }
        let fetch = pubsub::Fetch::new(Node::new(&self.owner, NS_DATA));
        let fetch = fetch.with_id(info.item_id()).or_empty();
        let page = session.run(fetch).await?;
        let data: Option<Data> = page.items().first().map_or(Ok(None), Item::get)?;
        self.check(data.map(Avatar::from), Some(info.id()))
    }

    /// There is none where the owner has no such node, or keeps it from us.
    async fn metadata(&self, session: &mut Session) -> Result<Option<Metadata>, Error> {
        let fetch = pubsub::Fetch::new(Node::new(&self.owner, NS_METADATA)).with_latest(1);
        match session.run(fetch).await {
            Ok(page) => Ok(page.items().first().map_or(Ok(None), Item::get)?),
            Err(error @ dispatch::Error::Refused(_)) if !error.is_transient() => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    fn check(&self, avatar: Option<Avatar>, id: Option<Id>) -> Result<Option<Avatar>, Error> {
        let Some(avatar) = avatar else {
            return Ok(None);
        };
        self.check_size(avatar.bytes().len() as u64)?;
        match id.is_none_or(|id| id == avatar.id()) {
            true => Ok(Some(avatar)),
            false => Err(Error::WrongHash),
        }
    }

    fn check_size(&self, size: u64) -> Result<(), Error> {
        let limit = self.max_size;
        match size <= limit as u64 {
            true => Ok(()),
            false => Err(Error::TooLarge { limit }),
        }
    }
}

/// Fetches the very image that was announced.
impl From<&Reference> for Fetch {
    fn from(reference: &Reference) -> Self {
        Self {
            reference: Some(reference.clone()),
            ..Self::new(&reference.owner)
        }
    }
}

impl Operation for Fetch {
    type Output = Option<Avatar>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<Avatar>, Error> {
        self.find(session).await
    }
}
