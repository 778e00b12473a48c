//! A room that is made for one check (XEP-0045). The user owns it, and the peer is the guest.

use tercet::ext::disco::Info;
use tercet::stanza::NS;
use tercet::xml::{Element, ElementRef};

use super::{FORMS, disco, expect_marked, form, spoken};
use crate::commands::conform::checks::{condition, is_error, names};
use crate::commands::conform::stream::Stream;
use crate::commands::conform::subject::Subject;
use crate::commands::conform::undo::Undo;
use crate::commands::conform::{Checked, demand, given, skip};

pub(super) const MUC: &str = "http://jabber.org/protocol/muc";
pub(super) const USER: &str = "http://jabber.org/protocol/muc#user";
pub(super) const OWNER: &str = "http://jabber.org/protocol/muc#owner";
const ADMIN: &str = "http://jabber.org/protocol/muc#admin";

pub(super) const SECRET: &str = "muc#roomconfig_roomsecret";

/// The nicknames.
pub(super) const HOST: &str = "host";
pub(super) const GUEST: &str = "guest";

/// What a check starts from, as far as the service lets it be chosen.
const DEFAULTS: &[(&str, &str)] = &[
    ("muc#roomconfig_publicroom", "0"),
    ("muc#roomconfig_persistentroom", "0"),
    ("muc#roomconfig_membersonly", "0"),
    ("muc#roomconfig_moderatedroom", "0"),
    ("muc#roomconfig_enablearchiving", "1"),
    ("mam", "1"),
];

pub(super) struct Room(pub(super) String);

impl Room {
    /// Enters a room that does not exist yet, and also gives the owner's own presence.
    pub(super) fn begin(subject: &mut Subject) -> Checked<(Self, Element)> {
        let is_for_rooms = |it: &Info| {
            it.supports(MUC)
                && it.is("conference", "text")
                && it.identities().iter().all(|it| it.category() != "gateway")
        };
        let (service, _) = disco::service(subject, "rooms", is_for_rooms)?;
        let room = Self(format!("{}@{service}", subject.name()));
        subject.add_party(&room.0);
        let undo = Undo::new(&subject.user, format!("the room {}", room.0), destruction());
        subject.undo.push(undo.at(&room.0));
        let own = room.knock(subject.pair()?[0], HOST, None)?;
        if is_error(&own) {
            subject.undo.pop();
        }
        if matches!(condition(&own), Some("not-allowed" | "forbidden")) {
            return skip("the account may not make rooms, which is the operator's choice");
        }
        demand!(!is_error(&own), "the room was not made");
        Ok((room, own))
    }

    /// A room with its owner in it. The check is skipped if one of `settings` is not on offer.
    pub(super) fn new(subject: &mut Subject, settings: &[(&str, &str)]) -> Checked<Self> {
        let (room, _) = given(Self::begin(subject))?;
        let [user, _] = subject.pair()?;
        let reply = given(user.request_at("get", Some(&room.0), Element::new("query", OWNER)))?;
        let forms = reply.children().filter_map(|it| it.child("x", FORMS));
        let offered = Vec::from_iter(
            forms
                .flat_map(|it| it.children())
                .filter_map(|it| it.attr("var")),
        );
        if let Some((name, _)) = settings.iter().find(|it| !offered.contains(&it.0)) {
            return skip(&format!(
                "rooms have no {name}, which is the operator's choice"
            ));
        }
        let is_open = |name| offered.contains(&name) && settings.iter().all(|it| it.0 != name);
        // Some services have a switch beside the password, and some only the password.
        let switch = ("muc#roomconfig_passwordprotectedroom", "1");
        let switch = settings.iter().any(|it| it.0 == SECRET).then_some(&switch);
        let defaults = DEFAULTS.iter().chain(switch).filter(|it| is_open(it.0));
        let fields = Vec::from_iter(defaults.chain(settings).copied());
        let filled = form("http://jabber.org/protocol/muc#roomconfig", &fields);
        given(user.request_at(
            "set",
            Some(&room.0),
            Element::new("query", OWNER).with_child(filled),
        ))?;
        user.unclaimed.clear();
        subject.forget_exchange();
        Ok(room)
    }

    /// Like [`new`](Self::new), with the guest in it too.
    pub(super) fn with_guest(subject: &mut Subject, settings: &[(&str, &str)]) -> Checked<Self> {
        let room = Self::new(subject, settings)?;
        let [user, peer] = subject.pair()?;
        given(room.enter(peer))?;
        given(room.expect_presence(user, GUEST, None))?;
        subject.forget_exchange();
        Ok(room)
    }

    pub(super) fn occupant(&self, nick: &str) -> String {
        format!("{}/{nick}", self.0)
    }

    pub(super) fn presence(&self, nick: &str) -> Element {
        Element::new("presence", NS).with_attr("to", self.occupant(nick))
    }

    /// Whether the stanza comes from the room or from an occupant.
    pub(super) fn has_sent(&self, stanza: &Element) -> bool {
        names(
            stanza.attr("from").and_then(|it| it.split('/').next()),
            &self.0,
        )
    }

    /// Asks to enter, and gives the answer: an error, or the newcomer's own presence.
    pub(super) fn knock(
        &self,
        stream: &mut Stream,
        nick: &str,
        password: Option<&str>,
    ) -> Checked<Element> {
        let password = password.map(|it| Element::new("password", MUC).with_text(it));
        stream.send(
            &self
                .presence(nick)
                .with_child(Element::new("x", MUC).with_optional_child(password)),
        );
        stream.expect("the room's answer", |it| {
            it.name() == "presence"
                && self.has_sent(it)
                && (is_error(it) || (it.attr("type").is_none() && has_status(it, "110")))
        })
    }

    /// Enters as the guest, and gives its own presence.
    pub(super) fn enter(&self, stream: &mut Stream) -> Checked<Element> {
        let own = self.knock(stream, GUEST, None)?;
        demand!(!is_error(&own), "the guest was not let in");
        Ok(own)
    }

    /// Leaves as the guest, and gives its own last presence.
    pub(super) fn leave(&self, stream: &mut Stream) -> Checked<Element> {
        stream.send(&self.presence(GUEST).with_attr("type", "unavailable"));
        self.expect_presence(stream, GUEST, Some("unavailable"))
    }

    pub(super) fn expect_presence(
        &self,
        stream: &mut Stream,
        nick: &str,
        kind: Option<&str>,
    ) -> Checked<Element> {
        let what = format!("{} presence of '{nick}'", kind.unwrap_or("available"));
        stream.expect(&what, |it| {
            it.name() == "presence"
                && it.attr("type") == kind
                && names(it.attr("from"), &self.occupant(nick))
        })
    }

    pub(super) fn expect_subject(&self, stream: &mut Stream) -> Checked<Element> {
        stream.expect("the subject", |it| {
            self.has_sent(it) && it.child("subject", NS).is_some() && it.child("body", NS).is_none()
        })
    }

    /// Gives the mark, and what came back: the message or an error.
    pub(super) fn try_say(&self, stream: &mut Stream) -> Checked<(String, Element)> {
        let mark = stream.rng.token();
        stream.send(&spoken("groupchat", &self.0, &mark));
        let is_it = |it: &Element| it.attr("id") == Some(&mark) || says(it, &mark);
        let back = stream.expect("the message or an error", is_it)?;
        Ok((mark, back))
    }

    /// Gives the mark, and the message as the room sent it back.
    pub(super) fn say(&self, stream: &mut Stream) -> Checked<(String, Element)> {
        let (mark, back) = self.try_say(stream)?;
        demand!(!is_error(&back), "the message was refused");
        Ok((mark, back))
    }

    /// Passes a private message to the guest, and gives it as it came.
    pub(super) fn tell_guest(&self, user: &mut Stream, peer: &mut Stream) -> Checked<Element> {
        let mark = user.rng.token();
        let message = super::uncopied(spoken("chat", &self.occupant(GUEST), &mark));
        user.send(&super::unstored(message).with_child(Element::new("x", USER)));
        // A refusal would come before this.
        given(self.say(user))?;
        if user
            .unclaimed
            .iter()
            .any(|it| is_error(it) && it.attr("id") == Some(&mark))
        {
            return skip("private messages are refused, which is the operator's choice");
        }
        expect_marked(peer, &mark)
    }

    /// Asks for a change of an occupant's role, and gives the reply.
    pub(super) fn set_role(&self, stream: &mut Stream, nick: &str, role: &str) -> Checked<Element> {
        let item = Element::new("item", ADMIN)
            .with_attr("nick", nick)
            .with_attr("role", role);
        stream.ask(
            "set",
            Some(&self.0),
            Element::new("query", ADMIN).with_child(item),
        )
    }

    pub(super) fn set_affiliation(
        &self,
        stream: &mut Stream,
        account: &str,
        affiliation: &str,
    ) -> Checked {
        let item = Element::new("item", ADMIN)
            .with_attr("jid", account)
            .with_attr("affiliation", affiliation);
        let query = Element::new("query", ADMIN).with_child(item);
        stream.request_at("set", Some(&self.0), query).map(drop)
    }

    pub(super) fn info(&self, stream: &mut Stream) -> Checked<Info> {
        disco::ask_info(stream, &self.0, None)
    }
}

pub(super) fn destruction() -> Element {
    Element::new("query", OWNER).with_child(Element::new("destroy", OWNER))
}

/// By the body, which is all that history has to keep.
pub(super) fn says(message: &Element, mark: &str) -> bool {
    message
        .child_text("body", NS)
        .is_some_and(|it| it == super::body(mark))
}

/// What the room has added to a stanza.
pub(super) fn details(stanza: &Element) -> impl Iterator<Item = ElementRef<'_>> {
    stanza
        .children_named("x", USER)
        .flat_map(|it| it.children())
}

pub(super) fn has_status(stanza: &Element, code: &str) -> bool {
    details(stanza).any(|it| it.name() == "status" && it.attr("code") == Some(code))
}

/// An attribute of the item that describes the occupant.
pub(super) fn item<'a>(stanza: &'a Element, attribute: &str) -> Option<&'a str> {
    details(stanza)
        .filter(|it| it.name() == "item")
        .find_map(|it| it.attr(attribute))
}
