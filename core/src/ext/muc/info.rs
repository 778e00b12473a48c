use std::sync::Arc;

use super::NS;
use crate::dispatch::{Error, Operation, Session};
use crate::ext::forms::Form;
use crate::ext::{disco, occupant_id};
use crate::stanza::{BareAddress, Condition};

/// What a room says of itself. It is cheap to clone.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Info(Arc<disco::Info>);

impl Info {
    /// The name for people to read.
    pub fn name(&self) -> Option<&str> {
        self.0.identities().iter().find_map(disco::Identity::name)
    }

    /// What the room is for.
    pub fn description(&self) -> Option<&str> {
        self.value("muc#roominfo_description")
    }

    /// The language that is spoken.
    pub fn lang(&self) -> Option<&str> {
        self.value("muc#roominfo_lang")
    }

    /// How many were in the room when it was asked.
    pub fn occupant_count(&self) -> Option<usize> {
        self.value("muc#roominfo_occupants")?.trim().parse().ok()
    }

    /// Whether only members may enter.
    pub fn is_members_only(&self) -> bool {
        self.0.supports("muc_membersonly")
    }

    /// Whether every occupant sees the others' real addresses.
    pub fn is_non_anonymous(&self) -> bool {
        self.0.supports("muc_nonanonymous")
    }

    /// Whether only those with voice may speak.
    pub fn is_moderated(&self) -> bool {
        self.0.supports("muc_moderated")
    }

    /// Whether it lasts when the last occupant leaves.
    pub fn is_persistent(&self) -> bool {
        self.0.supports("muc_persistent")
    }

    /// Whether the service lists it.
    pub fn is_public(&self) -> bool {
        self.0.supports("muc_public")
    }

    /// Whether it takes a password to enter.
    pub fn has_password(&self) -> bool {
        self.0.supports("muc_passwordprotected")
    }

    /// Whether it writes occupant ids, and removes those that occupants write.
    pub fn has_occupant_ids(&self) -> bool {
        self.0.supports(occupant_id::NS)
    }

    /// The form with further details.
    pub fn form(&self) -> Option<&Form> {
        self.0.form("http://jabber.org/protocol/muc#roominfo")
    }

    /// The whole answer.
    pub fn disco(&self) -> &disco::Info {
        &self.0
    }

    /// Whether it reflects a message under the id that its sender gave it.
    pub(super) fn keeps_ids(&self) -> bool {
        self.0.supports("http://jabber.org/protocol/muc#stable_id")
    }

    fn value(&self, var: &str) -> Option<&str> {
        self.form()?.value(var).filter(|value| !value.is_empty())
    }
}

impl From<disco::Info> for Info {
    fn from(info: disco::Info) -> Self {
        Self(Arc::new(info))
    }
}

/// Asks a room, joined or not, what it is like. What is no room gives [`Error::Unsupported`].
#[derive(Clone, Debug)]
pub struct FetchInfo(BareAddress);

impl FetchInfo {
    /// Asks `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for FetchInfo {
    type Output = Info;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Info, Error> {
        let info = session.run(disco::FetchInfo::new(self.0)).await?;
        match info.supports(NS) {
            true => Ok(info.into()),
            false => Err(Error::Unsupported(NS)),
        }
    }
}

/// Gives the nickname that a room has reserved for us, if it has one and tells.
#[derive(Clone, Debug)]
pub struct FetchNickname(BareAddress);

impl FetchNickname {
    /// Asks `room`.
    pub fn new(room: impl Into<BareAddress>) -> Self {
        Self(room.into())
    }
}

impl Operation for FetchNickname {
    type Output = Option<String>;
    type Error = Error;

    async fn run(self, session: &mut Session) -> Result<Option<String>, Error> {
        use Condition::{FeatureNotImplemented, ItemNotFound};

        const NODE: &str = "x-roomuser-item";
        let fetch = disco::FetchInfo::new(self.0).with_node(NODE);
        match session.run(fetch).await {
            // A room that ignores the node answers with its own name.
            Ok(info) if info.node() != Some(NODE) || info.supports(NS) => Ok(None),
            Ok(info) => Ok(Info::from(info).name().map(Into::into)),
            Err(it) if matches!(it.condition(), Some(FeatureNotImplemented | ItemNotFound)) => {
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}
