//! Showing what is in personal eventing to clients that know only vCards or private storage, and the
//! other way round (XEP-0398, XEP-0402). The nodes hold the truth.

use std::any::Any;

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use sha1::{Digest as _, Sha1};

use super::super::Handled;
use super::super::contacts::News;
use super::super::private::Private;
use super::super::vcard::{self, VCards};
use super::items;
use super::node::{self, Nodes};
use crate::ext::avatar::{NS_CONVERSION, NS_DATA, NS_METADATA, NS_UPDATE};
use crate::ext::forms::Form;
use crate::ext::pubsub::Item;
use crate::ext::{self, private};
use crate::server::storage::Store;
use crate::server::{
    Change, Context, Declaration, Module, Request, SessionId, StoreError, Verdict,
};
use crate::stanza::{PresenceKind, Read as _, StanzaError};
use crate::xml::{Element, ElementRef};
use crate::{Address, BareAddress, Iq, Stanza};

/// Keeps avatars and bookmarks the same for old and new clients (XEP-0398, XEP-0402). Add it with
/// [`Config::with_module`](crate::server::Config::with_module).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LegacyConversions;

impl LegacyConversions {
    /// Converts both.
    pub fn new() -> Self {
        Self
    }
}

impl Module for LegacyConversions {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration
            .answer_for_accounts(ext::vcard::NS)
            .answer_for_accounts(private::NS);
        declaration
            .advertise_for_accounts(NS_CONVERSION)
            .advertise_for_accounts("urn:xmpp:bookmarks:1#compat");
    }

    fn handle_sent(
        &self,
        cx: &mut Context,
        session: Option<SessionId>,
        stanza: &mut Stanza,
    ) -> Verdict {
        if let (Stanza::Presence(presence), Some(_)) = (stanza, session)
            && presence.kind() == PresenceKind::Available
            && presence
                .child("x", NS_UPDATE)
                .is_none_or(|it| it.child("photo", NS_UPDATE).is_none())
            && let Some(hash) = presence
                .sender()
                .and_then(|from| avatar_id(cx, &from.to_bare(), &from.to_domain()))
        {
            presence.retain_children(|child| child.ns() != NS_UPDATE);
            presence
                .push_child(Element::new("x", NS_UPDATE).with_text_child("photo", NS_UPDATE, hash));
        }
        Verdict::Pass
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        let payload = request
            .iq()
            .payload()
            .map(Element::from)
            .unwrap_or_else(|| Element::new("none", ""));
        let bookmarks = payload
            .child("storage", NS_OLD)
            .filter(|_| request.is_own() && payload.children().count() == 1);
        match (payload.ns(), bookmarks, request.is_set()) {
            (private::NS, Some(list), true) => set_bookmarks(cx, request.recipient(), list).await,
            (private::NS, Some(_), false) => {
                let list = get_bookmarks(cx, request.recipient()).await?;
                request.answer(cx, Element::new("query", private::NS).with_child(list));
                Ok(())
            }
            (private::NS, None, _) => Private.handle_request(cx, request).await,
            (_, _, true) => {
                VCards.handle_request(cx, request).await?;
                set_avatar(cx, request.recipient(), &payload).await
            }
            (_, _, false) => get_card(cx, request).await,
        }
    }

    /// Bookmarks from before conversion was switched on move when their user is next here.
    fn observe(&self, cx: &mut Context, news: &dyn Any) {
        if let Some(News::Available(session, _)) = news.downcast_ref()
            && let Some(account) = cx.address_of(*session).map(Address::to_bare)
            && Nodes::find(cx, &account, NS_NEW).is_none()
            && cx
                .account_state_mut::<HasLooked>(account.as_str())
                .is_some_and(|it| !std::mem::replace(&mut it.0, true))
        {
            cx.spawn(async move |cx| drop(get_bookmarks(cx, &account).await));
        }
    }
}

/// Whether an account's private storage was searched for bookmarks.
#[derive(Default)]
struct HasLooked(bool);

/// The id of the avatar, if there is one that `reader` may see.
fn avatar_id(cx: &Context, account: &BareAddress, reader: &Address) -> Option<String> {
    let metadata = Nodes::find(cx, account, NS_METADATA)?.items.last()?;
    let data =
        Nodes::find(cx, account, NS_DATA).filter(|it| it.admit(cx, account, reader).is_ok())?;
    data.items
        .iter()
        .any(|it| it.id == metadata.id)
        .then(|| metadata.id.clone())
}

async fn get_card(cx: &mut Context, request: &Request) -> Handled {
    let account = request.recipient().clone();
    let Some(id) = avatar_id(cx, &account, request.sender()) else {
        return VCards.handle_request(cx, request).await;
    };
    let mut card = vcard::read(cx, &account)
        .await?
        .unwrap_or_else(|| Element::new("vCard", ext::vcard::NS));
    let payload = |item: Option<Item>| item.and_then(|it| it.payload().map(Element::from));
    let read = move |store: &Store| {
        Ok([NS_METADATA, NS_DATA].map(|name| node::read_item(store, &account, name, &id)))
    };
    let [metadata, data] = cx.read_with(request.recipient().as_str(), read).await?;
    card.retain_children(|child| child.name() != "PHOTO");
    if let Some((metadata, data)) = payload(metadata?).zip(payload(data?))
        && let Some(media_type) = metadata
            .child("info", NS_METADATA)
            .and_then(|it| it.attr("type"))
    {
        let photo = Element::new("PHOTO", ext::vcard::NS).with_text_child(
            "TYPE",
            ext::vcard::NS,
            media_type,
        );
        card.push_child(photo.with_text_child("BINVAL", ext::vcard::NS, data.text()));
    }
    request.answer(cx, card);
    Ok(())
}

async fn set_avatar(cx: &mut Context, account: &BareAddress, card: &Element) -> Handled {
    let photo = card.child("PHOTO", ext::vcard::NS);
    let image = photo
        .and_then(|it| it.child("BINVAL", ext::vcard::NS)?.base64().ok())
        .filter(|it| !it.is_empty());
    let current = avatar_id(cx, account, account);
    let mut metadata = Element::new("metadata", NS_METADATA);
    let Some(image) = image else {
        return match current {
            Some(_) => publish(cx, account, NS_METADATA, Item::new(metadata), &[]).await,
            None => Ok(()),
        };
    };
    let id = base16ct::lower::encode_string(&Sha1::digest(&image));
    if current.as_ref() == Some(&id) {
        return Ok(());
    }
    let media_type = photo
        .and_then(|it| it.child_text("TYPE", ext::vcard::NS))
        .unwrap_or("image/png".into());
    let info = Element::new("info", NS_METADATA)
        .with_attr("id", &id)
        .with_attr("type", media_type);
    metadata.push_child(info.with_attr("bytes", image.len().to_string()));
    // Anyone could read the vCard.
    let open = [("pubsub#access_model", "open")];
    let data = Element::new("data", NS_DATA).with_text(STANDARD.encode(image));
    publish(cx, account, NS_DATA, Item::new(data).with_id(&id), &open).await?;
    publish(
        cx,
        account,
        NS_METADATA,
        Item::new(metadata).with_id(id),
        &open,
    )
    .await
}

async fn get_bookmarks(cx: &mut Context, account: &BareAddress) -> Result<Element, StanzaError> {
    let mut list = old_bookmarks(cx, account).await?;
    if Nodes::find(cx, account, NS_NEW).is_none() && list.child("conference", NS_OLD).is_some() {
        set_bookmarks(cx, account, list.view()).await?;
    }
    list.retain_children(|child| !child.is("conference", NS_OLD));
    let rooms = new_bookmarks(cx, account).await?;
    Ok(list.with_children(
        rooms
            .iter()
            .map(|(id, it)| converted(it.view(), NS_OLD).with_attr("jid", id)),
    ))
}

/// What is no room, such as a link, stays in the private storage.
async fn set_bookmarks(cx: &mut Context, account: &BareAddress, list: ElementRef<'_>) -> Handled {
    let mut old = new_bookmarks(cx, account).await?;
    for room in list.children_named("conference", NS_OLD) {
        let id = room.required::<BareAddress>("jid")?.to_string();
        let before = old
            .iter()
            .position(|it| it.0 == id)
            .map(|index| old.swap_remove(index).1);
        let extensions = before
            .as_ref()
            .and_then(|it| it.child("extensions", NS_NEW));
        let new = converted(room, NS_NEW).with_optional_child(extensions);
        if before.as_ref() != Some(&new) {
            let private = [
                ("pubsub#access_model", "whitelist"),
                ("pubsub#max_items", "max"),
                ("pubsub#send_last_published_item", "never"),
            ];
            publish(cx, account, NS_NEW, Item::new(new).with_id(id), &private).await?;
        }
    }
    cx.enter(account).await?;
    if !old.is_empty() {
        items::retract(
            cx,
            &on_behalf(account),
            Some(NS_NEW),
            old.into_iter().map(|it| it.0).collect(),
            true,
        )
        .await?;
    }
    let mut rest = list.to_element();
    rest.retain_children(|child| !child.is("conference", NS_OLD));
    match rest.children().next() {
        Some(_) => super::super::private::set(cx, &on_behalf(account), &[rest]).await,
        None => Ok(cx
            .commit(account, vec![Change::delete(account, OLD_KEY)])
            .await?),
    }
}

async fn old_bookmarks(cx: &mut Context, account: &BareAddress) -> Result<Element, StoreError> {
    let owner = account.clone();
    let stored = cx
        .read_with(account.as_str(), move |store| store.element(owner, OLD_KEY))
        .await?;
    Ok(stored.unwrap_or_else(|| Element::new("storage", NS_OLD)))
}

async fn new_bookmarks(
    cx: &mut Context,
    account: &BareAddress,
) -> Result<Vec<(String, Element)>, StoreError> {
    let stubs = Nodes::find(cx, account, NS_NEW)
        .into_iter()
        .flat_map(|it| &it.items);
    let (ids, owner) = (
        Vec::from_iter(stubs.map(|it| it.id.clone())),
        account.clone(),
    );
    let read = move |store: &Store| {
        let mut rooms = Vec::new();
        for id in ids {
            let item = node::read_item(store, &owner, NS_NEW, &id)?;
            rooms.extend(
                item.and_then(|it| it.payload().map(Element::from))
                    .map(|it| (id, it)),
            );
        }
        Ok(rooms)
    };
    cx.read_with(account.as_str(), read).await
}

fn converted(room: ElementRef<'_>, ns: &str) -> Element {
    let text = |name| Some(Element::new(name, ns).with_text(room.child_text(name, room.ns())?));
    Element::new("conference", ns)
        .with_optional_attr("name", room.attr("name"))
        .with_optional_attr("autojoin", room.flag("autojoin").then_some("true"))
        .with_children(["nick", "password"].into_iter().filter_map(text))
}

/// `settings` are for a node that has to be made.
async fn publish(
    cx: &mut Context,
    account: &BareAddress,
    name: &str,
    item: Item,
    settings: &[(&str, &str)],
) -> Handled {
    cx.enter(account).await?;
    let form = settings.iter().fold(
        Form::new(ext::forms::FormKind::Submit),
        |form, (var, value)| form.with_value(var, *value),
    );
    let options = Nodes::find(cx, account, name).is_none().then_some(form);
    items::publish(cx, &on_behalf(account), Some(name), vec![item], options).await
}

fn on_behalf(account: &BareAddress) -> Request {
    Request::answered(account, Iq::new_set(Element::new("none", "")))
}

const NS_OLD: &str = "storage:bookmarks";
const NS_NEW: &str = "urn:xmpp:bookmarks:1";
const OLD_KEY: &str = "private/storage storage:bookmarks";
