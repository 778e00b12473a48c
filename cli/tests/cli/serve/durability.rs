//! Nothing that was acknowledged is lost, to a kill or to a full disk.

use std::collections::{BTreeSet, VecDeque};
use std::process::Command;
use std::sync::Mutex;
use std::thread;

use tercet::ext::register::{self, SignUp};
use tercet::ext::roster;
use tercet::testing::{address, bare};
use tercet::{Message, Rng, client};
use tercet_std::{Client, Options};
use tercet_tests::process::Process;
use tercet_tests::{PATIENCE, wait_until};

use super::{PASSWORD, Site, log_in, mail_of_bo, messages_so_far};

const OPEN: &str = "[domain.registration]\nopen = true\nhourly = 9999\nhourly-per-address = 9999";

/// What the server has acknowledged.
#[derive(Default)]
struct Promised {
    accounts: Vec<String>,
    messages: Vec<String>,
    contacts: Vec<String>,
    removed: Vec<String>,
}

impl Promised {
    fn counts(&self) -> [usize; 3] {
        [&self.accounts, &self.messages, &self.removed].map(Vec::len)
    }

    /// There may be more than was promised, but nothing twice or out of order.
    fn assert_kept(&self, site: &Site) {
        let users = site.user(&["list"]).succeeds();
        for name in &self.accounts {
            assert!(users.contains(&format!("{name}@")), "{name} is lost");
        }
        log_in(&site.account(self.accounts.last().unwrap())).unwrap();

        let roster = site
            .account("ada")
            .connect_std()
            .run(roster::Fetch)
            .unwrap();
        let has = |contact: &String| roster.get(&address(contact)).is_some();
        assert_eq!(self.contacts.iter().find(|it| !has(it)), None, "lost");
        assert_eq!(self.removed.iter().find(|it| has(it)), None, "back again");

        let (mut mail, promised) = (mail_of_bo(site), BTreeSet::from_iter(&self.messages));
        mail.retain(|body| promised.contains(body));
        assert!(
            mail == self.messages,
            "{} of {}",
            mail.len(),
            promised.len()
        );
    }
}

fn sign_up(site: &Site, name: &str) -> Result<(), register::Error> {
    let ada = site.account("ada");
    let config = client::Config::before_login(bare("localhost")).with_server(ada.endpoint());
    let config = config.with_max_retries(0).with_request_timeout(PATIENCE);
    let client = Client::spawn(config, Options::new().with_tls(ada.tls()));
    match client.run(SignUp::new(name, PASSWORD)) {
        Ok(_) | Err(register::Error::NotLoggedIn(_)) => Ok(()),
        Err(error) => Err(error),
    }
}

/// Like the next two, it goes on until the server is gone.
fn make_accounts(site: &Site, round: usize, promised: &Mutex<Promised>) {
    let names = (0..).map(|number| format!("u{round}.{number}"));
    for name in names.take_while(|name| sign_up(site, name).is_ok()) {
        promised.lock().unwrap().accounts.push(name);
    }
}

fn change_roster(ada: &Client, round: usize, promised: &Mutex<Promised>) -> Option<()> {
    for number in 0.. {
        let [kept, removed] = ["k", "r"].map(|it| format!("{it}{round}.{number}@far.test"));
        ada.run(roster::Add::new(address(&removed))).ok()?;
        ada.run(roster::Add::new(address(&kept))).ok()?;
        promised.lock().unwrap().contacts.push(kept);
        ada.run(roster::Remove::new(address(&removed))).ok()?;
        promised.lock().unwrap().removed.push(removed);
    }
    None
}

/// Several messages are always on their way.
fn send_mail(ada: &Client, round: usize, promised: &Mutex<Promised>) -> Option<()> {
    let mut waiting = VecDeque::new();
    for body in (0..).map(|number| format!("{round}.{number}")) {
        let delivery = ada.send(Message::chat(bare("bo@localhost"), &body)).ok()?;
        waiting.push_back((body, delivery));
        if waiting.len() > 3 {
            let (body, delivery) = waiting.pop_front()?;
            delivery.wait().ok()?;
            promised.lock().unwrap().messages.push(body);
        }
    }
    None
}

#[test]
#[ignore = "takes a while"]
fn twenty_kills_during_traffic_lose_nothing_that_was_acknowledged() {
    let (site, promised) = (Site::with_users(OPEN), Mutex::new(Promised::default()));
    let mut rng = Rng::from_seed([9; 32]);
    for round in 0..20 {
        let server = site.serve();
        let account = site.account("ada");
        let counts = || promised.lock().unwrap().counts();
        let before = counts();
        // Different amounts, so that the kill finds each kind of work at a different stage.
        let wanted = [1, 1 + rng.below(40) as usize, 1 + rng.below(5) as usize];
        let has_enough = |kind: usize| counts()[kind] >= before[kind] + wanted[kind];
        let [mail, roster] = [(); 2].map(|()| log_in(&account).unwrap());
        thread::scope(|scope| {
            scope.spawn(|| make_accounts(&site, round, &promised));
            scope.spawn(|| send_mail(&mail, round, &promised));
            scope.spawn(|| change_roster(&roster, round, &promised));
            wait_until("there is traffic of each kind", || (0..3).all(has_enough));
            // This sends SIGKILL.
            drop(server);
        });
    }
    let (_server, promised) = (site.serve(), promised.into_inner().unwrap());
    println!("accounts, messages, removals: {:?}", promised.counts());
    promised.assert_kept(&site);
}

/// A limit on the size of its files stands in for a full disk, since anybody may set one.
#[test]
#[ignore = "needs prlimit"]
fn a_full_disk_gives_errors_and_loses_nothing_that_was_acknowledged() {
    let (site, mut promised) = (Site::with_users(OPEN), Promised::default());
    let server = site.serve();
    let limit = |bytes: &str| {
        let arguments = [
            format!("--pid={}", server.id()),
            format!("--fsize={bytes}:"),
        ];
        Process::spawn(Command::new("prlimit").args(arguments)).finish();
    };
    let ada = site.account("ada").connect_std();
    // Tries one of each. An error for a message comes before its acknowledgement.
    let mut attempt = |number: usize, signs_up: bool| {
        let (name, contact) = (format!("u{number}"), format!("c{number}@far.test"));
        let body = format!("{number} {}", "x".repeat(20_000));
        let delivery = ada.send(Message::chat(bare("bo@localhost"), &body));
        delivery.unwrap().wait().unwrap();
        let outcomes = [
            messages_so_far(&ada).iter().all(|it| it.error().is_none()),
            ada.run(roster::Add::new(address(&contact))).is_ok(),
            signs_up && sign_up(&site, &name).is_ok(),
        ];
        promised.messages.extend(outcomes[0].then_some(body));
        promised.contacts.extend(outcomes[1].then_some(contact));
        promised.accounts.extend(outcomes[2].then_some(name));
        outcomes
    };

    assert_eq!(attempt(0, true), [true; 3]);
    limit("400000");
    let stored = (1..60).filter(|number| attempt(*number, false)[0]).count();
    assert!((3..50).contains(&stored), "{stored} messages fitted");
    limit("1");
    assert_eq!(attempt(60, true), [false; 3]);
    log_in(&site.account("bo")).unwrap();
    assert!(server.log().contains("server.db"), "{}", server.log());
    limit("unlimited");
    assert_eq!(attempt(61, true), [true; 3]);
    limit("1");
    assert_eq!(attempt(62, true), [false; 3]);

    drop(server);
    let _server = site.serve();
    promised.assert_kept(&site);
}
