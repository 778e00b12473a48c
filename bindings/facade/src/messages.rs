use std::time::SystemTime;

use tercet::dispatch::Session;
use tercet::ext::delay::Delay;
use tercet::ext::muc;
use tercet::stanza::MessageKind;
use tercet::{Address, Entity, Event, Stanza};

use crate::facade::either;
use crate::files::{self, File, Shared};
use crate::stanzas::Settings;
use crate::{Error, Facade, Value};

topic!("Messages", Everywhere, translate);

records! {
    /// Someone has written to us, or in a room that we are in.
    Event Message {
        /// Their full address. In a room, its resource is their nickname.
        sender: Address,
        /// What they wrote. It is plain text, and never markup.
        text: String,
        /// Whether it was encrypted from end to end.
        encrypted: bool,
        /// Whether it was encrypted by a key that we trust.
        trusted: bool,
        /// Where an answer goes: to the sender, or to the room.
        reply_to: Address,
        /// Which of a component's addresses it is for. A client has none here.
        recipient: Option<Address>,
        /// Whether it was said in a room.
        in_room: bool,
        /// When it was sent, if it was kept for us. The sender can forge this.
        delayed_since: Option<SystemTime>,
        /// The files that it shares.
        files: Vec<File>,
    }
    /// A message of ours has come back as an error, or one from `post` was not confirmed.
    Event Undelivered {
        /// Whom it was for.
        recipient: Option<Address>,
        /// Its text, if that is known.
        text: Option<String>,
        /// Why.
        reason: String,
        /// Its id, which is the one that `send` or `post` was given, if any.
        id: Option<String>,
    }
}

commands! {
    /// Sends a message to an address or to a room that we are in, and ends when the server or the room has
    /// it. `encrypt` is by default the option `omemo`. A component names its `sender`. Give a unique
    /// `id` to know the message again if it comes back.
    Online send[session](to: Address, text: String, encrypt: Option<bool>, file: Option<Shared>, sender: Option<Address>, id: Option<String>) -> () {
        let message = chat(to, text, sender, id);
        send(session, file.into_iter().fold(message, |it, file| file.0.add_to(it)), encrypt).await?;
    }
    /// Sends a message to one address, unencrypted, and does not wait. A failure comes as an event. It
    /// fails at once if too many messages await confirmation, or with the option `omemo`.
    Now post[facade, now](to: Address, text: String, sender: Option<Address>, id: Option<String>) -> () {
        if facade.extension::<Settings>()?.encrypts {
            return Err(Error::invalid("post cannot encrypt: use send"));
        }
        if facade.status() == tercet::Status::Closed {
            return Err(facade.ending());
        }
        either!(&mut facade.role, it => it.send(now, chat(to, text, sender, id)))?;
    }
}

pub(crate) fn chat(
    to: Address,
    text: String,
    sender: Option<Address>,
    id: Option<String>,
) -> tercet::Message {
    let mut message = tercet::Message::chat(to, text);
    if let Some(sender) = sender {
        message = message.with_sender(sender);
    }
    id.into_iter().fold(message, tercet::Message::with_id)
}

pub(crate) async fn send(
    session: &mut Session,
    mut message: tercet::Message,
    encrypt: Option<bool>,
) -> Result<(), Error> {
    let is_joined = |to: &Address| {
        session.with(|cx| {
            cx.extension()
                .and_then(|it: &muc::Rooms| it.get(to))
                .is_some()
        })
    };
    let room = message.recipient().cloned().filter(is_joined);
    if let Some(room) = &room {
        let (kind, element) = (
            MessageKind::GroupChat.name(),
            tercet::xml::Element::from(message),
        );
        let element = match room.is_bare() {
            true => element.with_attr("type", kind),
            false => element.with_child(tercet::xml::Element::new("x", muc::NS_USER)),
        };
        message = element.try_into().map_err(Error::invalid)?;
    }
    if encrypt.unwrap_or(Settings::of(session)?.0) {
        #[cfg(feature = "full")]
        return Ok(session
            .run(tercet::omemo::SendMessage::new(message))
            .await
            .map(drop)?);
        #[cfg(not(feature = "full"))]
        return Err(crate::facade::only_in_full());
    }
    match room.filter(Address::is_bare) {
        Some(room) => drop(
            session
                .run(muc::Post::message(room.to_bare(), message))
                .await?,
        ),
        None => session.send(message).await?,
    }
    Ok(())
}

/// `trust` is there if it was encrypted.
pub(crate) fn received(
    facade: &Facade,
    message: &tercet::Message,
    trust: Option<bool>,
) -> Option<Value> {
    let (files, text) = files::split(message);
    let own = either!(&facade.role, it => it.address());
    let sender = message
        .sender()
        .cloned()
        .unwrap_or_else(|| own.to_bare().into());
    let in_room = message.kind() == MessageKind::GroupChat;
    let message = Message {
        text: text.or_else(|| (!files.is_empty()).then(String::new))?,
        encrypted: trust.is_some(),
        trusted: trust == Some(true),
        reply_to: if in_room {
            sender.to_bare().into()
        } else {
            sender.clone()
        },
        recipient: message
            .recipient()
            .filter(|_| own.local().is_none())
            .cloned(),
        delayed_since: message.get::<Delay>().ok().flatten().map(|it| it.stamp()),
        sender,
        in_room,
        files,
    };
    Some(message.into())
}

fn translate(facade: &mut Facade, event: &Event) -> Option<Value> {
    let undelivered = |message: &tercet::Message, recipient: Option<&Address>, reason| {
        let (recipient, text) = (recipient.cloned(), message.body().map(Into::into));
        Some(
            Undelivered {
                recipient,
                text,
                reason,
                id: message.id().map(Into::into),
            }
            .into(),
        )
    };
    match event {
        Event::Message(message) => match message.error() {
            Some(error) => undelivered(message, message.sender(), error.to_string()),
            None if is_rooms_invitation(message) => None,
            None => received(facade, message, None),
        },
        Event::Undelivered(lost) if let Stanza::Message(it) = lost.stanza() => {
            undelivered(it, it.recipient(), lost.reason().to_string())
        }
        _ => None,
    }
}

/// Its text only repeats the event `Invitation`, and a bot would answer it.
fn is_rooms_invitation(message: &tercet::Message) -> bool {
    let sender = message.sender().filter(|it| it.is_bare());
    sender.is_some_and(|from| muc::Invitation::find(message).is_some_and(|it| it.room() == from))
}
