//! The extension: which channels we are in, and who speaks there.

use std::collections::BTreeMap;

use super::{
    Channel, Event, FetchParticipants, NODE_PARTICIPANTS, NS, NS_ACCOUNT, NS_PRESENCE, NS_ROSTER,
    Participant,
};
use crate::dispatch::path::{self, Arrival, Route, Unwrapped, Unwrapper};
use crate::dispatch::{Answer, Context, Error, Extension, ExtensionEvent, Promise, Session, Stage};
use crate::ext::disco::Supports;
use crate::ext::{ids, pubsub, roster};
use crate::stanza::{
    Address, BareAddress, Iq, IqKind, Message, MessageKind, Presence, PresenceKind, Read,
    StanzaError,
};
use crate::xml::{Element, ElementRef};

/// Follows the channels that our account is in. A client's server has to support MIX too.
#[derive(Debug, Default)]
pub struct Channels {
    pub(super) channels: BTreeMap<BareAddress, Channel>,
    /// By the channel and the origin id.
    pub(super) posts: BTreeMap<(BareAddress, String), Promise<Result<Message, Error>>>,
}

impl Channels {
    /// The extension.
    pub fn new() -> Self {
        Self::default()
    }

    /// The channels that we are in.
    pub fn iter(&self) -> impl Iterator<Item = &Channel> {
        self.channels.values()
    }

    /// The channel of `address`, if we are in it.
    pub fn get(&self, address: &Address) -> Option<&Channel> {
        self.channels.get(address.bare_str())
    }

    pub(super) fn enter(&mut self, cx: &mut Context, address: BareAddress, own_id: &str) {
        if let Some(known) = self.channels.get_mut(&address) {
            return own_id.clone_into(&mut known.own_id);
        }
        if self.channels.len() < MAX_CHANNELS {
            self.channels.insert(
                address.clone(),
                Channel::new(address.clone(), own_id.into()),
            );
            cx.emit(Event::Joined(address.clone()));
            // Messages name their authors themselves, so nothing depends on this.
            cx.spawn(|mut session| async move {
                drop(session.run(FetchParticipants::new(address)).await)
            });
        }
    }

    pub(super) fn leave(&mut self, cx: &mut Context, address: &BareAddress) {
        if self.channels.remove(address).is_some() {
            cx.emit(Event::Left(address.clone()));
        }
    }

    /// Says whether it is news.
    pub(super) fn note(&mut self, channel: &BareAddress, participant: Participant) -> bool {
        let known = self
            .channels
            .get_mut(channel)
            .map(|it| &mut it.participants);
        let known =
            known.filter(|it| it.len() < MAX_PARTICIPANTS || it.contains_key(&participant.id));
        known.is_some_and(|it| {
            it.insert(participant.id.clone(), participant.clone()) != Some(participant)
        })
    }

    fn take_item(&mut self, cx: &mut Context, item: ElementRef<'_>) -> Option<BareAddress> {
        let address: BareAddress = item.required("jid").ok()?;
        if item.attr("subscription") == Some("remove") {
            self.leave(cx, &address);
            return None;
        }
        let own_id = item.child("channel", NS_ROSTER)?.attr("participant-id");
        self.enter(cx, address.clone(), own_id.unwrap_or_default());
        Some(address)
    }

    fn take_roster(&mut self, cx: &mut Context, reply: Option<&Iq>) {
        let items = reply
            .and_then(|it| it.child("query", roster::NS))
            .into_iter()
            .flat_map(ElementRef::children);
        // Those of the last session are reported anew, since what builds on them begins anew.
        let before = std::mem::take(&mut self.channels);
        let listed: Vec<_> = items.filter_map(|it| self.take_item(cx, it)).collect();
        for gone in before.into_keys().filter(|it| !listed.contains(it)) {
            cx.emit(Event::Left(gone));
        }
        cx.emit(Event::Loaded);
    }

    fn handle_node(&mut self, cx: &mut Context, event: &pubsub::Event) -> Option<()> {
        match event {
            pubsub::Event::Published {
                service,
                node,
                item,
                ..
            } if node == NODE_PARTICIPANTS => {
                let (channel, participant) =
                    (self.get(service)?.address.clone(), Participant::of(item)?);
                if self.note(&channel, participant.clone()) {
                    cx.emit(Event::ParticipantChanged {
                        channel,
                        participant,
                    });
                }
            }
            pubsub::Event::Retracted { service, node, id } if node == NODE_PARTICIPANTS => {
                let known = self.channels.get_mut(service)?;
                known.online.retain(|it| it.split('#').next() != Some(id));
                let participant = known
                    .participants
                    .remove(id)
                    .unwrap_or_else(|| Participant::unknown(id));
                match known.own_id == *id {
                    true => self.leave(cx, service),
                    false => cx.emit(Event::ParticipantLeft {
                        channel: service.clone(),
                        participant,
                    }),
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn note_presence(&mut self, cx: &mut Context, presence: &Presence) -> Option<()> {
        let sender = presence.sender()?;
        let (id, address) = sender.bare_str().split_once('#')?;
        let channel = self.channels.get_mut(address)?;
        match presence.kind() {
            PresenceKind::Available if channel.online.len() < MAX_PARTICIPANTS => {
                channel.online.insert(sender.to_string())
            }
            PresenceKind::Unavailable => channel.online.remove(sender.as_str()),
            _ => return None,
        };
        let told = presence
            .child("mix", NS_PRESENCE)
            .map(|it| Participant::read(id, it));
        cx.emit(Event::Presence {
            channel: channel.address.clone(),
            participant: (channel.participants.get(id).cloned().or(told))
                .unwrap_or_else(|| Participant::unknown(id)),
            presence: presence.clone().into(),
        });
        Some(())
    }
}

impl Extension for Channels {
    fn features(&self) -> &[&'static str] {
        &[NS]
    }

    /// Ahead of the roster, which answers its pushes.
    fn stage(&self) -> Stage {
        Stage::Unwrap
    }

    fn handle_start(&mut self, cx: &mut Context) {
        // A later request for the roster would end the notes on channels in its pushes.
        roster::Contacts::keep(cx);
    }

    fn handle_online(&mut self, cx: &mut Context) {
        cx.spawn(load);
    }

    fn handle_offline(&mut self, _: &mut Context) {
        self.posts.clear();
        self.channels.values_mut().for_each(|it| it.online.clear());
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        if let Some(push) = request.asks(IqKind::Set, "query", roster::NS)
            && cx.is_own_account(request.sender())
        {
            push.children().for_each(|it| _ = self.take_item(cx, it));
        }
        Ok(Answer::Unhandled)
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        if !self.channels.is_empty() {
            self.note_presence(cx, &presence);
        }
        Some(presence)
    }

    fn handle_event(&mut self, cx: &mut Context, event: ExtensionEvent) -> Option<ExtensionEvent> {
        let is_ours = event
            .get()
            .and_then(|it| self.handle_node(cx, it))
            .is_some();
        (!is_ours).then_some(event)
    }

    fn as_unwrapper(&mut self) -> Option<&mut dyn Unwrapper> {
        Some(self)
    }
}

impl Unwrapper for Channels {
    fn unwrap(&mut self, cx: &mut Context, message: Message) -> Unwrapped {
        let Some(channel) = message.sender().and_then(|it| self.get(it)) else {
            return Unwrapped::Passed(message);
        };
        let address = channel.address.clone();
        let key = |id: Option<&str>| Some((address.clone(), id?.to_owned()));
        if let Some(error) = message.error() {
            let post = key(message.id()).and_then(|it| self.posts.remove(&it));
            let is_refused = post.map(|it| it.complete(Err(error.into()))).is_some();
            return (!is_refused).then_some(message).into();
        }
        let author = channel
            .author(&message)
            .filter(|_| message.kind() == MessageKind::GroupChat);
        if !author.is_some_and(|it| channel.is_own(&it, cx.address())) {
            return Unwrapped::Passed(message);
        }
        let origin_id = message
            .child("origin-id", ids::NS)
            .and_then(|it| it.attr("id"));
        if let Some(post) = key(origin_id).and_then(|it| self.posts.remove(&it)) {
            post.complete(Ok(message.clone()));
        }
        Unwrapped::opened(Arrival::new(cx, message, Route::Reflection), |message| {
            Event::Reflected {
                channel: address,
                message: message.into(),
            }
        })
    }

    fn identify(&mut self, cx: &mut Context, arrival: &mut Arrival) {
        let is_relayed = arrival.is_group_chat() && arrival.route() != Route::Sent;
        let Some(channel) = self.get(arrival.conversation()).filter(|_| is_relayed) else {
            return;
        };
        // A channel gives each message the id that it has in the archive.
        if let (None, Some(id)) = (
            arrival.stanza_id(),
            arrival.message().id().map(String::from),
        ) {
            arrival.set_stanza_id(&id);
        }
        let Some(author) = channel.author(arrival.message()) else {
            return;
        };
        arrival.set_sender(channel.address_of(&author));
        // Another archive speaks for nobody in the channel.
        if arrival
            .archive()
            .is_some_and(|it| *it != channel.address && it != arrival.own_address())
        {
            return;
        }
        let (participant, account) = match author.account() {
            _ if channel.is_own(&author, cx.address()) => {
                (Some(path::Author::Own), Some(arrival.own_address().clone()))
            }
            // Only our id shows that it is ours.
            Some(account) if account == arrival.own_address() => (None, None),
            account if author.id.is_empty() => (
                account.cloned().map(path::Author::Account),
                account.cloned(),
            ),
            account => (
                Some(path::Author::Member(author.id.clone())),
                account.cloned(),
            ),
        };
        arrival.set_author(participant, account);
        if !author.id.is_empty() {
            arrival.set_member_id(&author.id);
        }
    }
}

async fn load(mut session: Session) {
    let query = Element::new("query", roster::NS).with_child(Element::new("annotate", NS_ROSTER));
    let reply = match session.run(Supports::account(NS_ACCOUNT)).await {
        Ok(true) => session.request(Iq::new_get(query)).await.map(Some),
        other => other.map(|_| None),
    };
    let _ = session.with_extension(|channels: &mut Channels, cx| match reply {
        Ok(reply) => channels.take_roster(cx, reply.as_ref()),
        Err(error) => cx.emit(Event::Failed(error)),
    });
}

pub(crate) fn channel_of<'a>(cx: &'a Context, address: &Address) -> Option<&'a Channel> {
    cx.extension::<Channels>()?.get(address)
}

const MAX_CHANNELS: usize = 4096;
pub(super) const MAX_PARTICIPANTS: usize = 20_000;
