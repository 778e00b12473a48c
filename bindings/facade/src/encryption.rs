use tercet::ext::bookmarks::Bookmark;
use tercet::ext::chat::Source;
use tercet::ext::muc::{self, Affiliation};
use tercet::omemo::{self, Decide, FetchDevices, Fingerprint, ThisDevice};
use tercet::{BareAddress, Event};

use crate::session::Failed;
use crate::{Error, ErrorKind, Facade, Value, messages, rooms};

topic!("Encryption", Everywhere, translate);

choice!(Trust: "undecided", "automatic", "authenticated", "distrusted");

records! {
    /// A device that can read encrypted messages.
    Data Device {
        /// Its number.
        id: u64,
        /// What to compare with what that device shows.
        fingerprint: Option<String>,
        /// A key is `automatic` until one of its account's is `authenticated`. Nothing is encrypted for the
        /// other two.
        trust: Trust,
        /// What it calls itself.
        label: Option<String>,
    }
    /// An encrypted message has come that this device cannot read.
    Event Undecryptable {
        /// Whose it is, if that is known.
        sender: Option<BareAddress>,
        /// Why.
        reason: String,
    }
    /// An account's devices have changed, or our trust in one.
    Event DevicesChanged {
        /// The account.
        owner: BareAddress,
    }
}

commands! {
    /// This device.
    Online own_device[session]() -> Device {
        describe(&session.run(ThisDevice).await?)
    }
    /// The devices of an account.
    Online devices[session](owner: BareAddress) -> Vec<Device> {
        session.run(FetchDevices::new(owner)).await?.iter().map(describe).collect()
    }
    /// Marks a key as authenticated, once you have compared its fingerprint.
    Online trust[session](owner: BareAddress, fingerprint: String) -> () {
        session.run(Decide::authenticate(owner, read(&fingerprint)?)).await?;
    }
    /// Stops encrypting for a key.
    Online distrust[session](owner: BareAddress, fingerprint: String) -> () {
        session.run(Decide::distrust(owner, read(&fingerprint)?)).await?;
    }
    /// Creates a lasting room for members only, in which messages can be encrypted, and enters it as
    /// `join_room` does. It fails if the room exists.
    Online create_private_room[session](room: BareAddress, nickname: String) -> rooms::Room {
        let config = muc::Config::new().with_members_only(true).with_non_anonymous(true);
        let config = config.with_public(false).with_persistent(true);
        let created = session.run(muc::Create::new(&room, &nickname).with_config(config)).await?;
        rooms::bookmark(session, Bookmark::new(room), nickname).await?;
        rooms::describe(&created)
    }
    /// Lets an account into a private room of ours. `invite` tells them of it.
    Online add_member[session](room: BareAddress, member: BareAddress) -> () {
        session.run(muc::SetAffiliation::new(room, member, Affiliation::Member)).await?;
    }
    /// Puts an account out of a private room of ours. Later messages are not encrypted for it.
    Online remove_member[session](room: BareAddress, member: BareAddress) -> () {
        session.run(muc::SetAffiliation::new(room, member, Affiliation::None)).await?;
    }
}

fn read(fingerprint: &str) -> Result<Fingerprint, Error> {
    fingerprint
        .parse()
        .map_err(|error| Error::invalid(format_args!("fingerprint: {error}")))
}

fn describe(device: &omemo::Device) -> Device {
    Device {
        id: device.id().into(),
        fingerprint: device.fingerprint().map(|it| it.to_string()),
        trust: Trust(device.trust().name()),
        label: device.label().map(Into::into),
    }
}

fn translate(facade: &mut Facade, event: &Event) -> Option<Value> {
    Some(match event.get()? {
        omemo::Event::Message(it) if it.source() == Source::Received => {
            return messages::received(facade, it.message(), Some(it.trust().is_trusted()));
        }
        omemo::Event::Undecryptable(it) if !it.is_duplicate() => Undecryptable {
            sender: it.sender().cloned(),
            reason: it.error().to_string(),
        }
        .into(),
        omemo::Event::DevicesChanged(owner) => DevicesChanged {
            owner: owner.clone(),
        }
        .into(),
        omemo::Event::TrustChanged(it) => DevicesChanged {
            owner: it.owner().clone(),
        }
        .into(),
        omemo::Event::Failed(error) => Failed {
            reason: error.to_string(),
        }
        .into(),
        _ => return None,
    })
}

impl From<omemo::Error> for Error {
    fn from(error: omemo::Error) -> Self {
        match error {
            omemo::Error::Session(error) => error.into(),
            omemo::Error::Room(error) => error.into(),
            omemo::Error::Store(error) => Self::new(ErrorKind::Storage, error),
            omemo::Error::Unwritable(error) => Self::invalid(error),
            _ => Self::new(ErrorKind::Encryption, &error).passing(error.is_transient()),
        }
    }
}
