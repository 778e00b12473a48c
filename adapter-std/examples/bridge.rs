//! Bridges a line-based chat to XMPP. Each person there is an address here, and all meet in a room.
//!
//! `TERCET_SECRET=... cargo run -p tercet-std --features server --example bridge -- DOMAIN URL`
//!
//! Connect with `nc` to the port that it prints, and type your name. A line then goes to the room
//! `#lobby@DOMAIN`, and `/msg ADDRESS TEXT` to one person.

use std::collections::BTreeMap;
use std::error::Error;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;
use std::{env, thread};

use tercet::component::Config;
use tercet::ext::escaping;
use tercet::server::{Hosted, MemoryStorage, RoomFeed, RoomSource, Rooms, SuppliedOccupant};
use tercet::stanza::{Condition, MessageKind, StanzaError};
use tercet::{Address, BareAddress, Event, Message, xml};
use tercet_std::{Component, Options, Ticket};

/// The line-based chat.
struct Chat {
    room: BareAddress,
    /// Each person's name and socket, by the address that stands for them.
    people: Mutex<BTreeMap<BareAddress, (String, TcpStream)>>,
}

impl Chat {
    fn people(&self) -> MutexGuard<'_, BTreeMap<BareAddress, (String, TcpStream)>> {
        self.people.lock().unwrap_or_else(|it| it.into_inner())
    }

    /// Writes one line to one person, or to all. Returns whether anyone got it.
    fn tell(&self, to: Option<&BareAddress>, text: &str) -> bool {
        let (line, mut is_told) = (text.replace(char::is_control, " ") + "\n", false);
        for (address, (_, socket)) in self.people().iter_mut() {
            if to.is_none_or(|it| it == address) {
                let written = socket.write_all(line.as_bytes());
                is_told |= written
                    .inspect_err(|_| _ = socket.shutdown(Shutdown::Both))
                    .is_ok();
            }
        }
        is_told
    }

    /// Serves one person until they leave.
    fn serve(
        &self,
        socket: &TcpStream,
        xmpp: &Component,
        feed: &RoomFeed,
    ) -> Result<(), Box<dyn Error>> {
        socket.set_write_timeout(Some(Duration::from_secs(1)))?;
        let mut reader = BufReader::new(socket);
        let mut lines = std::iter::from_fn(|| {
            let mut line = String::new();
            let length = (&mut reader).take(4096).read_line(&mut line).ok()?;
            (length > 0).then(|| xml::clean(line.trim()).into_owned())
        });
        let name = lines.next().ok_or("give a name")?;
        let puppet = escaping::address(&name, self.room.domain())?;
        let occupant = SuppliedOccupant::new(&puppet, &name);
        let mut people = self.people();
        if name.starts_with('#') || people.contains_key(&puppet) {
            return Err("that name is taken".into());
        }
        people.insert(puppet.clone(), (name.clone(), socket.try_clone()?));
        drop(people);

        let pass_on = |line: &str| -> Result<(), Box<dyn Error>> {
            if let Some((to, text)) = line.strip_prefix("/msg ").and_then(|it| it.split_once(' ')) {
                let message = Message::chat(Address::new(to)?, text).with_sender(&puppet);
                return Ok(xmpp.send(message)?.wait()?);
            }
            let message = Message::chat(&self.room, line);
            Ticket::from(feed.post(&self.room, occupant.clone(), message)).wait()?;
            self.tell(None, &format!("<{name}> {line}"));
            Ok(())
        };
        let arrived = Ticket::from(feed.enter(&self.room, occupant.clone())).wait();
        if arrived.is_ok() {
            self.tell(Some(&puppet), &format!("You are {puppet}"));
            for error in lines.filter_map(|line| pass_on(&line).err()) {
                self.tell(Some(&puppet), &format!("Not sent: {error}"));
            }
        }
        self.people().remove(&puppet);
        Ok(arrived.and(Ticket::from(feed.leave(&self.room, occupant)).wait())?)
    }
}

impl RoomSource for Chat {
    fn admit(&self, room: &BareAddress, _: &BareAddress) -> Result<(), StanzaError> {
        (*room == self.room)
            .then_some(())
            .ok_or(Condition::ItemNotFound.into())
    }

    fn occupants(&self, _: &BareAddress) -> Result<Vec<SuppliedOccupant>, StanzaError> {
        Ok(self
            .people()
            .iter()
            .map(|(address, (name, _))| SuppliedOccupant::new(address, name))
            .collect())
    }

    fn post(&self, _: &BareAddress, _: &BareAddress, message: &Message) -> Result<(), StanzaError> {
        if let Some((nickname, text)) = message
            .sender()
            .and_then(|it| it.resource())
            .zip(message.body())
        {
            self.tell(None, &format!("<{nickname}> {text}"));
        }
        Ok(())
    }

    fn entered(&self, occupant: &Address, _: &BareAddress) {
        self.tell(
            None,
            &format!("{} has come", occupant.resource().unwrap_or_default()),
        );
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let domain: BareAddress = env::args().nth(1).ok_or("give a domain")?.parse()?;
    let url = env::args().nth(2).ok_or("give the server's URL")?.parse()?;
    let secret = env::var("TERCET_SECRET").or(Err("set TERCET_SECRET"))?;

    let chat = Arc::new(Chat {
        room: format!("#lobby@{domain}").parse()?,
        people: Mutex::default(),
    });
    let (rooms, feed) = Rooms::new(&domain)?.supplied_by(chat.clone());
    let rooms = Hosted::rooms(rooms, Arc::new(MemoryStorage::new()))
        .with_addresses(|address| address.as_str().starts_with('#'));
    let xmpp = Component::connect(
        Config::new(domain, secret, url).with_extension(rooms),
        Options::new(),
    )?;

    let listener = TcpListener::bind("127.0.0.1:0")?;
    println!("listening on {}", listener.local_addr()?);
    let shared = (chat.clone(), xmpp.clone(), feed);
    thread::spawn(move || {
        for mut socket in listener.incoming().flatten() {
            let (chat, xmpp, feed) = shared.clone();
            thread::spawn(move || {
                if let Err(error) = chat.serve(&socket, &xmpp, &feed) {
                    let _gone_anyway = writeln!(socket, "Goodbye: {error}");
                }
            });
        }
    });

    for event in xmpp.events() {
        let message = match event {
            Event::Message(message) => message,
            Event::GaveUp(error) => return Err(error.into()),
            _ => continue,
        };
        let Some((from, to)) = message.sender().zip(message.recipient()) else {
            continue;
        };
        let (from, puppet) = (from.to_bare(), to.to_bare());
        if message.kind() == MessageKind::Error {
            chat.tell(Some(&puppet), &format!("Not delivered to {from}"));
        } else if let Some(text) = message.body()
            && !chat.tell(Some(&puppet), &format!("[{from}] {text}"))
        {
            xmpp.send(message.error_reply(Condition::RecipientUnavailable))?;
        }
    }
    Ok(())
}
