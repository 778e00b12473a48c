//! Any bytes on a bytestream's connection, in any split: as the side that dials and as the side that
//! listens. No stream is agreed to without a handshake that grants it, and the connection is freed.

use std::time::Duration;

use tercet::client::Client;
use tercet::ext::Audience;
use tercet::ext::bytestream::{Accept, Bytestreams, Event, Method, Open};
use tercet::net::{Engine, Incoming, Input, LinkId, Output};
use tercet::testing::{Script, address, config};

use super::reading::reads;

const PEER: &str = "bo@example.org/desk";

pub fn check(data: &[u8]) {
    let Some((side, data)) = data.split_first() else {
        return;
    };
    let streams = Bytestreams::new()
        .with_server_proxy(false)
        .with_offers(Audience::everyone());
    let mut script = Script::online(config().without_extensions().with_extension(streams));
    script.hold(|output| match output {
        Output::Connect(link, _)
        | Output::Send(link, _)
        | Output::Close(link)
        | Output::Abort(link) => is_bytestream(*link),
        _ => false,
    });
    let is_agreed = match side % 2 {
        0 => dial(&mut script, data),
        _ => listen(&mut script, data),
    };
    let bytes: Vec<u8> = reads(data).flatten().copied().collect();
    assert!(!is_agreed || bytes.len() >= 9 && bytes[0] == 5);
    script.advance(Duration::from_secs(40));
    assert!(matches!(
        script.held().last(),
        Some(Output::Close(_) | Output::Abort(_))
    ));
}

fn dial(script: &mut Script<Client>, data: &[u8]) -> bool {
    script.send(&format!(
        "<iq type='set' id='1' from='{PEER}'><query xmlns='http://jabber.org/protocol/bytestreams' sid='s'>\
         <streamhost jid='{PEER}' host='192.0.2.1' port='1080'/></query></iq>"
    ));
    let Some(Event::Offered(offer)) = script.events().iter().find_map(|it| it.get().cloned())
    else {
        panic!("no offer");
    };
    let mut accepting = script.start(Accept::new(&offer));
    script.advance(Duration::from_millis(1));
    let Some(&Output::Connect(link, _)) = script.held().first() else {
        panic!("nothing is dialed");
    };
    feed(script, Input::Connected(link));
    reads(data).for_each(|it| feed(script, Input::Bytes(link, it)));
    script.advance(Duration::from_secs(10));
    accepting.try_take().expect("it has ended").is_ok()
}

fn listen(script: &mut Script<Client>, data: &[u8]) -> bool {
    let mut opening = script.start(
        Open::new(address(PEER))
            .with_id("s")
            .with_method(Method::Socks5),
    );
    let [Output::Listen(port, _)] = script.take_outputs()[..] else {
        panic!("no port is asked for");
    };
    let own: std::net::SocketAddr = ([192, 0, 2, 2], 1080).into();
    feed(script, Input::Listening(port, vec![own]));
    let link = script
        .with(|it, now| it.accept(now, Incoming::on_listener(port, own.ip(), own)))
        .unwrap();
    reads(data).for_each(|it| feed(script, Input::Bytes(link, it)));
    let (request, own) = (
        script.take(),
        tercet::Entity::address(script.engine()).clone(),
    );
    script.reply(&request, &format!("<query xmlns='http://jabber.org/protocol/bytestreams'><streamhost-used jid='{own}'/></query>"));
    opening.try_take().expect("it has ended").is_ok()
}

fn feed(script: &mut Script<Client>, input: Input<'_>) {
    script.with(|client, now| client.handle_input(now, input));
}

/// Their ids lie far above those of links to the server.
fn is_bytestream(link: LinkId) -> bool {
    u64::from(link) > u64::from(u32::MAX)
}
