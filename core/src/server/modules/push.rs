//! Push notifications (XEP-0357). A registration is a record under `push/`.

use std::any::Any;
use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher as _, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use super::{Handled, over_quota};
use crate::ext::forms::Form;
use crate::ext::hints::Hint;
use crate::ext::push::{Disable, Enable, NS, Notification};
use crate::ext::{delay, pubsub};
use crate::server::kinds::is_worth_storing;
use crate::server::storage::{decode_as, encode};
use crate::server::{
    Change, Context, Declaration, Loader, Missed, Module, Request, Scan, SessionId, StoreError,
    Verdict,
};
use crate::stanza::{Condition, ErrorKind, MessageKind, Payload as _, PayloadError, Read as _};
use crate::xml::Element;
use crate::{Address, BareAddress, Instant, Iq, Message, Stanza};

/// Wakes a user's apps, through their makers' push services, when a message comes while they are not
/// connected (XEP-0357). Add it with [`Config::with_module`](crate::server::Config::with_module).
///
/// A notification says only that there is a message, unless you allow more.
#[derive(Clone, Debug, Default)]
pub struct Push {
    tells_sender: bool,
    tells_body: bool,
}

#[derive(Default)]
struct Apps {
    by_key: BTreeMap<String, App>,
    /// Until when rooms wake nobody again.
    rooms_quiet_until: Option<Instant>,
}

struct App {
    enable: Enable,
    /// The session that registered it last.
    device: Address,
    /// The ids of the latest notifications, to know an error about one.
    sent: VecDeque<String>,
    /// Hashes of the latest messages that it was told of, since one can be both queued and stored.
    recent: VecDeque<u64>,
}

impl Push {
    /// Notifications with no content.
    pub fn new() -> Self {
        Self::default()
    }

    /// Tells the push services who wrote.
    #[must_use]
    pub fn with_sender(mut self, is_told: bool) -> Self {
        self.tells_sender = is_told;
        self
    }

    /// Tells the push services the start of the text.
    #[must_use]
    pub fn with_body(mut self, is_told: bool) -> Self {
        self.tells_body = is_told;
        self
    }

    /// What is said in a room is for one device alone, which `to` then names.
    fn notify(&self, cx: &mut Context, to: &Address, message: &Message) -> Option<()> {
        let (account, now) = (&to.to_bare(), cx.now());
        let apps = cx.account_state::<Apps>(account.as_str())?;
        let is_room = message.kind() == MessageKind::GroupChat;
        let from = message
            .sender()
            .filter(|from| from.bare_str() != account.as_str())?;
        let is_encrypted =
            message.child("encryption", "urn:xmpp:eme:0").is_some() && Hint::Store.is_in(message);
        let is_call = message
            .child("propose", "urn:xmpp:jingle-message:0")
            .is_some();
        let is_away = |app: &App| {
            !cx.session_at(&app.device)
                .is_some_and(|it| cx.is_attached(it))
                && (!is_room || app.device == *to)
        };
        let keys = Vec::from_iter(
            apps.by_key
                .iter()
                .filter(|it| is_away(it.1))
                .map(|it| it.0.clone()),
        );
        if keys.is_empty()
            || !(is_worth_storing(message) || (is_room && apps.rooms_quiet_until <= Some(now)))
            || !(message.body().is_some() || is_encrypted || is_call)
        {
            return None;
        }
        let hash = BuildHasherDefault::<DefaultHasher>::default().hash_one((
            from,
            message.id(),
            message.body(),
        ));
        if is_room {
            let apps = cx.account_state_mut::<Apps>(account.as_str())?;
            apps.rooms_quiet_until = Some(now + TIME_TO_WAKE);
        }
        let mut notification = Notification::new().with_value("message-count", "1");
        if self.tells_sender {
            notification = notification.with_value("last-message-sender", from.as_str());
        }
        if let Some(body) = message.body().filter(|_| self.tells_body) {
            notification = notification.with_value(
                "last-message-body",
                &body[..body.floor_char_boundary(MAX_BODY)],
            );
        }
        for key in keys {
            let id = cx.rng().token();
            let app = cx
                .account_state_mut::<Apps>(account.as_str())?
                .by_key
                .get_mut(&key)?;
            if message.id().is_some() && app.recent.contains(&hash) {
                continue;
            }
            app.recent.push_front(hash);
            app.recent.truncate(MAX_RECENT);
            app.sent.push_front(id.clone());
            app.sent.truncate(MAX_RECENT);
            let publish = publish(&app.enable, notification.clone());
            cx.route(publish.with_sender(account).with_id(id));
        }
        Some(())
    }
}

impl Module for Push {
    fn declare(&self, declaration: &mut Declaration<'_>) {
        declaration
            .answer_for_accounts(NS)
            .advertise_for_accounts(NS);
    }

    fn load_account(&self, loader: &mut Loader<'_>) -> Result<(), StoreError> {
        for record in loader.read(PREFIX)? {
            let app = decode_as(&record, |it| {
                Ok::<_, PayloadError>(App::new(Enable::read(it.view())?, it.required("device")?))
            })?;
            loader
                .state::<Apps>()
                .by_key
                .insert(record.key().into(), app);
        }
        Ok(())
    }

    async fn handle_request(&self, cx: &mut Context, request: &Request) -> Handled {
        request.require_own()?;
        let account = request.recipient();
        if let Some(disable) = request.iq().get::<Disable>()?.filter(|_| request.is_set()) {
            let key = key(disable.service(), disable.node());
            let scan = if disable.node().is_some() {
                Scan::key(account, key)
            } else {
                Scan::prefix(account, key)
            };
            return Ok(remove(cx, account, scan).await?);
        }
        let enable = request
            .iq()
            .get::<Enable>()?
            .filter(|_| request.is_set())
            .ok_or(Condition::BadRequest)?;
        let key = key(enable.service(), enable.node());
        let value = encode(&Element::from(enable.clone()).with_attr("device", request.sender()))?;
        let apps = cx
            .account_state::<Apps>(account.as_str())
            .map(|it| &it.by_key);
        if value.len() > MAX_BYTES
            || apps.is_some_and(|it| it.len() >= MAX_APPS && !it.contains_key(&key))
        {
            return Err(over_quota("the room for push services"));
        }
        cx.commit(account, vec![Change::put(account, &key, value)])
            .await?;
        let apps = cx
            .account_state_mut::<Apps>(account.as_str())
            .ok_or(Condition::ItemNotFound)?;
        apps.by_key
            .insert(key, App::new(enable, request.sender().clone()));
        Ok(())
    }

    /// Takes a push service's answer, and ends a registration that it refuses for good.
    fn handle_arriving(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        stanza: &mut Stanza,
    ) -> Verdict {
        if let Stanza::Iq(iq) = stanza
            && let Some((id, from)) = iq.id().zip(iq.sender()).filter(|_| !iq.is_request())
            && let Some(apps) = cx.account_state::<Apps>(account.as_str())
            && let Some((key, _)) = apps
                .by_key
                .iter()
                .find(|(_, it)| it.enable.service() == from && it.sent.iter().any(|it| it == id))
        {
            // A server on the way says these about a service that is only down.
            let is_outage = |it| {
                matches!(
                    it,
                    Condition::RemoteServerNotFound
                        | Condition::RemoteServerTimeout
                        | Condition::InternalServerError
                )
            };
            if iq
                .error()
                .is_some_and(|it| it.kind() != ErrorKind::Wait && !is_outage(it.condition()))
            {
                let (scan, account) = (Scan::key(account, key), account.clone());
                cx.spawn_background(async move |cx| drop(remove(cx, &account, scan).await));
            }
            return Verdict::Taken;
        }
        Verdict::Pass
    }

    fn message_delivered(
        &self,
        cx: &mut Context,
        account: &BareAddress,
        _: &[SessionId],
        message: &Message,
    ) {
        // One that comes from the storage was told of when it went there.
        if message
            .child("delay", delay::NS)
            .is_none_or(|it| it.attr("from") != Some(account.domain()))
        {
            self.notify(cx, message.recipient().unwrap_or(account), message);
        }
    }

    fn observe(&self, cx: &mut Context, news: &dyn Any) {
        if let Some(Missed(device, all)) = news.downcast_ref() {
            // One notification wakes the device for all of them.
            all.iter().rev().find_map(|shared| match shared.stanza() {
                Stanza::Message(message) => self.notify(cx, device, message),
                _ => None,
            });
        }
    }

    fn message_stored(&self, cx: &mut Context, account: &BareAddress, message: &Message) {
        self.notify(cx, account, message);
    }
}

impl App {
    fn new(enable: Enable, device: Address) -> Self {
        Self {
            enable,
            device,
            sent: VecDeque::new(),
            recent: VecDeque::new(),
        }
    }
}

async fn remove(cx: &mut Context, account: &BareAddress, scan: Scan) -> Result<(), StoreError> {
    cx.commit(account, vec![Change::Delete(scan.clone())])
        .await?;
    if let Some(apps) = cx.account_state_mut::<Apps>(account.as_str()) {
        apps.by_key.retain(|key, _| !scan.contains(key));
    }
    Ok(())
}

fn publish(enable: &Enable, notification: Notification) -> Iq {
    let new = |name| Element::new(name, pubsub::NS);
    let publish = new("publish")
        .with_optional_attr("node", enable.node())
        .with_child(new("item").with_child(notification));
    let options = enable
        .options()
        .map(|form: &Form| new("publish-options").with_child(form.clone()));
    Iq::new_set(
        new("pubsub")
            .with_child(publish)
            .with_optional_child(options),
    )
    .with_recipient(enable.service())
}

/// A tab is in no address.
fn key(service: &Address, node: Option<&str>) -> String {
    format!("{PREFIX}{service}\t{}", node.unwrap_or_default())
}

const PREFIX: &str = "push/";
const MAX_APPS: usize = 16;
const MAX_BYTES: usize = 8 << 10;
const MAX_BODY: usize = 256;
const MAX_RECENT: usize = 32;
const TIME_TO_WAKE: Duration = Duration::from_secs(10);
