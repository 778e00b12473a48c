//! Showing plaintext to the extensions that follow conversations.

use crate::Message;
use crate::dispatch::Context;
use crate::ext::chat::{self, Chats, Source};
use crate::ext::chat_states::{self, ChatStates};
use crate::ext::mam::Archived;
use crate::ext::{delay, hints, ids, muc};
use crate::omemo::{Decrypted, Version};
use crate::xml::ElementRef;

/// Their events do not tell trust levels apart, so only a trusted device's message is shown.
pub(super) fn received(cx: &mut Context, decrypted: &Decrypted, archived: Option<&Archived>) {
    let is_followed = cx.extension::<Chats>().is_some() || cx.extension::<ChatStates>().is_some();
    if !is_followed || !decrypted.trust().is_trusted() {
        return;
    }
    let mut message = decrypted.message().clone();
    let outside = decrypted.unprotected().element().children();
    for child in outside.filter(|child| may_be_outside(*child, decrypted.version())) {
        message.push_child(child);
    }
    let source = decrypted.source();
    let _ = cx.with_extension(|chats: &mut Chats, cx| {
        chats.report_encrypted(cx, &message, decrypted.sender(), source, archived);
    });
    if source != Source::History && decrypted.sender().as_str() != cx.address().bare_str() {
        let _ = cx.with_extension(|states: &mut ChatStates, cx| states.observe(cx, &message));
    }
}

/// `outer` is about to leave, with `plain` inside, for someone other than a room.
pub(super) fn sending(cx: &mut Context, plain: &Message, outer: &mut Message) {
    let _ = cx.with_extension(|chats: &mut Chats, cx| {
        if plain.body().is_some() {
            chat::make_referable(outer);
        }
        let account = cx.address().to_bare();
        chats.report_encrypted(cx, plain, &account, Source::Sent, None);
    });
}

/// Whether `child` counts although any server could have added it.
fn may_be_outside(child: ElementRef<'_>, version: Version) -> bool {
    match child.ns() {
        ids::NS | delay::NS | hints::NS | muc::NS_USER | chat_states::NS => true,
        chat::NS_MARKERS => child.name() == "markable",
        // The legacy version has no other place for them.
        chat::NS_CORRECTION | chat::NS_REPLY => version == Version::Legacy,
        _ => false,
    }
}
