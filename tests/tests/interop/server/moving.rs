//! Users move from Prosody and ejabberd to `tercet serve`, and from there to ejabberd.

use tercet::ext::ping::Ping;
use tercet::ext::pubsub::{self, Item, Node};
use tercet::ext::vcard::{self, Field, VCard};
use tercet::ext::{blocking, mam, private, roster};
use tercet::stanza::PresenceKind;
use tercet::xml::Element;
use tercet::{BareAddress, Event, Message, Presence};
use tercet_std::Client;
use tercet_tests::events::wait_for;
use tercet_tests::{Account, Peer, Server, clients};

#[test]
#[ignore = "needs Prosody"]
fn from_prosody() {
    // Its export has no offline messages and no blocklist. Its vCard is in personal eventing.
    let (_peer, users) = move_users(Server::Prosody.private().start(), Server::Tercet, &[]);
    users.expect_nodes_and_archive();
}

#[test]
#[ignore = "needs ejabberd"]
fn from_ejabberd() {
    // Its export has no personal eventing and no archive.
    let setup = Server::Ejabberd.private();
    for setup in [
        setup.clone(),
        setup.clone().with_scram_hash("SHA-1"),
        setup.with_scram_hash("SHA-512"),
    ] {
        let (_peer, users) = move_users(setup.start(), Server::Tercet, &[]);
        users.expect_blocklist_and_offline_message();
    }
}

#[test]
#[ignore = "needs ejabberd"]
fn to_ejabberd() {
    let ours = Server::Tercet.private().start();
    let (_peer, users) = move_users(ours, Server::Ejabberd, &["--for", "ejabberd"]);
    users.expect_blocklist_and_offline_message();
}

#[test]
#[ignore = "needs go-sendxmpp"]
fn between_two_of_ours() {
    let (_peer, users) = move_users(Server::Tercet.private().start(), Server::Tercet, &[]);
    users.expect_nodes_and_archive();
    users.expect_blocklist_and_offline_message();
}

/// Checks what every server carries over.
fn move_users(old: Peer, new: Server, options: &[&str]) -> (Peer, Users) {
    let users = Users::fill(&old);
    let mut new = new.private().with_scram_hash("SHA-1").start();
    println!("{:#?}", new.import(&old.export(options)));
    let [ada, bo, cy] = [users.ada, users.bo, users.cy].map(|it| new.imported(&it));
    let users = Users { ada, bo, cy };
    users.expect_passwords_contacts_and_profile();
    (new, users)
}

struct Users {
    ada: Account,
    /// Ada's contact.
    bo: Account,
    /// Has asked to be.
    cy: Account,
}

impl Users {
    fn fill(peer: &Peer) -> Self {
        let users = Self {
            ada: peer.account_with_password("ada", "p&ss <word>"),
            bo: peer.account("bo"),
            cy: peer.account("cy"),
        };
        let [ada, bo, cy] = [&users.ada, &users.bo, &users.cy].map(Account::connect_std);
        let ask = |from: &Client, kind, to: &Account| {
            from.send(Presence::new(kind).with_recipient(to.address()))
                .unwrap();
            from.run(Ping::server()).unwrap();
        };
        let contact = roster::Add::new(users.bo.address())
            .with_name(TEXT)
            .with_group("Tea");
        ada.run(contact).unwrap();
        ask(&bo, PresenceKind::Subscribe, &users.ada);
        ask(&ada, PresenceKind::Subscribed, &users.bo);
        ask(&cy, PresenceKind::Subscribe, &users.ada);
        ada.run(vcard::Publish::new(
            VCard::new().with_field(Field::FullName, TEXT),
        ))
        .unwrap();
        ada.run(private::Save::new(note())).unwrap();
        ada.run(pubsub::Publish::new(
            Node::own(NOTES),
            Item::new(note()).with_id("a"),
        ))
        .unwrap();
        ada.run(blocking::Block::new([pest()])).unwrap();
        ada.close();
        bo.send(Message::chat(users.ada.address(), TEXT))
            .unwrap()
            .wait()
            .unwrap();
        bo.run(mam::FetchFields::new()).unwrap();
        users
    }

    fn expect_passwords_contacts_and_profile(&self) {
        clients::send_with_go_sendxmpp(&self.bo, self.cy.address().as_str(), "moved");
        let wrong = Account::new(
            self.ada.address().as_str(),
            "wrong",
            self.ada.endpoint().port(),
            self.ada.ca_file(),
        );
        assert!(
            Client::connect(
                wrong.config(),
                tercet_std::Options::new().with_tls(wrong.tls())
            )
            .is_err()
        );

        let [ada, bo] = [&self.ada, &self.bo].map(Account::connect_std);
        let contacts = ada.run(roster::Fetch).unwrap();
        let contact = contacts.get(self.bo.address()).unwrap();
        assert_eq!(
            (contact.name(), contact.groups()),
            (Some(TEXT), &["Tea".to_owned()][..])
        );
        assert!(
            contact.subscription().is_seen_by_contact() && !contact.subscription().sees_contact()
        );
        assert!(
            bo.run(roster::Fetch)
                .unwrap()
                .get(self.ada.address())
                .unwrap()
                .subscription()
                .sees_contact()
        );
        assert_eq!(
            ada.run(private::Fetch::new("note", NOTES)),
            Ok(Some(note()))
        );
        let card = bo.run(vcard::Fetch::new(self.ada.address())).unwrap();
        assert_eq!(card.get(Field::FullName).as_deref(), Some(TEXT));
    }

    fn expect_nodes_and_archive(&self) {
        let [ada, bo, cy] = [&self.ada, &self.bo, &self.cy].map(Account::connect_std);
        let fetch = pubsub::Fetch::new(Node::new(self.ada.address(), NOTES));
        assert_eq!(
            bo.run(fetch.clone()).unwrap().items()[0].payload(),
            Some(&note())
        );
        assert!(cy.run(fetch).is_err(), "the node is for contacts");
        for (owner, peer) in [(&ada, &self.bo), (&bo, &self.ada)] {
            let cursor = mam::Query::new().with_peer(peer.address()).into_cursor();
            let entry = owner.run(cursor.next()).unwrap().unwrap();
            assert_eq!(entry.message().unwrap().body(), Some(TEXT));
        }
        ada.run(roster::Fetch).unwrap();
        // With this priority she gets no offline messages yet.
        ada.send(Presence::available().with_priority(-1)).unwrap();
        wait_for(&ada, |event| self.is_request(event).then_some(()));
    }

    fn expect_blocklist_and_offline_message(&self) {
        let ada = self.ada.connect_std();
        assert!(ada.run(blocking::Fetch).unwrap().blocks(&pest()));
        ada.run(roster::Fetch).unwrap();
        ada.send(Presence::available()).unwrap();
        let (mut is_asked, mut is_told) = (false, false);
        wait_for(&ada, |event| {
            is_asked |= self.is_request(event);
            is_told |= matches!(event, Event::Message(it) if it.body() == Some(TEXT));
            (is_asked && is_told).then_some(())
        });
    }

    fn is_request(&self, event: &Event) -> bool {
        matches!(event.get(), Some(roster::Event::Requested(it)) if it.sender() == self.cy.address())
    }
}

fn note() -> Element {
    Element::new("note", NOTES).with_text(TEXT)
}

fn pest() -> BareAddress {
    "pest@spam.test".parse().unwrap()
}

const NOTES: &str = "urn:example:notes";
const TEXT: &str = "<grüße> & 😀";
