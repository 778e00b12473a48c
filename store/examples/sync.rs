//! Keeps a JSON document the same on an account's devices, where the server cannot read or change it.
//!
//! `TERCET_PASSWORD=... cargo run -p tercet-store --example sync -- ADDRESS DIRECTORY [SERVER_URL]`
//!
//! Start it twice, with two directories. Type `trust FINGERPRINT` into each, with the fingerprint
//! that the other shows, and then `set NAME JSON` into either.

use std::collections::BTreeMap;
use std::error::Error;
use std::path::PathBuf;
use std::sync::Mutex;
use std::{env, fs, io, thread};

use tercet::client::Config;
use tercet::omemo::{self, Decide, Omemo, Policy, SendMessage, Trust, Version};
use tercet::stanza::MessageKind;
use tercet::xml::Element;
use tercet::{BareAddress, Event, Message, Presence};
use tercet_std::{Client, Options};
use tercet_store::SqliteOmemoStore;

/// XEP-0335.
const NS_JSON: &str = "urn:xmpp:json:0";

/// Each field's revision and JSON text. The greater pair wins, so merging works in any order.
type Document = BTreeMap<String, (u64, String)>;

struct Replica {
    client: Client,
    account: BareAddress,
    file: PathBuf,
    document: Mutex<Document>,
}

fn main() -> Result<(), Box<dyn Error>> {
    let account: BareAddress = env::args().nth(1).ok_or("give an address")?.parse()?;
    let directory = PathBuf::from(env::args().nth(2).ok_or("give a directory")?);
    let password = env::var("TERCET_PASSWORD").or(Err("set TERCET_PASSWORD"))?;

    // Only keys that the user has checked, and only the version that protects any payload.
    let omemo = Omemo::new(SqliteOmemoStore::open(directory.join("omemo.db"))?, "sync")
        .with_policy(Policy::Manual)
        .with_only(Version::Omemo2);
    let mut config = Config::new(account.clone(), password).with_extension(omemo);
    if let Some(url) = env::args().nth(3) {
        config = config.with_server(url.parse()?);
    }
    let file = directory.join("document.json");
    let document = match fs::exists(&file)? {
        true => serde_json::from_slice(&fs::read(&file)?)?,
        false => Document::new(),
    };
    let replica = Replica {
        client: Client::connect(config, Options::new())?,
        account,
        file,
        document: Mutex::new(document),
    };

    thread::scope(|scope| {
        scope.spawn(|| {
            while let Some(event) = replica.client.recv() {
                report(replica.handle(event));
            }
        });
        for line in io::stdin().lines().map_while(Result::ok) {
            report(replica.obey(&line));
        }
        replica.client.close();
    });
    Ok(())
}

impl Replica {
    fn handle(&self, event: Event) -> Result<(), Box<dyn Error>> {
        match event.get() {
            Some(omemo::Event::Ready(device)) => {
                self.client.send(Presence::available())?.wait()?;
                println!("this device is {}", device.fingerprint().ok_or("no key")?);
                self.share()?;
            }
            Some(omemo::Event::Message(it)) => {
                if *it.sender() != self.account || it.trust() != Trust::Authenticated {
                    println!("ignored: the key {} is not trusted", it.fingerprint());
                } else if let Some(json) = it.message().element().child_text("json", NS_JSON) {
                    let theirs: Document = serde_json::from_str(&json)?;
                    if self.merge(theirs.clone())? != theirs {
                        self.share()?;
                    }
                }
            }
            Some(omemo::Event::Failed(error)) => return Err(error.clone().into()),
            _ => {}
        }
        match event {
            Event::Message(_) => println!("ignored: a message that is not encrypted"),
            Event::GaveUp(error) => return Err(error.into()),
            _ => {}
        }
        Ok(())
    }

    fn obey(&self, line: &str) -> Result<(), Box<dyn Error>> {
        match line.split_once(' ') {
            Some(("trust", key)) => {
                self.client
                    .run(Decide::authenticate(&self.account, key.parse()?))?;
            }
            Some(("set", field)) => {
                let (name, json) = field.split_once(' ').ok_or("give a name and a value")?;
                let json = json.parse::<serde_json::Value>()?.to_string();
                let revision = self
                    .document
                    .lock()
                    .unwrap()
                    .get(name)
                    .map_or(0, |it| it.0 + 1);
                self.merge([(name.to_owned(), (revision, json))].into())?;
            }
            _ => return Err("say `trust FINGERPRINT` or `set NAME JSON`".into()),
        }
        self.share()
    }

    /// Saves and shows what is new in `changes`, and returns the whole.
    fn merge(&self, changes: Document) -> Result<Document, Box<dyn Error>> {
        let mut document = self.document.lock().unwrap();
        for (name, field) in changes {
            if document.get(&name).is_none_or(|old| *old < field) {
                println!("{name} = {}", field.1);
                document.insert(name, field);
            }
        }
        let draft = self.file.with_extension("new");
        fs::write(&draft, serde_json::to_vec(&*document)?)?;
        fs::rename(draft, &self.file)?;
        Ok(document.clone())
    }

    /// Sends the document to our other devices. One that knows more answers with its own.
    fn share(&self) -> Result<(), Box<dyn Error>> {
        let json = serde_json::to_string(&*self.document.lock().unwrap())?;
        let message = Message::new(MessageKind::Chat)
            .with_recipient(&self.account)
            .with_child(Element::new("json", NS_JSON).with_text(json));
        match self.client.run(SendMessage::new(message)) {
            Ok(_) => {}
            Err(omemo::Error::NoDevice { .. }) => println!("no other device is trusted yet"),
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }
}

fn report(outcome: Result<(), Box<dyn Error>>) {
    if let Err(error) = outcome {
        eprintln!("error: {error}");
    }
}
