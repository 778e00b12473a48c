//! Just enough of a server for a timeline: routing, carbons, offline storage, archives, personal
//! nodes and one room.

use std::collections::BTreeMap;
use std::time::SystemTime;

use tercet::stanza::MessageKind;
use tercet::testing::address;
use tercet::xml::Element;
use tercet::{Address, Message};

use super::archive::{self, Item};
use super::{ADA, BO, KIT, ROOM};

pub struct Server {
    pub date: SystemTime,
    /// By full address.
    pub sessions: BTreeMap<String, Session>,
    /// By account or room.
    pub archives: BTreeMap<String, Vec<Item>>,
    /// Without this there are no archives to ask.
    pub has_archives: bool,
    pub page_size: usize,
    /// The answer to the next query, whatever that asks.
    pub next_results: Option<Vec<Item>>,
    /// The nickname of each full address in the room.
    pub occupants: BTreeMap<String, String>,
    /// The condition with which the room refuses messages.
    pub room_refuses: Option<&'static str>,
    /// Like a gateway, the room gives messages other ids.
    pub room_rewrites: bool,
    /// Every stanza that a client has sent.
    pub heard: Vec<Element>,
    offline: BTreeMap<String, Vec<Message>>,
    /// By owner and node.
    nodes: BTreeMap<(String, String), Vec<Element>>,
    last_id: usize,
}

#[derive(Default)]
pub struct Session {
    /// All that was ever queued for it.
    pub queue: Vec<String>,
    pub written: usize,
    pub acknowledged: usize,
    pub handled: usize,
    has_carbons: bool,
    is_available: bool,
}

impl Server {
    pub fn new(date: SystemTime) -> Self {
        Self {
            date,
            sessions: BTreeMap::new(),
            archives: BTreeMap::new(),
            has_archives: true,
            page_size: 50,
            next_results: None,
            occupants: BTreeMap::new(),
            room_refuses: None,
            room_rewrites: false,
            heard: Vec::new(),
            offline: BTreeMap::new(),
            nodes: BTreeMap::new(),
            last_id: 0,
        }
    }

    pub fn handle(&mut self, from: &str, stanza: Element) {
        self.heard.push(stanza.clone());
        let stanza = stanza.with_attr("from", from);
        match stanza.name() {
            "message" => self.route(stanza.try_into().unwrap()),
            "presence" => self.presence(from, &stanza),
            _ if matches!(stanza.attr("type"), Some("get" | "set")) => {
                let answer = match self.answer(from, &stanza) {
                    Ok(payload) => format!("type='result'>{payload}"),
                    Err(condition) => format!("type='error'>{}", error(condition)),
                };
                let asked = stanza.attr("to").unwrap_or(bare(from));
                self.push(
                    from,
                    format!(
                        "<iq from='{asked}' id='{}' {answer}</iq>",
                        stanza.attr("id").unwrap()
                    ),
                );
            }
            _ => {}
        }
    }

    /// What it had not acknowledged goes to offline storage.
    pub fn end_session(&mut self, device: &str) {
        let Some(session) = self.sessions.remove(device) else {
            return;
        };
        let left = session.queue[session.acknowledged..].iter();
        for message in left.filter_map(|it| it.parse::<Message>().ok()) {
            if message.kind() == MessageKind::Chat {
                self.offline
                    .entry(bare(device).into())
                    .or_default()
                    .push(message);
            }
        }
        if let Some(nickname) = self.occupants.remove(device)
            && !self.occupants.values().any(|it| *it == nickname)
        {
            self.broadcast(&occupant(&nickname, device, "type='unavailable'", ""));
        }
    }

    pub fn push(&mut self, device: &str, stanza: impl ToString) {
        if let Some(session) = self.sessions.get_mut(device) {
            session.queue.push(stanza.to_string());
        }
    }

    pub fn route(&mut self, message: Message) {
        let (from, to) = (
            message.sender().unwrap().clone(),
            message.recipient().unwrap().clone(),
        );
        if to.as_str() == ROOM {
            return self.post(&from, message);
        }
        if to.bare_str() != from.bare_str() {
            let sent = self
                .archive(from.bare_str(), &message)
                .live(from.bare_str());
            for device in self.devices(from.bare_str(), |it| it.has_carbons) {
                if device != from.as_str() {
                    self.push(&device, carbon("sent", from.bare_str(), &sent));
                }
            }
        }
        let item = self.archive(to.bare_str(), &message);
        let live = item.live(to.bare_str());
        let mut takers = self.devices(to.bare_str(), |it| it.is_available);
        if takers.iter().any(|it| it == to.as_str()) {
            takers = vec![to.to_string()];
        }
        for device in self.devices(to.bare_str(), |it| it.has_carbons || it.is_available) {
            match takers.contains(&device) {
                true => self.push(&device, &live),
                false if takers.is_empty() || !self.sessions[&device].has_carbons => {}
                false => self.push(&device, carbon("received", to.bare_str(), &live)),
            }
        }
        if takers.is_empty() {
            self.offline
                .entry(to.bare_str().into())
                .or_default()
                .push(live.with_child(item.delay()));
        }
    }

    /// Archives and broadcasts what is from the room or an occupant, and gives its stanza id.
    pub fn announce(&mut self, message: Message) -> String {
        let item = self.archive(ROOM, &message);
        self.broadcast(&item.live(ROOM).to_string());
        item.id
    }

    pub fn archive(&mut self, owner: &str, message: &Message) -> Item {
        self.last_id += 1;
        // Ids say nothing of the order.
        let id = format!("s{:x}", (self.last_id as u32).wrapping_mul(0x9e37_79b1));
        let item = Item::new(id, self.date, message.clone());
        self.archives
            .entry(owner.into())
            .or_default()
            .push(item.clone());
        item
    }

    pub fn publish(&mut self, owner: &str, node: &str, item: Element) {
        let items = self.nodes.entry((owner.into(), node.into())).or_default();
        items.retain(|it| it.attr("id") != item.attr("id"));
        items.push(item.clone());
        let mut item = item;
        item.move_namespace(PUBSUB, &format!("{PUBSUB}#event"));
        let news = format!(
            "<message from='{owner}' type='headline'><event xmlns='{PUBSUB}#event'><items node='{node}'>{item}</items></event></message>"
        );
        let is_public = node.ends_with("devices") || node.ends_with("devicelist");
        for account in [ADA, BO].into_iter().filter(|it| is_public || *it == owner) {
            for device in self.devices(account, |it| it.is_available) {
                self.push(&device, &news);
            }
        }
    }

    pub fn forget_offline(&mut self) {
        self.offline.clear();
    }

    pub fn forget_node(&mut self, owner: &str, node: &str) {
        self.nodes.remove(&(owner.into(), node.into()));
    }

    fn devices(&self, account: &str, test: fn(&Session) -> bool) -> Vec<String> {
        let all = self
            .sessions
            .iter()
            .filter(|it| bare(it.0) == account && test(it.1));
        all.map(|it| it.0.clone()).collect()
    }

    fn broadcast(&mut self, stanza: &str) {
        for device in self.occupants.clone().keys() {
            self.push(device, stanza);
        }
    }

    fn post(&mut self, from: &Address, mut message: Message) {
        let nickname = self.occupants.get(from.as_str());
        let Some(nickname) = nickname.filter(|_| self.room_refuses.is_none()) else {
            let (id, why) = (
                message.id().unwrap(),
                error(self.room_refuses.unwrap_or("not-acceptable")),
            );
            return self.push(
                from.as_str(),
                format!("<message from='{ROOM}' type='error' id='{id}'>{why}</message>"),
            );
        };
        message.set_sender(Some(address(&format!("{ROOM}/{nickname}"))));
        message.set_recipient(None);
        if self.room_rewrites {
            message.retain_children(|it| it.name() != "origin-id");
            message.set_id(&format!("rewritten{}", self.last_id));
        }
        let real = Element::new("item", USER).with_attr("jid", from);
        message.push_child(
            Element::new("occupant-id", OCCUPANT_ID).with_attr("id", format!("o-{nickname}")),
        );
        self.announce(message);
        // Only the archive says who spoke.
        let item = self.archives.get_mut(ROOM).unwrap().last_mut().unwrap();
        item.message
            .push_child(Element::new("x", USER).with_child(real));
    }

    fn presence(&mut self, from: &str, presence: &Element) {
        let Some(to) = presence.attr("to") else {
            self.sessions.get_mut(from).unwrap().is_available = presence.attr("type").is_none();
            for message in self.offline.remove(bare(from)).unwrap_or_default() {
                self.push(from, message);
            }
            return;
        };
        let Some(nickname) = to.strip_prefix(&format!("{ROOM}/")) else {
            return;
        };
        if presence.attr("type").is_some() {
            self.occupants.remove(from);
            return self.push(
                from,
                occupant(nickname, from, "type='unavailable'", "<status code='110'/>"),
            );
        }
        self.occupants.remove(from);
        for (device, other) in self.occupants.clone().iter().filter(|it| it.1 != nickname) {
            self.push(from, occupant(other, device, "", ""));
            self.push(device, occupant(nickname, from, "", ""));
        }
        self.occupants.insert(from.into(), nickname.into());
        self.push(
            from,
            occupant(
                nickname,
                from,
                "",
                "<status code='100'/><status code='110'/>",
            ),
        );
        let all = self.archives.get(ROOM).cloned().unwrap_or_default();
        for item in &all[all.len().saturating_sub(3)..] {
            self.push(
                from,
                item.live(ROOM)
                    .with_child(item.delay().with_attr("from", ROOM)),
            );
        }
        self.push(
            from,
            format!("<message from='{ROOM}' type='groupchat'><subject/></message>"),
        );
    }

    fn answer(&mut self, from: &str, request: &Element) -> Result<String, &'static str> {
        let (owner, query) = (
            request.attr("to").unwrap_or(bare(from)),
            request.children().next().unwrap(),
        );
        let within = |children: String| format!("<query xmlns='{}'>{children}</query>", query.ns());
        match query.ns() {
            "urn:xmpp:carbons:2" => self.sessions.get_mut(from).unwrap().has_carbons = true,
            "urn:xmpp:ping" if bare(owner) == ROOM && !self.occupants.contains_key(from) => {
                return Err("not-acceptable");
            }
            "urn:xmpp:ping" => {}
            "jabber:iq:roster" => {
                let item = |it| format!("<item jid='{it}' subscription='both'/>");
                return Ok(within([ADA, BO, KIT].map(item).concat()));
            }
            "http://jabber.org/protocol/disco#info" => return Ok(within(self.describe(owner))),
            "http://jabber.org/protocol/muc#admin" => {
                let item = |it| format!("<item jid='{it}' affiliation='member'/>");
                return Ok(within([ADA, BO].map(item).concat()));
            }
            "urn:xmpp:http:upload:0" => {
                let url = format!(
                    "https://files.example.org/{}",
                    query.attr("filename").unwrap()
                );
                return Ok(format!(
                    "<slot xmlns='{}'><put url='{url}'/><get url='{url}'/></slot>",
                    query.ns()
                ));
            }
            "urn:xmpp:message-moderate:1" => {
                let (by, reason) = (
                    &self.occupants[from],
                    query.child_text("reason", query.ns()).unwrap_or_default(),
                );
                let notice = format!(
                    "<message from='{ROOM}' type='groupchat'><retract xmlns='urn:xmpp:message-retract:1' id='{}'>\
                     <moderated xmlns='{}' by='{ROOM}/{by}'/><reason>{reason}</reason></retract></message>",
                    query.attr("id").unwrap(),
                    query.ns()
                );
                self.announce(notice.parse().unwrap());
            }
            "urn:xmpp:mam:2" if self.has_archives => {
                let chosen = self.next_results.take();
                let items = chosen
                    .as_ref()
                    .or(self.archives.get(owner))
                    .map_or(&[][..], |it| it);
                let (results, fin) = archive::answer(owner, items, request, self.page_size)
                    .ok_or("item-not-found")?;
                results.iter().for_each(|it| self.push(from, it));
                return Ok(fin);
            }
            PUBSUB => {
                let action = query.children().next().unwrap();
                let (node, item) = (action.attr("node").unwrap(), action.children().next());
                if action.name() == "publish" {
                    self.publish(owner, node, item.unwrap().to_element());
                    return Ok(String::new());
                }
                let items = self
                    .nodes
                    .get(&(owner.into(), node.into()))
                    .ok_or("item-not-found")?;
                let is_asked =
                    |it: &&Element| item.is_none_or(|item| item.attr("id") == it.attr("id"));
                let items = Element::new("items", PUBSUB)
                    .with_attr("node", node)
                    .with_children(items.iter().filter(is_asked).cloned());
                return Ok(Element::new("pubsub", PUBSUB).with_child(items).to_string());
            }
            _ => return Err("service-unavailable"),
        }
        Ok(String::new())
    }

    fn describe(&self, entity: &str) -> String {
        let (identity, features) = match entity {
            ROOM => (
                "category='conference' type='text' name='Tea'",
                "http://jabber.org/protocol/muc muc_membersonly muc_nonanonymous urn:xmpp:occupant-id:0 urn:xmpp:message-moderate:1",
            ),
            "files.example.org" => ("category='store' type='file'", "urn:xmpp:http:upload:0"),
            _ => (
                "category='pubsub' type='pep'",
                "http://jabber.org/protocol/pubsub#publish-options urn:xmpp:bookmarks:1#compat",
            ),
        };
        let archive = self.has_archives.then_some("urn:xmpp:mam:2");
        let features = features.split(' ').chain(["urn:xmpp:sid:0"]).chain(archive);
        features.fold(format!("<identity {identity}/>"), |all, it| {
            format!("{all}<feature var='{it}'/>")
        })
    }
}

pub fn carbon(direction: &str, account: &str, message: &Message) -> String {
    format!(
        "<message from='{account}'><{direction} xmlns='urn:xmpp:carbons:2'>\
         <forwarded xmlns='urn:xmpp:forward:0'>{message}</forwarded></{direction}></message>"
    )
}

pub fn error(condition: &str) -> String {
    format!(
        "<error type='cancel'><{condition} xmlns='urn:ietf:params:xml:ns:xmpp-stanzas'/></error>"
    )
}

fn occupant(nickname: &str, device: &str, kind: &str, statuses: &str) -> String {
    format!(
        "<presence from='{ROOM}/{nickname}' {kind}><x xmlns='{USER}'>\
         <item affiliation='member' role='moderator' jid='{device}'/>{statuses}</x>\
         <occupant-id xmlns='{OCCUPANT_ID}' id='o-{nickname}'/></presence>"
    )
}

fn bare(address: &str) -> &str {
    address.split('/').next().unwrap()
}

pub const PUBSUB: &str = "http://jabber.org/protocol/pubsub";
pub const OCCUPANT_ID: &str = "urn:xmpp:occupant-id:0";
const USER: &str = "http://jabber.org/protocol/muc#user";
