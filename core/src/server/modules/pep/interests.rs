//! Which nodes a device wants to hear of, from the capabilities in its presence (XEP-0115).

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use super::super::contacts::Contacts;
use super::notify;
use crate::ext::caps::{Advert, Cache};
use crate::ext::disco::Info;
use crate::server::Limit;
use crate::server::meter::{Charge, Meters};
use crate::server::{Context, SessionId};
use crate::stanza::PresenceKind;
use crate::{Address, BareAddress, Iq, Presence};

#[derive(Default)]
struct Interests {
    verified: Cache,
    /// The devices of contacts elsewhere, by our account and the contact, oldest first. They are
    /// not part of the account's state, which is freed while its user is away.
    remote: HashMap<BareAddress, HashMap<BareAddress, Vec<(Address, Watcher)>>>,
    /// The memory of those, by our account.
    memory: Meters<BareAddress>,
}

/// A device that is available.
#[derive(Default)]
pub(super) struct Watcher {
    advert: Option<Advert>,
    /// The id of our request for what the advert stands for.
    question: Option<String>,
    info: Option<Arc<Info>>,
    memory: Option<Box<Charge>>,
}

/// What is kept for a session.
#[derive(Default)]
pub(super) struct Local {
    /// What it wants to be notified of, once it has said so.
    pub(super) watcher: Option<Watcher>,
    /// `Some` while it is being sent last items.
    pub(super) backlog: Option<notify::Backlog>,
}

/// A device, and where its watcher is kept.
enum Place {
    Session(SessionId),
    /// With this account, of which it is a contact.
    Remote(BareAddress),
}

impl Watcher {
    pub(super) fn wants(&self, node: &str) -> bool {
        self.nodes().any(|wanted| wanted == node)
    }

    pub(super) fn nodes(&self) -> impl Iterator<Item = &str> {
        let features = self.info.iter().flat_map(|info| info.features());
        features.filter_map(|feature| feature.strip_suffix(NOTIFY))
    }
}

/// The available devices of `contact`, as far as `account` knows them.
pub(super) fn devices<'a>(
    cx: &'a Context,
    account: &Address,
    contact: &Address,
) -> Vec<(&'a Address, &'a Watcher)> {
    let watcher = |id: &SessionId| {
        cx.address_of(*id)
            .zip(cx.session_state::<Local>(*id)?.watcher.as_ref())
    };
    let local = cx.sessions_of(contact.as_str()).iter().filter_map(watcher);
    let contacts = cx
        .state::<Interests>()
        .and_then(|it| it.remote.get(account.as_str()));
    let remote = contacts
        .and_then(|it| it.get(contact.as_str()))
        .into_iter()
        .flatten();
    local
        .chain(remote.map(|(device, watcher)| (device, watcher)))
        .collect()
}

/// A session has broadcast that it is available.
pub(super) fn observe_session(cx: &mut Context, id: SessionId, presence: &Presence) {
    if let Some((advert, device)) = advert(presence).zip(cx.address_of(id).cloned())
        && let Some(local) = cx.session_state_mut::<Local>(id)
    {
        local.watcher.get_or_insert_default();
        observe(cx, &Place::Session(id), &device, advert);
    }
}

pub(super) fn forget_session(cx: &mut Context, id: SessionId) {
    cx.session_state_mut::<Local>(id)
        .into_iter()
        .for_each(|it| it.watcher = None);
}

/// A presence has come for the bare address of `account`.
pub(super) fn observe_contact(cx: &mut Context, account: &BareAddress, presence: &Presence) {
    let Some(device) = presence
        .sender()
        .filter(|it| cx.domain(it.domain()).is_none())
    else {
        return;
    };
    let contact = device.to_bare();
    match presence.kind() {
        PresenceKind::Available => {}
        PresenceKind::Unavailable | PresenceKind::Error => {
            return retain(cx, account, &contact, |other| {
                !device.is_bare() && other != device
            });
        }
        _ => return,
    }
    let Some(advert) = advert(presence).filter(|_| Contacts::is_tied(cx, account, &contact)) else {
        return;
    };
    let place = Place::Remote(account.clone());
    if place.watcher(cx, device).is_none() {
        let Some(memory) = charge(cx, account, device, &Info::new()) else {
            return;
        };
        let contacts = cx
            .state_mut::<Interests>()
            .remote
            .entry(account.clone())
            .or_default();
        let devices = contacts.entry(contact).or_default();
        devices.drain(..devices.len().saturating_sub(MAX_DEVICES - 1));
        let memory = Some(memory);
        devices.push((
            device.clone(),
            Watcher {
                memory,
                ..Watcher::default()
            },
        ));
    }
    observe(cx, &place, device, advert);
}

/// Counts the memory for a device elsewhere, if there is room.
fn charge(
    cx: &mut Context,
    account: &BareAddress,
    device: &Address,
    info: &Info,
) -> Option<Box<Charge>> {
    let wishes: usize = info.features().iter().map(|it| it.len() + 32).sum();
    let bytes = 2 * MAX_BYTES + device.as_str().len() + wishes;
    let memory = &mut cx.state_mut::<Interests>().memory;
    if memory.total() + bytes > MAX_TOTAL_BYTES
        || memory.of(account).used() + bytes > MAX_ACCOUNT_BYTES
    {
        cx.limit_reached(Limit::Interests);
        return None;
    }
    Some(Box::new(memory.of(account).charge(bytes)))
}

/// `account` and `contact` no longer share presence in either direction.
pub(super) fn forget(cx: &mut Context, account: &BareAddress, contact: &Address) {
    retain(cx, account, contact, |_| false);
}

/// Takes `iq` if it answers a question that we asked as `asker`: a domain or an account.
pub(super) fn take_answer(cx: &mut Context, asker: &BareAddress, iq: &Iq) -> bool {
    let Some(device) = iq.sender().filter(|_| !iq.is_request()) else {
        return false;
    };
    let session = cx.session_at(device).filter(|_| asker.local().is_none());
    let place = session.map_or_else(|| Place::Remote(asker.clone()), Place::Session);
    let watcher = place.watcher(cx, device);
    let Some(advert) = watcher.and_then(|watcher| {
        watcher
            .question
            .take_if(|id| Some(id.as_str()) == iq.id())?;
        watcher.advert.clone()
    }) else {
        return false;
    };
    let info = iq
        .get::<Info>()
        .ok()
        .flatten()
        .filter(|_| iq.error().is_none());
    let info = info.unwrap_or_default();
    let verified = &mut cx.state_mut::<Interests>().verified;
    verified.insert(&advert, &info);
    // An answer that does not match its hash speaks for that one device alone.
    let info = verified
        .get(&advert)
        .cloned()
        .unwrap_or_else(|| Arc::new(wishes(&info)));
    learn(cx, &place, device, info);
    true
}

fn observe(cx: &mut Context, place: &Place, device: &Address, advert: Advert) {
    let known = cx.state_mut::<Interests>().verified.get(&advert).cloned();
    let id = known.is_none().then(|| cx.rng().token());
    let watcher = place.watcher(cx, device);
    let Some(watcher) = watcher.filter(|watcher| watcher.advert.as_ref() != Some(&advert)) else {
        return;
    };
    let question = Info::new().with_node(advert.disco_node());
    (watcher.advert, watcher.question) = (Some(advert), id.clone());
    if let Some(info) = known {
        return learn(cx, place, device, info);
    }
    let question = Iq::new_get(question)
        .with_id(id.unwrap_or_default())
        .with_recipient(device);
    match place {
        Place::Session(session) => cx.deliver(*session, question.with_sender(device.to_domain())),
        Place::Remote(account) => cx.route(question.with_sender(account)),
    }
}

/// Notes what a device wants, and sends it the last items of the nodes that are new to it.
fn learn(cx: &mut Context, place: &Place, device: &Address, mut info: Arc<Info>) {
    let mut memory = None;
    if let Place::Remote(account) = place {
        info = Arc::new(wishes(&info));
        memory = charge(cx, account, device, &info);
        if memory.is_none() {
            return;
        }
    }
    let Some(watcher) = place.watcher(cx, device) else {
        return;
    };
    watcher.memory = memory;
    let old: BTreeSet<_> = watcher.nodes().map(str::to_owned).collect();
    watcher.info = Some(info);
    let new = watcher.nodes().filter(|node| !old.contains(*node));
    let new: Vec<_> = new.map(str::to_owned).collect();
    match place {
        _ if new.is_empty() => {}
        Place::Session(session) => notify::catch_up(cx, *session, new),
        Place::Remote(account) => notify::start_on_presence(cx, account, device.clone(), new),
    }
}

impl Place {
    fn watcher<'a>(&self, cx: &'a mut Context, device: &Address) -> Option<&'a mut Watcher> {
        match self {
            Self::Session(id) => cx.session_state_mut::<Local>(*id)?.watcher.as_mut(),
            Self::Remote(account) => {
                let contacts = cx.state_mut::<Interests>().remote.get_mut(account)?;
                let mut devices = contacts.get_mut(device.bare_str())?.iter_mut();
                devices
                    .find(|(it, _)| it == device)
                    .map(|(_, watcher)| watcher)
            }
        }
    }
}

fn retain(
    cx: &mut Context,
    account: &BareAddress,
    contact: &Address,
    keep: impl Fn(&Address) -> bool,
) {
    let remote = &mut cx.state_mut::<Interests>().remote;
    let Some(contacts) = remote.get_mut(account) else {
        return;
    };
    if let Some(devices) = contacts.get_mut(contact.as_str()) {
        devices.retain(|(device, _)| keep(device));
        if devices.is_empty() {
            contacts.remove(contact.as_str());
        }
    }
    if contacts.is_empty() {
        remote.remove(account);
    }
}

fn advert(presence: &Presence) -> Option<Advert> {
    let advert = presence.get::<Advert>().ok().flatten();
    advert
        .filter(|it| it.node().len() + it.ver().len() + it.hash().map_or(0, str::len) <= MAX_BYTES)
}

/// The little of `info` that we need.
fn wishes(info: &Info) -> Info {
    let features = info.features().iter();
    let features = features.filter(|it| it.ends_with(NOTIFY) && it.len() <= MAX_BYTES);
    Info::new().with_features(features.take(MAX_WISHES))
}

const NOTIFY: &str = "+notify";
const MAX_DEVICES: usize = 16;
const MAX_ACCOUNT_BYTES: usize = 8 << 20;
const MAX_TOTAL_BYTES: usize = 256 << 20;
const MAX_WISHES: usize = 64;
const MAX_BYTES: usize = 512;
