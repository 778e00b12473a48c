use super::{Avatar, Avatars, Data, Error, Id, Info, Metadata};
use super::{NS_CONVERSION, NS_DATA, NS_METADATA};
use crate::dispatch::{self, Operation, Session};
use crate::ext::disco::Supports;
use crate::ext::is_unsupported;
use crate::ext::pubsub::{self, Access, Config, FetchSupport, Item, Node};
use crate::ext::vcard::{self, VCard};
use crate::stanza::Condition;

/// Sets our avatar, in each place that the server does not fill by itself.
#[derive(Clone, Debug)]
pub struct Publish {
    avatar: Avatar,
    access: Access,
    max_size: usize,
}

impl Publish {
    /// Shows it to anyone. That includes rooms, where it may tell who we are.
    pub fn public(avatar: Avatar) -> Self {
        Self {
            avatar,
            access: Access::Open,
            max_size: MAX_SIZE,
        }
    }

    /// Shows it to those who see our presence, and does not put it in our vCard.
    ///
    /// A server may copy it there all the same, as ejabberd does.
    pub fn for_contacts(avatar: Avatar) -> Self {
        Self {
            access: Access::Presence,
            ..Self::public(avatar)
        }
    }

    /// Sets the most bytes that the image may have. The default, 128 KiB, keeps the stanza under
    /// the size at which servers end the connection.
    pub fn with_max_size(mut self, bytes: usize) -> Self {
        self.max_size = bytes;
        self
    }
}

impl Operation for Publish {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let (id, avatar, limit) = (self.avatar.id(), self.avatar, self.max_size);
        if avatar.bytes().len() > limit {
            return Err(Error::TooLarge { limit });
        }
        let info = Info::of(&avatar).ok_or(Error::UnknownFormat)?;
        let is_public = self.access == Access::Open;
        let support = session.run(FetchSupport::account()).await?;
        if support.is_personal() {
            let data = Item::new(Data::from(avatar.clone()));
            let metadata = Item::new(Metadata::new().with_info(info.clone()));
            for (node, item) in [(NS_DATA, data), (NS_METADATA, metadata)] {
                let mut publish =
                    pubsub::Publish::new(Node::own(node), item.with_id(info.item_id()));
                // Without options, a public avatar is at worst seen by fewer.
                if !is_public || support.has("publish-options") {
                    publish = publish.with_options(Config::new().with_access(self.access));
                }
                session.run(publish).await?;
            }
        } else if !is_public {
            return Err(dispatch::Error::Unsupported(pubsub::NS).into());
        }
        let shown = is_public.then_some(id);
        update_vcard(
            session,
            support.is_personal(),
            shown,
            move |card| match is_public {
                true => card.set_photo(info.media_type(), avatar.bytes()),
                false => card.remove_photo(),
            },
        )
        .await
    }
}

/// Removes our avatar from wherever it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Remove;

impl Operation for Remove {
    type Output = ();
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<(), Error> {
        let has_nodes = session.run(FetchSupport::account()).await?.is_personal();
        if has_nodes {
            let none = pubsub::Publish::new(Node::own(NS_METADATA), Item::new(Metadata::new()));
            session.run(none).await?;
            // Otherwise anyone could still ask the data node for its items.
            match session.run(pubsub::Purge::new(Node::own(NS_DATA))).await {
                Err(error)
                    if error.condition() != Some(Condition::ItemNotFound)
                        && !is_unsupported(&error) =>
                {
                    return Err(error.into());
                }
                _ => {}
            }
        }
        update_vcard(session, has_nodes, None, VCard::remove_photo).await
    }
}

/// Brings the vCard and our presence into step with the nodes.
async fn update_vcard(
    session: &mut Session,
    has_nodes: bool,
    shown: Option<Id>,
    change: impl FnOnce(&mut VCard) + Send + 'static,
) -> Result<(), Error> {
    let is_converted = has_nodes && session.run(Supports::account(NS_CONVERSION)).await?;
    if !is_converted {
        match session.run(vcard::Edit::new(change)).await {
            Err(error) if has_nodes && is_unsupported(&error) => return Ok(()),
            result => drop(result?),
        }
    }
    // Without the extension, our presence has no hash to change.
    let _ = session.with_extension(|avatars: &mut Avatars, cx| {
        avatars.announce(cx, (!is_converted).then_some(shown));
    });
    Ok(())
}

pub(super) const MAX_SIZE: usize = 128 * 1024;
