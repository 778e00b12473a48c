//! The OMEMO extension against a scripted server. Its correspondents are bare keyrings.

mod archive;
mod chats;
mod legacy;
mod publishing;
mod receiving;
mod rooms;
mod sending;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use tercet::client::Config;
use tercet::dispatch::Operation;
use tercet::net::Engine;
use tercet::omemo::{
    self, Bundle, Decrypted, Device, DeviceList, Encrypted, Keyring, MemoryStore, Omemo,
    SendMessage, Store, StoreError, ThisDevice, Transaction, Version,
};
use tercet::stanza::Payload;
use tercet::testing::{Script, bare, config};
use tercet::xml::Element;
use tercet::{BareAddress, Entity, Event, Message, Rng};

const ADA: &str = "ada@example.org";
const BO: &str = "bo@example.org";
const PUBSUB: &str = "http://jabber.org/protocol/pubsub";
const VERSIONS: [Version; 2] = [Version::Omemo2, Version::Legacy];

/// Ada's client, and a server that keeps everyone's nodes.
struct World {
    script: Script,
    nodes: Nodes,
    /// The requests that published.
    published: Vec<Element>,
    messages: Vec<Message>,
    /// Every query of the account's archive gives these.
    archive: Vec<Message>,
    /// Requests to these accounts fail.
    unreachable: Vec<&'static str>,
    /// Requests of this name fail, for the nodes whose names start so.
    refused: Vec<(&'static str, String)>,
}

/// By owner and node: the items, oldest first.
type Nodes = BTreeMap<(String, String), Vec<Element>>;

impl World {
    fn new() -> Self {
        Self::of(MemoryStore::new(), Nodes::new())
    }

    fn of(store: impl Store, nodes: Nodes) -> Self {
        let mut world = Self::unserved(config().with_extension(Omemo::new(store, "desk")), nodes);
        world.serve();
        world
    }

    fn unserved(config: Config, nodes: Nodes) -> Self {
        Self {
            script: Script::online(config),
            nodes,
            published: Vec::new(),
            messages: Vec::new(),
            archive: Vec::new(),
            unreachable: Vec::new(),
            refused: Vec::new(),
        }
    }

    fn serve(&mut self) {
        while self.serve_once() {}
    }

    /// Answers what the client has written so far, and says whether there was anything.
    fn serve_once(&mut self) -> bool {
        let written = self.script.take_all();
        for element in &written {
            match element.name() {
                "iq" => self.answer(element),
                "message" => self.messages.push(element.clone().try_into().unwrap()),
                _ => {}
            }
        }
        !written.is_empty()
    }

    fn answer(&mut self, request: &Element) {
        let owner = request.attr("to").unwrap_or(ADA);
        let query = request.children().next().unwrap();
        if owner == rooms::ROOM {
            return self.script.reply(request, &rooms::answer(query));
        }
        let Some(action) = query.children().next().filter(|it| it.ns() == PUBSUB) else {
            let answer = match query.ns() {
                "http://jabber.org/protocol/disco#info" => format!(
                    "<query xmlns='{}'><feature var='{PUBSUB}#publish-options'/></query>",
                    query.ns()
                ),
                "urn:xmpp:mam:2" => {
                    self.send_archive(query.attr("queryid").unwrap());
                    "<fin xmlns='urn:xmpp:mam:2' complete='true'/>".into()
                }
                _ => String::new(),
            };
            return self.script.reply(request, &answer);
        };
        if self.unreachable.contains(&owner) {
            return self.script.refuse(request, "remote-server-timeout");
        }
        let (node, item) = (action.attr("node").unwrap(), action.children().next());
        if (self.refused.iter()).any(|it| it.0 == action.name() && node.starts_with(&it.1)) {
            return self.script.refuse(request, "policy-violation");
        }
        if action.name() == "publish" {
            let item = item.unwrap();
            let payload = item.children().next().unwrap().to_element();
            self.put(owner, node, item.attr("id").unwrap(), payload);
            self.published.push(request.clone());
            return self.script.reply(request, "");
        }
        let Some(items) = self.nodes.get(&(owner.into(), node.into())) else {
            return self.script.refuse(request, "item-not-found");
        };
        let is_asked = |it: &&Element| item.is_none_or(|item| item.attr("id") == it.attr("id"));
        let items = Element::new("items", PUBSUB)
            .with_attr("node", node)
            .with_children(items.iter().filter(is_asked).cloned());
        let answer = Element::new("pubsub", PUBSUB).with_child(items);
        self.script.reply(request, &answer.to_string());
    }

    fn put(&mut self, owner: &str, node: &str, id: &str, payload: impl Into<Element>) {
        let items = self.nodes.entry((owner.into(), node.into())).or_default();
        items.retain(|item| item.attr("id") != Some(id));
        let item = Element::new("item", PUBSUB).with_attr("id", id);
        items.push(item.with_child(payload.into()));
    }

    fn newest<P: Payload>(&self, owner: &str, node: &str) -> Option<P> {
        let item = self.nodes.get(&(owner.into(), node.into()))?.last()?;
        P::read(item.children().next()?).ok()
    }

    fn listed(&self, owner: &str, version: Version) -> Vec<u32> {
        let list = self.newest::<DeviceList>(owner, list_node(version));
        list.iter().flat_map(DeviceList::ids).collect()
    }

    fn set_listed(&mut self, owner: &str, version: Version, ids: impl IntoIterator<Item = u32>) {
        let list = DeviceList::new(version, ids);
        self.put(owner, list_node(version), "current", &list);
    }

    /// Tells the client of an account's list.
    fn notify(&mut self, owner: &str, version: Version) {
        let list = Element::from(&DeviceList::new(version, self.listed(owner, version)));
        self.script.send(&format!(
            "<message from='{owner}' type='headline'><event xmlns='{PUBSUB}#event'>\
             <items node='{}'><item id='current'>{list}</item></items></event></message>",
            list_node(version)
        ));
    }

    fn run<O: Operation>(&mut self, operation: O) -> Result<O::Output, O::Error> {
        let mut ticket = self.script.start(operation);
        self.serve();
        ticket.try_take().expect("the operation has not ended")
    }

    fn device(&mut self) -> Device {
        self.run(ThisDevice).unwrap()
    }

    fn bundle(&mut self, version: Version) -> Bundle {
        let (node, _) = bundle_place(version, self.device().id());
        self.newest(ADA, &node).unwrap()
    }

    fn say(&mut self, to: &str, text: &str) -> Result<Encrypted, omemo::Error> {
        self.run(SendMessage::new(Message::chat(bare(to), text)))
    }

    fn pass(&mut self, duration: Duration) {
        self.script.advance(duration);
        self.serve();
    }

    /// Publishes a new device of `owner`.
    fn add_device(&mut self, owner: &str, versions: &[Version]) -> Remote {
        let seed = self.nodes.values().map(Vec::len).sum::<usize>() as u8;
        let mut keyring = Keyring::new(MemoryStore::new(), bare(owner), Rng::from_seed([seed; 32]));
        let device = keyring.set_up(date()).unwrap();
        for &version in versions {
            let (node, item) = bundle_place(version, device.id());
            self.put(owner, &node, &item, &keyring.bundle(version).unwrap());
            let ids = self.listed(owner, version).into_iter().chain([device.id()]);
            self.set_listed(owner, version, ids);
        }
        Remote { keyring, device }
    }

    /// Has `remote` start a session with the client, on the bundle that is published now.
    fn introduce(&mut self, remote: &mut Remote, version: Version) {
        let (id, bundle) = (self.device().id(), self.bundle(version));
        remote.meet(id, &bundle);
    }

    fn receive(&mut self, message: &Message) {
        self.script.send(&message.to_string());
        self.serve();
    }

    /// OMEMO's events but the routine ones. A plain message among the others fails the test.
    fn news(&mut self) -> Vec<omemo::Event> {
        let events = self.script.events();
        assert!(
            !events.iter().any(|it| matches!(it, Event::Message(_))),
            "{events:?}"
        );
        let news = events.iter().filter_map(Event::get::<omemo::Event>);
        news.filter(|it| !matches!(it, omemo::Event::Ready(_) | omemo::Event::Absorbed(_)))
            .cloned()
            .collect()
    }

    #[track_caller]
    fn decrypted(&mut self) -> Decrypted {
        match &self.news()[..] {
            [omemo::Event::Message(decrypted)] => (**decrypted).clone(),
            other => panic!("expected one message, found {other:?}"),
        }
    }

    fn close(&mut self) {
        self.script.with(|client, now| client.close(now));
    }
}

struct Remote {
    keyring: Keyring,
    device: Device,
}

impl Remote {
    fn meet(&mut self, id: u32, bundle: &Bundle) {
        let list = DeviceList::new(bundle.version(), [id]);
        self.keyring.set_devices(&bare(ADA), &list).unwrap();
        self.keyring.add_bundle(&bare(ADA), id, bundle).unwrap();
    }

    fn write(&mut self, text: &str) -> Message {
        let to: [BareAddress; 1] = [bare(ADA)];
        let encrypted = self
            .keyring
            .encrypt(&Message::chat(&to[0], text), &to, date());
        let sender = self.device.owner().with_resource("phone").unwrap();
        encrypted.unwrap().message().clone().with_sender(sender)
    }

    /// The body, unless the message is empty.
    fn read(&mut self, message: &Message) -> Result<Option<String>, omemo::Error> {
        let opened = self.keyring.decrypt(message, &bare(ADA), date())?;
        Ok(opened.decrypted().map(body))
    }
}

/// A store whose disk can fill up.
#[derive(Clone, Default)]
struct Fragile(MemoryStore, Arc<AtomicBool>);

impl Fragile {
    fn set_broken(&self, is_broken: bool) {
        self.1.store(is_broken, Ordering::SeqCst);
    }
}

impl Store for Fragile {
    fn begin(&self, account: &BareAddress) -> Result<Box<dyn Transaction + '_>, StoreError> {
        let transaction = self.0.begin(account)?;
        Ok(match self.1.load(Ordering::SeqCst) {
            true => Box::new(ReadOnly(transaction)),
            false => transaction,
        })
    }
}

struct ReadOnly<'a>(Box<dyn Transaction + 'a>);

impl Transaction for ReadOnly<'_> {
    fn read(&mut self, key: &str) -> Result<Option<Vec<u8>>, StoreError> {
        self.0.read(key)
    }

    fn keys(&mut self, prefix: &str) -> Result<Vec<String>, StoreError> {
        self.0.keys(prefix)
    }

    fn commit(self: Box<Self>, _: &[(&str, Option<&[u8]>)]) -> Result<(), StoreError> {
        Err(StoreError::backend("the disk is full"))
    }
}

fn body(decrypted: &Decrypted) -> String {
    decrypted.message().body().unwrap().to_owned()
}

fn list_node(version: Version) -> &'static str {
    match version {
        Version::Omemo2 => "urn:xmpp:omemo:2:devices",
        _ => "eu.siacs.conversations.axolotl.devicelist",
    }
}

fn bundle_place(version: Version, id: u32) -> (String, String) {
    match version {
        Version::Omemo2 => ("urn:xmpp:omemo:2:bundles".into(), id.to_string()),
        _ => (format!("{version}.bundles:{id}"), "current".into()),
    }
}

/// When a script begins.
fn date() -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_secs(1_893_456_000)
}
