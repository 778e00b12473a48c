//! A gateway's side: who has registered, and who of them is online.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::Arc;

use super::{Event, NS, Prompt};
use crate::dispatch::{Answer, Context, Extension, Session};
use crate::ext::register::{self, Registration};
use crate::ext::{escaping, muc};
use crate::stanza::PresenceKind::{
    self, Available, Error, Probe, Subscribe, Subscribed, Unavailable, Unsubscribe, Unsubscribed,
};
use crate::stanza::{
    Address, BareAddress, Condition, Iq, IqKind, Message, MessageKind, Presence, StanzaError,
};
use crate::xml::Element;

/// Checks and keeps what users register with. The methods run in jobs, and may block. An error goes
/// to the user, who can be anyone that reaches the server.
pub trait Registrations: Send + Sync + 'static {
    /// The questions for `user`, with what is on file if they have registered.
    fn form(&self, user: &BareAddress) -> Result<Registration, StanzaError>;

    /// Checks and stores their answers, in place of any earlier ones.
    fn register(&self, user: &BareAddress, answers: &Registration) -> Result<(), StanzaError>;

    /// Deletes what is on file.
    fn unregister(&self, user: &BareAddress) -> Result<(), StanzaError>;
}

/// Makes a component a gateway: it registers users, shares presence with them, says when they come
/// and go, and gives the [escaped](escaping) addresses of the other network's names.
///
/// Chat messages and subscription requests to those addresses reach the application only from
/// registered users. Others get `registration-required`. Say which network it is with a
/// [`Discovery`](crate::ext::disco::Discovery) of the category `gateway`.
pub struct Gateway {
    registrations: Arc<dyn Registrations>,
    prompt: Prompt,
    /// Each with their devices that are online.
    users: BTreeMap<BareAddress, BTreeSet<Address>>,
    /// Those whose request is being worked on.
    asking: BTreeSet<BareAddress>,
}

impl Gateway {
    /// One that nobody has registered with.
    pub fn new(registrations: Arc<dyn Registrations>) -> Self {
        Self {
            registrations,
            prompt: Prompt::new("Name"),
            users: BTreeMap::new(),
            asking: BTreeSet::new(),
        }
    }

    /// Adds those who registered before this process started.
    pub fn with_users(mut self, users: impl IntoIterator<Item = BareAddress>) -> Self {
        self.users
            .extend(users.into_iter().map(|it| (it, BTreeSet::new())));
        self
    }

    /// Sets how clients ask for a contact's name.
    pub fn with_prompt(mut self, prompt: Prompt) -> Self {
        self.prompt = prompt;
        self
    }

    /// The registered users who have a device online.
    pub fn logged_in(&self) -> impl Iterator<Item = &BareAddress> {
        self.users
            .iter()
            .filter(|it| !it.1.is_empty())
            .map(|it| it.0)
    }

    fn begin_registration(
        &mut self,
        cx: &mut Context,
        request: &Iq,
    ) -> Result<Answer, StanzaError> {
        let user = request.sender().ok_or(Condition::BadRequest)?.to_bare();
        let answers = (request.kind() == IqKind::Set)
            .then(|| request.require::<Registration>())
            .transpose()?;
        let is_registered = self.users.contains_key(&user);
        if !is_registered && answers.as_ref().is_some_and(Registration::is_removal) {
            return Err(Condition::RegistrationRequired.into());
        }
        // One at a time, so that what is stored and what is known here agree.
        if self.asking.len() >= MAX_ASKING || self.asking.contains(&user) {
            return Err(Condition::ResourceConstraint.into());
        }
        let (registrations, request, asker) =
            (self.registrations.clone(), request.clone(), user.clone());
        let is_removal = answers.as_ref().map(Registration::is_removal);
        let is_started = cx.spawn_lasting(move |mut session| async move {
            let (user, _delay) = (asker.clone(), session.with(Context::delay_close));
            let outcome = session.work(move || match answers {
                None => registrations
                    .form(&user)
                    .map(|it| Some(it.with_registered(is_registered))),
                Some(it) if it.is_removal() => registrations.unregister(&user).map(|()| None),
                Some(it) => registrations.register(&user, &it).map(|()| None),
            });
            let outcome = outcome
                .await
                .unwrap_or(Err(Condition::InternalServerError.into()));
            let _ = session.with_extension(|gateway: &mut Self, cx| {
                gateway.asking.remove(&asker);
                match outcome {
                    Err(error) => drop(cx.send(request.error_reply(error))),
                    Ok(form) => {
                        cx.send(form.into_iter().fold(request.result(), Iq::with_child));
                        is_removal
                            .into_iter()
                            .for_each(|it| gateway.set_registered(cx, &asker, !it));
                    }
                }
            });
        });
        if !is_started {
            return Err(Condition::ResourceConstraint.into());
        }
        self.asking.insert(user);
        Ok(Answer::Later)
    }

    fn set_registered(&mut self, cx: &mut Context, user: &BareAddress, is_registered: bool) {
        if is_registered {
            self.users.entry(user.clone()).or_default();
            // The probe is for one who is subscribed already, and so sends nothing by themselves.
            return tell(cx, user, &[Subscribe, Probe]);
        }
        if self
            .users
            .remove(user)
            .is_some_and(|devices| !devices.is_empty())
        {
            cx.emit(Event::LoggedOut(user.clone()));
        }
        tell(cx, user, &[Unavailable, Unsubscribe, Unsubscribed]);
    }

    /// A presence for the gateway itself.
    fn note_presence(&mut self, cx: &mut Context, from: &Address, kind: PresenceKind) {
        let user = from.to_bare();
        let Some(devices) = self.users.get_mut(&user) else {
            if matches!(kind, Subscribe | Probe) {
                tell(cx, &user, &[Unsubscribed]);
            }
            return;
        };
        let was_online = !devices.is_empty();
        match kind {
            Available if devices.len() < MAX_DEVICES => _ = devices.insert(from.clone()),
            Unavailable | Error if !from.is_bare() => _ = devices.remove(from),
            Unavailable | Unsubscribed => devices.clear(),
            Subscribe => tell(cx, &user, &[Subscribed]),
            _ => {}
        }
        match (was_online, !devices.is_empty()) {
            (false, true) => {
                tell(cx, &user, &[Available]);
                cx.emit(Event::LoggedIn(user));
            }
            (true, false) => {
                tell(cx, &user, &[Unavailable]);
                cx.emit(Event::LoggedOut(user));
            }
            (true, true) if matches!(kind, Subscribe | Probe) => tell(cx, &user, &[Available]),
            _ => {}
        }
    }

    fn knows(&self, sender: Option<&Address>) -> bool {
        sender.is_some_and(|it| self.users.contains_key(it.bare_str()))
    }
}

impl Extension for Gateway {
    fn features(&self) -> &[&'static str] {
        &[NS, register::NS, escaping::FEATURE]
    }

    /// What the users' servers sent meanwhile is lost, so they are asked.
    fn handle_online(&mut self, cx: &mut Context) {
        let users = Vec::from_iter(self.users.keys().cloned());
        cx.spawn(|session| tell_all(session, users, Probe));
    }

    fn handle_offline(&mut self, cx: &mut Context) {
        self.logged_in()
            .for_each(|it| cx.emit(Event::LoggedOut(it.clone())));
        self.users.values_mut().for_each(BTreeSet::clear);
    }

    fn handle_closing(&mut self, cx: &mut Context) {
        if cx.is_online() {
            let (users, delay) = (Vec::from_iter(self.logged_in().cloned()), cx.delay_close());
            cx.spawn(|session| async {
                let _delay = delay;
                tell_all(session, users, Unavailable).await;
            });
        }
    }

    fn handle_message(&mut self, cx: &mut Context, message: Message) -> Option<Message> {
        let is_chat = matches!(message.kind(), MessageKind::Chat | MessageKind::Normal)
            && message.body().is_some()
            && message.child("x", muc::NS_USER).is_none();
        if !is_chat || self.knows(message.sender()) {
            return Some(message);
        }
        cx.send(message.error_reply(Condition::RegistrationRequired));
        None
    }

    fn handle_presence(&mut self, cx: &mut Context, presence: Presence) -> Option<Presence> {
        if presence.recipient() == Some(cx.address()) {
            self.note_presence(cx, presence.sender()?, presence.kind());
        } else if presence.kind() == Subscribe && !self.knows(presence.sender()) {
            cx.send(presence.error_reply(Condition::RegistrationRequired));
            return None;
        }
        Some(presence)
    }

    fn handle_request(&mut self, cx: &mut Context, request: &Iq) -> Result<Answer, StanzaError> {
        let payload = request
            .payload()
            .filter(|_| request.recipient() == Some(cx.address()));
        match (payload.map(|it| it.ns()), request.kind()) {
            (Some(register::NS), _) => self.begin_registration(cx, request),
            (Some(NS), IqKind::Get) => Ok(Answer::result(self.prompt.clone())),
            (Some(NS), _) => {
                let address =
                    escaping::address(request.require::<Prompt>()?.label().trim(), cx.address());
                let address = address.or(Err(Condition::NotAcceptable))?;
                Ok(Answer::result(
                    Element::new("query", NS).with_text_child("jid", NS, address),
                ))
            }
            _ => Ok(Answer::Unhandled),
        }
    }
}

impl fmt::Debug for Gateway {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Gateway({} users)", self.users.len())
    }
}

fn tell(cx: &mut Context, user: &BareAddress, kinds: &[PresenceKind]) {
    for kind in kinds {
        cx.send(Presence::new(*kind).with_recipient(user));
    }
}

/// A few at a time, since there may be more than the send queue holds.
async fn tell_all(mut session: Session, users: Vec<BareAddress>, kind: PresenceKind) {
    for some in users.chunks(256) {
        let send = |user| session.send(Presence::new(kind).with_recipient(user));
        for delivery in Vec::from_iter(some.iter().map(send)) {
            // If the session has ended, the next one starts over.
            let _ = delivery.await;
        }
    }
}

const MAX_ASKING: usize = 64;
const MAX_DEVICES: usize = 64;
