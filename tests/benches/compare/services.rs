//! `tercet serve`, Prosody and ejabberd with their archives on: the CPU for rooms, for archiving and
//! for reading an archive.

use tercet::xml::Element;
use tercet_tests::Server;

use crate::measure::{Checksum, Plan, process_seconds, take_turns};
use crate::report::Report;
use crate::servers::{PAIRS, Running};
use crate::wire::{self, CLIENT, Wire};

pub fn compare(plan: Plan, report: &mut Report) {
    let crowd = plan.size(1000).max(2 * PAIRS);
    let mut servers =
        [Server::Tercet, Server::Prosody, Server::Ejabberd].map(|it| start(it, crowd));
    println!(
        "\n| µs of CPU for | Tercet | Prosody | ejabberd |\n|{}",
        " --- |".repeat(4)
    );
    let mut add = |work: &str, costs: Vec<f64>, target| {
        println!(
            "| {work} | {:.1} | {:.1} | {:.1} |",
            costs[0], costs[1], costs[2]
        );
        for (peer, cost) in ["Prosody", "ejabberd"].into_iter().zip(&costs[1..]) {
            report.add(work, peer, cost / costs[0], Some(target));
        }
    };

    for (burst, work) in [
        (BURST, "Archived chat, in bursts"),
        (1, "Archived chat, singly"),
    ] {
        let chats = archived_chats(BURST * PAIRS);
        add(
            work,
            take_turns(&mut servers, |it| it.route(&chats, burst)),
            10.0,
        );
    }
    let costs = take_turns(&mut servers, |server| {
        let seconds = process_seconds(server.process_id(), || {
            for (wire, _) in &mut server.clients[..PAIRS] {
                assert_eq!(page(wire, "", "<before/>").len(), PAGE);
            }
        });
        seconds * 1e6 / PAIRS as f64
    });
    add("A page of 50", costs, 10.0);

    for size in [100, crowd] {
        let room = format!("of{size}@conference.localhost");
        servers.iter_mut().for_each(|it| fill_room(it, &room, size));
        let chats = archived_chats(BURST * (1000 / size).min(10));
        let costs = take_turns(&mut servers, |it| talk(it, &room, size, &chats));
        add(&format!("A copy in a room of {size}"), costs, 30.0);
    }
}

fn start(server: Server, clients: usize) -> Running {
    let setup = match server {
        Server::Ejabberd => server.private().with_module(
            "mod_muc max_users: 2000, default_room_options: {mam: true, max_users: 2000}",
        ),
        _ => server.private(),
    };
    let peer = setup.start();
    let accounts = Vec::from_iter((0..clients).map(|_| peer.account("u")));
    Running::with_accounts(peer, &accounts)
}

/// Without hints, which each server follows in its own way.
fn archived_chats(count: usize) -> Vec<Element> {
    let mut chats = wire::chats(count);
    for chat in &mut chats {
        chat.retain_children(|it| it.ns() != "urn:xmpp:hints" && it.name() != "stanza-id");
        chat.remove_attr("from");
        chat.set_attr("type", "chat");
    }
    chats
}

/// Reads a page of the client's archive. `fields` are those of the form, and `place` is for RSM.
pub fn page(wire: &mut Wire, fields: &str, place: &str) -> Vec<Element> {
    wire.send(&format!(
        "<iq type='set' id='page'><query xmlns='urn:xmpp:mam:2'><x xmlns='jabber:x:data' type='submit'>\
         <field var='FORM_TYPE' type='hidden'><value>urn:xmpp:mam:2</value></field>{fields}</x>\
         <set xmlns='http://jabber.org/protocol/rsm'><max>{PAGE}</max>{place}</set></query></iq>"
    ));
    until_answer(wire)
}

/// Returns what comes before the answer to a request.
fn until_answer(wire: &mut Wire) -> Vec<Element> {
    let is_other = |it: &Element| {
        assert_ne!(it.attr("type"), Some("error"), "{it}");
        it.name() != "iq"
    };
    Vec::from_iter(std::iter::repeat_with(|| wire.element()).take_while(is_other))
}

/// Only the owner's presence is passed on, or the peers would take minutes to let everyone in.
fn fill_room(server: &mut Running, room: &str, size: usize) {
    let clients = &mut server.clients[..size];
    for (index, (wire, _)) in clients.iter_mut().enumerate() {
        wire.send(&format!(
            "<presence to='{room}/n{index}'><x xmlns='{MUC}'/></presence>"
        ));
        while wire.element().child("subject", CLIENT).is_none() {}
        if index == 0 {
            wire.send(&format!(
                "<iq type='set' id='form' to='{room}'><query xmlns='{MUC}#owner'><x xmlns='jabber:x:data' type='submit'>\
                 <field var='FORM_TYPE'><value>{MUC}#roomconfig</value></field>\
                 <field var='muc#roomconfig_presencebroadcast'><value>moderator</value></field></x></query></iq>"
            ));
            until_answer(wire);
        }
    }
    for (wire, _) in clients {
        wire.send("<iq type='get' id='ping' to='localhost'><ping xmlns='urn:xmpp:ping'/></iq>");
        until_answer(wire);
    }
}

/// The owner writes `chats` in bursts. Returns the server's microseconds of CPU for each copy.
fn talk(server: &mut Running, room: &str, size: usize, chats: &[Element]) -> f64 {
    let (mut sent, mut received) = (Checksum::default(), Checksum::default());
    let seconds = process_seconds(server.process_id(), || {
        for burst in chats.chunks(BURST) {
            let post = |chat: &Element| {
                wire::spell(
                    &chat
                        .clone()
                        .with_attr("to", room)
                        .with_attr("type", "groupchat"),
                )
            };
            server.clients[0]
                .0
                .send(&String::from_iter(burst.iter().map(post)));
            for (wire, _) in &mut server.clients[..size] {
                for chat in burst {
                    let copy = wire.expect("message");
                    assert!(
                        copy.child("stanza-id", "urn:xmpp:sid:0").is_some(),
                        "not archived: {copy}"
                    );
                    sent.add(chat.child_text("body", CLIENT));
                    received.add(copy.child_text("body", CLIENT));
                }
            }
        }
    });
    assert_eq!(sent, received, "{} did other work", server.name());
    seconds * 1e6 / sent.count as f64
}

const MUC: &str = "http://jabber.org/protocol/muc";
const BURST: usize = 10;
pub const PAGE: usize = 50;
