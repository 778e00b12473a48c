//! Any element, as each typed payload that claims it: what is read can be written, and reads back
//! the same.

use std::fmt::Debug;

use tercet::ext::*;
use tercet::stanza::Payload;
use tercet::xml::{Element, ElementRef};

pub fn check(data: &[u8]) {
    let Some(root) = super::steps::xml(data) else {
        return;
    };
    let mut pending = vec![root.view()];
    while let Some(element) = pending.pop() {
        pending.extend(element.children());
        macro_rules! each {
            ($($payload:ty),+) => { $(round_trip::<$payload>(element);)+ };
        }
        each! {
            avatar::Data, avatar::Metadata, avatar::Update, blocking::Blocklist, blocking::Change,
            bob::Data, caps::Advert, carbons::Carbon, chat::Displayed, chat::Fallback,
            chat::Reactions, chat::Reply, chat::Retract, chat::Tombstone, chat_states::State,
            commands::Request, commands::Stage, delay::Delay, disco::Info, disco::Items,
            external_services::Credentials, external_services::Services, forms::Form, forms::Media,
            forward::Forwarded, ids::StanzaId, last_activity::LastActivity, mam::Archived, mam::Fin,
            mam::Metadata, mam::Preferences, mam::Query, muc::History, nick::Nickname,
            oob::Link, paging::Request, paging::Summary, private::Storage,
            pubsub::wire::Notification, pubsub::wire::Reply, pubsub::wire::Request, push::Enable,
            push::Notification, receipts::Receipt, register::Registration, roster::Query,
            roster::moved::Moved, search::Criteria, search::Results, time::Time, upload::Request,
            upload::Slot, vcard::VCard, version::Version
        }
        each! {
            files::Share, files::Thumbnail, hashes::Hash, hats::Hats, idle::Idle,
            ids::ReferencedStanza, notify::Settings,
            read_state::Displayed, references::Reference, spoiler::Spoiler, vcard4::VCard
        }
        let text = element.text();
        let spans = styling::spans(&text);
        assert_eq!(spans.iter().map(|it| it.text()).collect::<String>(), text);
    }
}

fn round_trip<P: Payload + Clone + Debug + PartialEq + Into<Element>>(element: ElementRef<'_>) {
    let Some(Ok(payload)) = P::matches(element).then(|| P::read(element)) else {
        return;
    };
    let written: Element = payload.clone().into();
    written.write(&mut Vec::new(), "").unwrap();
    assert_eq!(P::read(written.view()).as_ref(), Ok(&payload), "{written}");
}
