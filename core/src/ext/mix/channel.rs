use std::collections::{BTreeMap, BTreeSet};

use super::{NS, NS_OLD};
use crate::ext::pubsub::Item;
use crate::stanza::{Address, BareAddress, Message};
use crate::xml::ElementRef;

/// A channel that our account is in.
#[derive(Clone, Debug)]
pub struct Channel {
    pub(super) address: BareAddress,
    pub(super) own_id: String,
    pub(super) participants: BTreeMap<String, Participant>,
    /// The addresses of the devices that are online, which begin with their participant's id.
    pub(super) online: BTreeSet<String>,
}

/// Someone in a channel.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Participant {
    pub(super) id: String,
    pub(super) nickname: Option<String>,
    account: Option<BareAddress>,
}

impl Channel {
    /// Its address.
    pub fn address(&self) -> &BareAddress {
        &self.address
    }

    /// Everyone in it, ourselves included.
    pub fn participants(&self) -> impl Iterator<Item = &Participant> {
        self.participants.values()
    }

    /// We, once the participants are known.
    pub fn own(&self) -> Option<&Participant> {
        self.participants.get(&self.own_id)
    }

    /// Whether a device of `participant` has shown the channel that it is online.
    pub fn is_online(&self, participant: &Participant) -> bool {
        let prefix = format!("{}#", participant.id);
        let first = self.online.range(prefix.clone()..).next();
        first.is_some_and(|it| it.starts_with(&prefix))
    }

    /// Who wrote a message of this channel, by the channel's word.
    pub fn author(&self, message: &Message) -> Option<Participant> {
        let sender = message
            .sender()
            .filter(|it| it.bare_str() == self.address.as_str())?;
        let mut notes = message.element().children().filter(|it| is(*it, "mix"));
        // A second is the author's own forgery, and either could be that one.
        let note = notes.next().filter(|_| notes.next().is_none());
        let known = sender.resource().and_then(|id| self.participants.get(id));
        let mut author = match (note, known) {
            (Some(note), _) => Participant::read(sender.resource().unwrap_or_default(), note),
            (None, Some(known)) => known.clone(),
            (None, None) => Participant::unknown(sender.resource()?),
        };
        // An archive may leave the id out.
        if author.id.is_empty() {
            let mut same = self
                .participants()
                .filter(|it| it.account.is_some() && it.account == author.account);
            author.id = same.next().map_or_else(String::new, |it| it.id.clone());
        }
        Some(author)
    }

    pub(super) fn new(address: BareAddress, own_id: String) -> Self {
        Self {
            address,
            own_id,
            participants: BTreeMap::new(),
            online: BTreeSet::new(),
        }
    }

    #[cfg(feature = "timeline")]
    pub(crate) fn own_address(&self) -> Address {
        let own = self.own().cloned();
        self.address_of(&own.unwrap_or_else(|| Participant::unknown(&self.own_id)))
    }

    /// The channel's, with the nickname as the resource, as in a room.
    pub(super) fn address_of(&self, participant: &Participant) -> Address {
        let mut names = participant.nickname.iter().chain([&participant.id]);
        let address = names.find_map(|it| self.address.with_resource(it).ok());
        address.unwrap_or_else(|| self.address.clone().into())
    }

    pub(super) fn is_own(&self, participant: &Participant, account: &Address) -> bool {
        match participant.id.is_empty() || self.own_id.is_empty() {
            true => participant
                .account
                .as_ref()
                .is_some_and(|it| it.as_str() == account.bare_str()),
            false => participant.id == self.own_id,
        }
    }
}

impl Participant {
    /// The id that stays theirs in this channel.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Their nickname.
    pub fn nickname(&self) -> Option<&str> {
        self.nickname.as_deref()
    }

    /// Their account, unless the channel hides it.
    pub fn account(&self) -> Option<&BareAddress> {
        self.account.as_ref()
    }

    pub(super) fn unknown(id: &str) -> Self {
        Self {
            id: id.into(),
            nickname: None,
            account: None,
        }
    }

    pub(super) fn read(id: &str, element: ElementRef<'_>) -> Self {
        let text = |name| {
            element
                .child_text(name, element.ns())
                .filter(|it| (1..=MAX_BYTES).contains(&it.len()))
        };
        Self {
            id: id.into(),
            nickname: text("nick").map(Into::into),
            account: text("jid").and_then(|it| Some(Address::new(it.trim()).ok()?.to_bare())),
        }
    }

    pub(super) fn of(item: &Item) -> Option<Self> {
        let payload = item.payload()?.view();
        let id = item.id().filter(|it| it.len() <= MAX_BYTES)?;
        is(payload, "participant").then(|| Self::read(id, payload))
    }
}

fn is(element: ElementRef<'_>, name: &str) -> bool {
    element.name() == name && matches!(element.ns(), NS | NS_OLD)
}

const MAX_BYTES: usize = 1023;
