//! Devices with timelines on the scripted server, whose links break and whose processes end.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tercet::client::{Client, Config};
use tercet::dispatch::Operation;
use tercet::omemo::{self, Omemo};
use tercet::testing::{Script, address};
use tercet::timeline::{self, Conversation, Entry, List, Load, SendMessage, Timeline};
use tercet::xml::Element;
use tercet::{Entity, Event, Message};

use super::server::{OCCUPANT_ID, PUBSUB, Server, Session};
use super::storage::Watched;
use super::{ADA, KIT, ROOM};

pub struct World {
    pub server: Server,
    pub devices: Vec<Device>,
    starts: usize,
}

pub struct Device {
    pub script: Script,
    pub setup: Setup,
    pub events: Vec<Event>,
    pub is_linked: bool,
}

/// All that outlasts a process.
#[derive(Clone)]
pub struct Setup {
    pub address: String,
    pub store: Watched,
    pub keys: Option<omemo::MemoryStore>,
    pub timeline: Arc<dyn Fn(Watched) -> Timeline>,
    /// How many seconds its clock is ahead.
    pub skew: i64,
}

pub fn device(address: &str) -> Setup {
    Setup {
        address: address.into(),
        store: Watched::default(),
        keys: None,
        timeline: Arc::new(Timeline::new),
        skew: 0,
    }
}

pub fn desk() -> Setup {
    device("ada@example.org/desk")
}

impl Setup {
    pub fn with(mut self, change: impl Fn(Timeline) -> Timeline + 'static) -> Self {
        self.timeline = Arc::new(move |store| change(Timeline::new(store)));
        self
    }

    pub fn encrypting(mut self) -> Self {
        self.keys = Some(omemo::MemoryStore::new());
        self
    }
}

impl World {
    /// With these devices, which are offline.
    pub fn offline(setups: impl IntoIterator<Item = Setup>) -> Self {
        let date = SystemTime::UNIX_EPOCH + Duration::from_secs(1_893_456_000);
        let mut world = Self {
            server: Server::new(date),
            devices: Vec::new(),
            starts: 0,
        };
        for setup in setups {
            world.add(setup);
        }
        world
    }

    /// With these devices online, and in the room by its bookmark.
    pub fn new(setups: impl IntoIterator<Item = Setup>) -> Self {
        let mut world = Self::offline(setups);
        world.bookmark(ADA, "");
        world.bookmark(super::BO, "");
        (0..world.devices.len()).for_each(|index| world.connect(index));
        world
    }

    pub fn add(&mut self, setup: Setup) -> usize {
        let script = self.start(&setup);
        self.devices.push(Device {
            script,
            setup,
            events: Vec::new(),
            is_linked: false,
        });
        self.devices.len() - 1
    }

    pub fn bookmark(&mut self, account: &str, extensions: &str) {
        let item = format!(
            "<item xmlns='{PUBSUB}' id='{ROOM}'><conference xmlns='urn:xmpp:bookmarks:1' autojoin='true'>\
             <extensions>{extensions}</extensions></conference></item>"
        );
        self.server.publish(
            account,
            "urn:xmpp:bookmarks:1",
            Element::parse_in(&item, PUBSUB).unwrap(),
        );
    }

    /// Logs in, or resumes if the server has kept the session.
    pub fn connect(&mut self, index: usize) {
        self.log_in(index);
        self.settle();
    }

    pub fn log_in(&mut self, index: usize) {
        let Device {
            script,
            setup,
            is_linked,
            ..
        } = &mut self.devices[index];
        if script.link().is_some() && script.peek().is_none_or(|it| it.name() != "stream") {
            script.cut();
        }
        script.wait_for_connection();
        script.with(|client, now| client.set_date(now, skewed(self.server.date, setup.skew)));
        script.authenticate(&format!("<sm xmlns='{SM}'/>"));
        *is_linked = true;
        if script.peek().unwrap().name() == "resume" {
            let taken = script.take().attr("h").unwrap().parse().unwrap();
            if let Some(session) = self.server.sessions.get_mut(&setup.address) {
                (session.written, session.acknowledged) = (taken, taken);
                return script.send(&format!(
                    "<resumed xmlns='{SM}' previd='s' h='{}'/>",
                    session.handled
                ));
            }
            script.send(&format!("<failed xmlns='{SM}'/>"));
        }
        self.server.end_session(&setup.address);
        self.server
            .sessions
            .insert(setup.address.clone(), Session::default());
        script.bind();
        script.take();
        script.send(&format!("<enabled xmlns='{SM}' id='s' resume='true'/>"));
    }

    /// Loses what is on its way in either direction. The server keeps the session.
    pub fn cut(&mut self, index: usize) {
        let device = &mut self.devices[index];
        if std::mem::take(&mut device.is_linked) {
            device.script.cut();
        }
    }

    /// The same, and the server forgets the session.
    pub fn disconnect(&mut self, index: usize) {
        self.cut(index);
        self.server
            .end_session(&self.devices[index].setup.address.clone());
    }

    /// Kills the process, and starts one that is offline.
    pub fn restart(&mut self, index: usize) {
        let setup = self.devices[index].setup.clone();
        self.server.end_session(&setup.address);
        let script = self.start(&setup);
        self.devices[index] = Device {
            script,
            setup,
            events: Vec::new(),
            is_linked: false,
        };
    }

    /// Ends the process, and starts one that will resume its session.
    pub fn suspend(&mut self, index: usize) {
        let state = self.devices[index]
            .script
            .with(|client, _| client.suspend());
        let setup = self.devices[index].setup.clone();
        let script = self.start_with(&setup, |config| config.with_state(state));
        self.devices[index] = Device {
            script,
            setup,
            events: Vec::new(),
            is_linked: false,
        };
    }

    pub fn settle(&mut self) {
        for _ in 0..100_000 {
            let indexes = 0..self.devices.len();
            if indexes.filter(|&it| self.hear(it) | self.tell(it)).count() == 0 {
                return;
            }
        }
        panic!("the devices keep talking");
    }

    /// Has the server act on what a device has written, and says whether there was anything.
    pub fn hear(&mut self, index: usize) -> bool {
        let Device {
            script,
            setup,
            events,
            is_linked,
        } = &mut self.devices[index];
        events.extend(script.events());
        if !*is_linked || script.link().is_none() {
            *is_linked = false;
            return false;
        }
        let written = script.take_all();
        for element in &written {
            let session = self.server.sessions.get_mut(&setup.address).unwrap();
            match element.name() {
                "r" => script.send(&format!("<a xmlns='{SM}' h='{}'/>", session.handled)),
                "a" => session.acknowledged = element.attr("h").unwrap().parse().unwrap(),
                _ => {
                    session.handled += 1;
                    self.server.handle(&setup.address, element.clone());
                }
            }
        }
        !written.is_empty()
    }

    /// Gives a device what the server has for it, and says whether there was anything.
    pub fn tell(&mut self, index: usize) -> bool {
        let Device {
            script,
            setup,
            is_linked,
            ..
        } = &mut self.devices[index];
        let session = self.server.sessions.get_mut(&setup.address);
        let Some(session) = session.filter(|it| *is_linked && it.written < it.queue.len()) else {
            return false;
        };
        assert!(
            script.link().is_some(),
            "{:?} {:?}",
            script.events(),
            script.take_all()
        );
        script.send(&format!(
            "{}<r xmlns='{SM}'/>",
            session.queue[session.written..].concat()
        ));
        session.written = session.queue.len();
        true
    }

    /// Devices without a link sleep through it.
    pub fn pass(&mut self, duration: Duration) {
        let step = Duration::from_secs(10);
        let mut left = duration;
        while !left.is_zero() {
            let step = step.min(left);
            (left, self.server.date) = (left - step, self.server.date + step);
            for Device {
                script,
                setup,
                is_linked,
                ..
            } in &mut self.devices
            {
                script.advance(if *is_linked { step } else { Duration::ZERO });
                script
                    .with(|client, now| client.set_date(now, skewed(self.server.date, setup.skew)));
            }
            self.settle();
        }
    }

    #[track_caller]
    pub fn run<O: Operation>(&mut self, index: usize, operation: O) -> Result<O::Output, O::Error> {
        let mut ticket = self.devices[index].script.start(operation);
        self.settle();
        ticket.try_take().expect("the operation has not ended")
    }

    /// Runs an operation that needs only the store, and leaves the server out.
    #[track_caller]
    pub fn run_alone<O: Operation>(
        &mut self,
        index: usize,
        operation: O,
    ) -> Result<O::Output, O::Error> {
        let mut ticket = self.devices[index].script.start(operation);
        ticket.try_take().expect("the operation has not ended")
    }

    #[track_caller]
    pub fn say(&mut self, index: usize, conversation: &str, text: &str) -> Entry {
        self.run(index, SendMessage::text(address(conversation), text))
            .unwrap()
    }

    /// Kit, who has no timeline, writes to Ada.
    pub fn kit(&mut self, id: &str, children: &str) {
        self.server
            .route(chat(&format!("{KIT}/pad"), ADA, id, children));
        self.settle();
    }

    /// Someone without a timeline speaks in the room. Gives the stanza id.
    pub fn occupant(&mut self, nickname: &str, id: &str, children: &str) -> String {
        let id = self.server.announce(group_chat(nickname, id, children));
        self.settle();
        id
    }

    /// All that the store has.
    #[track_caller]
    pub fn entries(&mut self, index: usize, conversation: &str) -> Vec<Entry> {
        let load = Load::last(address(conversation))
            .with_limit(1000)
            .with_archive(false);
        self.run_alone(index, load).unwrap().into_entries()
    }

    #[track_caller]
    pub fn last(&mut self, index: usize, conversation: &str) -> Entry {
        self.entries(index, conversation)
            .pop()
            .expect("there is no entry")
    }

    #[track_caller]
    pub fn lines(&mut self, index: usize, conversation: &str) -> Vec<String> {
        self.entries(index, conversation)
            .iter()
            .map(super::line)
            .collect()
    }

    #[track_caller]
    pub fn conversation(&mut self, index: usize, conversation: &str) -> Conversation {
        self.run_alone(index, List::only(address(conversation)))
            .unwrap()
            .remove(0)
    }

    /// Takes the timeline's events.
    pub fn news(&mut self, index: usize) -> Vec<timeline::Event> {
        let Device { script, events, .. } = &mut self.devices[index];
        events.extend(script.events());
        std::mem::take(events)
            .iter()
            .filter_map(Event::get)
            .cloned()
            .collect()
    }

    /// Takes the messages that clients have sent, without receipts.
    pub fn sent(&mut self) -> Vec<Message> {
        let messages = self
            .server
            .heard
            .drain(..)
            .filter_map(|it| Message::try_from(it).ok());
        messages
            .filter(|it| it.child("received", "urn:xmpp:receipts").is_none())
            .collect()
    }

    fn start(&mut self, setup: &Setup) -> Script {
        self.start_with(setup, |config| config)
    }

    fn start_with(&mut self, setup: &Setup, change: impl FnOnce(Config) -> Config) -> Script {
        let mut config = Config::new(address(&setup.address), "secret")
            .with_keepalive(Duration::from_secs(1 << 30))
            .with_timeline((setup.timeline)(setup.store.clone()));
        if let Some(keys) = &setup.keys {
            config = config.with_extension(Omemo::new(keys.clone(), ""));
        }
        self.starts += 1;
        let mut script = Script::new(|mut environment| {
            // Each process has randomness of its own.
            let environment = (0..self.starts).map(|_| environment.fork()).last().unwrap();
            Client::new(change(config), environment)
        });
        script.with(|client, now| client.set_date(now, skewed(self.server.date, setup.skew)));
        script
    }
}

pub fn chat(from: &str, to: &str, id: &str, children: &str) -> Message {
    format!("<message type='chat' from='{from}' to='{to}' id='{id}'>{children}</message>")
        .parse()
        .unwrap()
}

pub fn group_chat(nickname: &str, id: &str, children: &str) -> Message {
    let xml = format!(
        "<message type='groupchat' from='{ROOM}/{nickname}' id='{id}'>{children}\
         <occupant-id xmlns='{OCCUPANT_ID}' id='o-{nickname}'/></message>"
    );
    xml.parse().unwrap()
}

fn skewed(date: SystemTime, seconds: i64) -> SystemTime {
    match seconds < 0 {
        true => date - Duration::from_secs(seconds.unsigned_abs()),
        false => date + Duration::from_secs(seconds.unsigned_abs()),
    }
}

const SM: &str = "urn:xmpp:sm:3";
