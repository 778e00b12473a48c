//! Large rosters.

use tercet::ext::presence::Presences;
use tercet::ext::roster::{self, Contacts};
use tercet::testing::{Script, config};
use tercet::{Entity, Presence};

use super::{Cost, each, feed, reads};

pub fn load(count: usize) -> Cost {
    loaded(count).1
}

pub fn presences(count: usize) -> Cost {
    let (mut server, _) = loaded(count);
    server.submit(Presence::available());
    let xml = each(count, |n| {
        format!(
            "<presence from='contact{n}@example.net/phone'><show>away</show>\
             <c xmlns='http://jabber.org/protocol/caps' hash='sha-1' node='https://example.net' \
             ver='QgayPKawpkPSDYmwT/WM94uAlu0='/></presence>"
        )
    });
    let cost = feed(&mut server, reads(&xml));
    assert_eq!(
        server
            .engine()
            .extension::<Presences>()
            .unwrap()
            .iter()
            .count(),
        count
    );
    cost
}

pub fn pushes(count: usize) -> Cost {
    let (mut server, _) = loaded(count);
    let push = |n| {
        let item = item(n, "Friends");
        format!(
            "<iq type='set' id='{n}'><query xmlns='jabber:iq:roster' ver='{n}'>{item}</query></iq>"
        )
    };
    // The script acknowledges the replies after each read, so none may end inside a stanza.
    let batch = |first| each(100, |n| push(first + n));
    let batches: Vec<_> = (0..count).step_by(100).map(batch).collect();
    let cost = feed(&mut server, batches.iter().map(String::as_bytes));
    assert!(cached(&server).groups().eq(["Friends"]));
    cost
}

fn loaded(count: usize) -> (Script, Cost) {
    let mut server = Script::online(config());
    server.start(roster::Fetch);
    let request = server.take();
    let (id, items) = (
        request.attr("id").unwrap(),
        each(count, |n| item(n, "Work")),
    );
    let xml =
        format!("<iq type='result' id='{id}'><query xmlns='jabber:iq:roster'>{items}</query></iq>");
    let cost = feed(&mut server, reads(&xml));
    assert_eq!(cached(&server).len(), count);
    (server, cost)
}

fn cached(server: &Script) -> &roster::Roster {
    server
        .engine()
        .extension()
        .and_then(Contacts::roster)
        .unwrap()
}

fn item(n: usize, group: &str) -> String {
    format!(
        "<item jid='contact{n}@example.net' name='Contact {n}' subscription='both'><group>{group}</group></item>"
    )
}
