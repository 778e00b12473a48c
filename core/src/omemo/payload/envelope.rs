//! What goes inside the encryption and what stays outside (XEP-0420).

use std::time::SystemTime;

use crate::ext::date::Timestamp;
use crate::ext::{carbons, hints, ids, mam, occupant_id};
use crate::omemo::crypto::cipher::SecretBytes;
use crate::omemo::{Failure, NS_ADDRESS, NS_EME};
use crate::stanza::{MessageKind, Read as _};
use crate::xml::{Element, ElementRef, WriteError};
use crate::{Address, BareAddress, Message, Rng};

/// The message without what has to be protected.
pub(crate) fn outside(message: &Message) -> Message {
    let mut outer = message.clone();
    outer.retain_children(is_for_servers);
    outer
}

/// The children that no server needs.
pub(crate) fn protected(message: &Message) -> impl Iterator<Item = ElementRef<'_>> {
    (message.element().children()).filter(|child| !is_for_servers(*child))
}

/// The envelope for those.
pub(crate) fn seal(
    message: &Message,
    from: &BareAddress,
    to: &BareAddress,
    now: SystemTime,
    rng: &mut Rng,
) -> Result<SecretBytes, WriteError> {
    let content = Element::new("content", NS).with_children(protected(message));
    let mut bytes = SecretBytes::new(Vec::with_capacity(content.heap_size() + 1024));
    content.write(&mut bytes, NS)?;

    // Its length is what hides something; under the cipher, its letters do not matter.
    let padding = PADDED_SIZE.saturating_sub(bytes.len()) + 1 + rng.below(200) as usize;
    bytes.clear();
    Element::new("envelope", NS)
        .with_child(content)
        .with_text_child(
            "rpad",
            NS,
            rng.token().repeat(padding.div_ceil(20)).split_at(padding).0,
        )
        .with_child(Element::new("time", NS).with_attr("stamp", Timestamp::from(now).to_string()))
        .with_child(Element::new("to", NS).with_attr("jid", to))
        .with_child(Element::new("from", NS).with_attr("jid", from))
        .write(&mut bytes, "")?;
    Ok(bytes)
}

/// Returns `outer` with the envelope's content for its children, and when that was written.
pub(crate) fn open(
    plaintext: &[u8],
    outer: &Message,
    sender: &BareAddress,
    account: &BareAddress,
) -> Result<(Message, Option<SystemTime>), Failure> {
    let envelope = (str::from_utf8(plaintext).ok())
        .and_then(|text| text.parse::<Element>().ok())
        .filter(|envelope| envelope.is("envelope", NS))
        .ok_or(Failure::BadEnvelope)?;
    let content = envelope.child("content", NS).ok_or(Failure::BadEnvelope)?;
    let affix = |name| {
        let address = envelope
            .child(name, NS)
            .map(|affix| affix.required::<Address>("jid"));
        address.transpose().map_err(|_| Failure::BadEnvelope)
    };
    if affix("from")?.is_some_and(|from| from.to_bare() != *sender) {
        return Err(Failure::WrongAddress);
    }

    // The server must not turn a room's message into a private one, or the other way round.
    let to = affix("to")?.map(|to| to.to_bare());
    let is_addressed = match outer.kind() {
        MessageKind::GroupChat => to.is_some_and(|to| {
            to != *account && outer.sender().is_some_and(|room| room.to_bare() == to)
        }),
        _ => {
            let recipient = outer.recipient().map_or(account.clone(), Address::to_bare);
            (recipient == *account || sender == account) && to.is_none_or(|to| to == recipient)
        }
    };
    if !is_addressed {
        return Err(Failure::WrongAddress);
    }

    let mut message = emptied(outer);
    for child in content.children().filter(|child| !is_for_servers(*child)) {
        message.push_child(child);
    }
    let written = envelope
        .child("time", NS)
        .and_then(|time| time.required::<Timestamp>("stamp").ok());
    Ok((message, written.map(SystemTime::from)))
}

/// Returns `outer` with a legacy plaintext for its only child.
pub(crate) fn open_legacy(plaintext: &[u8], outer: &Message) -> Message {
    emptied(outer).with_body(crate::xml::clean(&String::from_utf8_lossy(plaintext)))
}

fn emptied(outer: &Message) -> Message {
    let mut message = Message::new(outer.kind());
    message.set_sender(outer.sender().cloned());
    message.set_recipient(outer.recipient().cloned());
    if let Some(id) = outer.id() {
        message.set_id(id);
    }
    message
}

/// Whether servers act on `child`. It is then sent in the clear, and dropped from an envelope,
/// where no server could have checked it.
fn is_for_servers(child: ElementRef<'_>) -> bool {
    matches!(
        child.ns(),
        hints::NS | ids::NS | NS_EME | carbons::NS | mam::NS | occupant_id::NS | NS_ADDRESS
    )
}

const NS: &str = "urn:xmpp:sce:1";

/// Shorter content is padded to this many bytes, before the random part.
const PADDED_SIZE: usize = 200;
